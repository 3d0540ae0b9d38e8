"""The link to a device that speaks the protocol of docs/protocol.md."""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import takewhile

from controller.errors import InputError, LinkError
from controller.link.driver import Capabilities
from controller.link.link import Block, Halted, Link, TimedQueue
from controller.link.native.blocks import BlockFeeder
from controller.link.native.feeder import Feeder, ramp_words
from controller.link.native.lease import Lease
from controller.link.native.readback import Decoder
from controller.link.native.timed import TimedFeeder
from controller.link.readings import Readings
from controller.steering.encoder import Codes
from firmware_proto import Ability
from firmware_proto.delivery import PackedBeam
from firmware_proto.entries import Form
from firmware_proto.framing import OVERHEAD, wire_size
from firmware_proto.messages import BeamRequest, Commit, Read

_COMMIT_BYTES = [  # without a readback, and with one
    wire_size(OVERHEAD + len(BeamRequest(0, None, None, Commit(0, 0), read).pack()))
    for read in (None, Read(0, 0, 0))
]
# With no queue, a burst of unread beams keeps the line full. A run can stop only between bursts.
_BURST_S, _MAX_BURST = 0.1, 32
_MOST_REREADS = 10


class NativeLink(Link):
    def __init__(self, lease: Lease, *, blocks: bool = True) -> None:
        """Without `blocks`, it leaves any queue of the device's unused."""
        self._lease, self._about = lease, (about := lease.about)
        self._decoder, self._blocks = Decoder(about), blocks
        self._byte_s = lease.exchange.transport.byte_s
        self.name, self.counts = lease.name, lease.exchange.channel.counts
        self.capabilities = Capabilities(
            reads=self._decoder.reads,
            switch_s=min(about.switch_us / 1e6, 3600),
            memoryless=about.offers(Ability.MEMORYLESS),
            simulates=(about.name or "unnamed") if about.offers(Ability.SIMULATED) else None,
        )
        # Elsewhere than on a slow line, a ramp would cost the device more than it saves.
        self.takes_ramps = about.offers(Ability.RAMP) and self._byte_s > 0
        self.tunes, self.shares_scale = about.offers(Ability.TUNE), about.shared_scale
        self.receives = about.offers(Ability.TUNE | Ability.RECEIVE)
        self.numbered = about.board is not None
        self._fits: dict[int, bool] = {}  # by its form, whether a queue holds a beam
        self._timed: dict[int, TimedFeeder] = {}
        self._feeding: tuple[Block, int, BlockFeeder] | None = None  # and the place to go on from

    @property
    def down(self) -> bool:
        return self._lease.down

    def recall(self, recalled: bool, *, forget: bool = False) -> None:
        self._lease.recall(recalled, forget)

    def check_band(self, hertz: Sequence[int]) -> None:
        for each in hertz if self.tunes else ():
            try:
                self._lease.tune(each)
            except LinkError as error:
                if "UNSUPPORTED" not in str(error):
                    raise
                raise InputError(
                    f"the bank on {self.name} cannot be read at {each:,} Hz."
                ) from None

    def tune(self, tunes_hz: list[int] | None) -> None:
        if self.tunes:
            self._lease.tune(tunes_hz[0] if tunes_hz else None)

    def lead_s(self, read: bool) -> float:
        size = _COMMIT_BYTES[read and bool(self._decoder.parts)]
        return size * self._lease.exchange.channel.paced_s

    @cached_property
    def beam_s(self) -> float:
        """Two round trips, to stage and to commit, and the longer of the beam and its readback."""
        trips_s = []
        for _ in range(3):
            started_s = time.perf_counter()
            self._lease.ping()
            trips_s.append(time.perf_counter() - started_s)
        longer = max(self._about.beam_size, self._decoder.size)
        return 2 * min(trips_s) + longer * self._lease.exchange.channel.paced_s

    def play(self, block: Block, start: int, halted: Halted) -> Iterator[Readings]:
        feeding, self._feeding = self._feeding, None
        if feeding is not None and feeding[0] is block and feeding[1] == start:
            feeder = feeding[2]
        elif len(block.dwells) > start + 1 and (new := self._feeder(block)) is not None:
            (feeder := new).add(block.part(start, len(block.dwells)))
        else:
            yield from self._one_by_one(block, start, halted)
            return
        for readings in feeder.stretch(halted):
            start += readings.beams
            yield readings
        self._feeding = block, start, feeder

    def timed_queue(self, ramps: bool, hops: bool) -> TimedQueue | str:
        if not self._about.offers(Ability.BLOCKS | Ability.TIMED):
            return super().timed_queue(ramps, hops)
        if not self._blocks:
            return "link.blocks is false"
        if (form := self._form(ramps, hops)) is None:
            return "the device must be tuned between beams"
        self._feeding = None
        if form not in self._timed:
            self._timed[form] = TimedFeeder(self._lease, self._decoder, form)
        if not self._holds_a_beam(self._timed[form], form | Form.TIMED):
            return "the device's queue is too small for one beam"
        return self._timed[form]

    def stage(self, beam: Block) -> None:
        self._feeding = None
        self.tune(beam.tunes_hz)
        lease, (packed,) = self._lease, self._packed(beam)
        lease.deliver(ahead=packed)
        if lease.session.staged < self._about.beam_size:  # It had first to get its last beam back.
            lease.deliver(ahead=packed)

    def set(self, beam: Block, ahead: Block | None = None) -> Readings:
        self._feeding, beams, (read,) = None, self._packed(beam), beam.read
        self.tune(beam.tunes_hz)
        # Staging early pays only where the line is slow; elsewhere it is one more request.
        following = self._packed(ahead)[0] if ahead is not None and self._byte_s else None
        readback = self._lease.deliver(beams, self._decoder.parts * read, following)
        exchange = self._lease.exchange
        self.applied_s = min(exchange.channel.commit_s, exchange.heard_s)
        return self._decoder.readings(readback, [beams[0].packed]) if read else Readings(1)

    def read(self, *, afresh: bool = False) -> Readings:
        lease, decoder = self._lease, self._decoder
        if afresh and decoder.codes_part:
            lease.deliver(parts=decoder.codes_part)  # A read of other parts ends the kept one.
        readback, held = self._read_whole(decoder.parts), lease.held
        return decoder.readings(readback, [held.beam.packed if held else None])

    def read_power(self) -> float | None:
        if not self._about.offers(Ability.POWER):
            return None
        return int.from_bytes(self._lease.deliver(parts=Ability.POWER), "little", signed=True) / 1e6

    def held_codes(self) -> dict[str, Codes]:
        if not self._about.offers(Ability.CODES):
            return {}
        planes = self._about.planes
        return planes.split(planes.unpack([self._read_whole(Ability.CODES)])[0])

    def confirm(self) -> None:
        self._lease.confirm()

    def close(self) -> None:
        self._lease.close()

    def _read_whole(self, parts: int) -> bytes:
        """While a timed queue runs, the pieces of a long readback may be of different beams."""
        lease, check = self._lease, self._decoder.codes_part
        if self._about.readback_sizes[parts] <= lease.session.piece or not any(
            feeder.playing for feeder in self._timed.values()
        ):
            return lease.deliver(parts=parts)
        for _ in range(_MOST_REREADS if check else 0):
            before, readback, after = (lease.deliver(parts=each) for each in (check, parts, check))
            if before == after:
                return readback
        raise InputError(f"the beams on {self.name} change faster than one can be read back.")

    def _feeder(self, block: Block) -> BlockFeeder | None:
        if not (self._blocks and self._about.offers(Ability.BLOCKS)):
            return None
        if (form := self._form(block.psi is not None, block.tunes_hz is not None)) is None:
            return None
        feeder = BlockFeeder(self._lease, self._decoder, form)
        return feeder if self._holds_a_beam(feeder, form) else None

    def _form(self, ramps: bool, hops: bool) -> int | None:
        """That of a queue for such beams, with the device made ready; None if it has none."""
        if hops and self.tunes:
            return Form.TUNED | Form.RAMPS * ramps if self._about.offers(Ability.HOPS) else None
        if self.tunes:
            self._lease.tune(None)
        return Form.RAMPS * ramps

    def _holds_a_beam(self, feeder: Feeder, form: int) -> bool:
        if form not in self._fits:
            self._fits[form] = feeder.depth() > 0
        return self._fits[form]

    def _one_by_one(self, block: Block, start: int, halted: Halted) -> Iterator[Readings]:
        if block.read[start]:
            yield from super().play(block, start, halted)
            return
        ramps = block.psi is not None
        beam_s = (_COMMIT_BYTES[True] + (0 if ramps else self._about.beam_size)) * self._byte_s
        most = max(
            1, int(_BURST_S / max(beam_s + self.capabilities.switch_s, _BURST_S / _MAX_BURST))
        )
        count = len(list(takewhile(lambda read: not read, block.read[start : start + most])))
        self._lease.deliver(self._packed(block.part(start, start + count)))
        yield Readings(count)

    def _packed(self, block: Block) -> list[PackedBeam]:
        packed = self._about.planes.pack(block.codes)
        ramps = block.psi is not None and ramp_words(block, self._about.sense)
        return [
            PackedBeam(
                packed[row],
                Commit(dwell, block.times_ns[row], block.fresh and not row),
                ramps[row] if ramps else None,
            )
            for row, dwell in enumerate(block.dwells)
        ]
