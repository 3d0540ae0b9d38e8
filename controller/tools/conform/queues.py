"""A queue on the device, with our own account of its two streams to check each reply against."""

import bisect
import functools
import random
import secrets
import struct
import time
import zlib
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from controller.tools.conform.beams import (
    every_code_bit,
    holds,
    needs_readback,
    next_dwell,
    piece,
    ramp_beam,
    reads_back,
    same_bytes,
)
from controller.tools.conform.clock import ahead
from controller.tools.conform.probe import MASK, Broken, Probe, Unchecked, same
from firmware_proto import Ability, Description
from firmware_proto.description import ALL_PARTS
from firmware_proto.entries import BLOCK, NEVER_DROP, ROOM, STANDING, Form, Opening
from firmware_proto.messages import U32, U64, Kind, Status, Step

BLOCK_OVERHEAD = 32  # of a request's frame, and of a reply's
_SMALL_BEAM = 32  # bytes, above which ramps spare the line
_LARGE_BANK = 1 << 14  # elements, above which it is slow to work out many ramps
_STALL_S = 2.0
_BUSY_US = 100_000  # the switching that one request may cause


def sample_words(number: int) -> tuple[int, int]:
    draw, half = random.Random(number), number % 2 << 31
    return half | draw.getrandbits(29), half | draw.getrandbits(29)


@functools.lru_cache(maxsize=16)
def sample(about: Description, number: int, ramp: bool) -> bytes:
    """A packed beam. Odd and even numbers differ, except in the ramps of a single element."""
    if ramp:
        return ramp_beam(about, *sample_words(number))
    mask = every_code_bit(about)
    stream = random.Random(number).getrandbits(mask.bit_length()) & mask
    return (stream & ~1 | number % 2).to_bytes(about.beam_size, "little")


class Planned(NamedTuple):
    """An entry's beam, and where its report lies."""

    number: int
    switched: bool
    start: int
    end: int


class ProbedQueue:
    """Places count from the origin, and do not wrap. `running` is what the device should say."""

    def __init__(self, probe: Probe, opening: Opening) -> None:
        self.probe, self.opening, probe.queued = probe, opening, True
        room = probe.ask("OPEN", Kind.OPEN, opening.pack(), length=ROOM.size)
        self.inbox, self.outbox = ROOM.unpack(room)
        self.ramps, self.timed = (bool(opening.form & bit) for bit in (Form.RAMPS, Form.TIMED))
        self._labels, self._head = bool(opening.form & Form.LABELS), 1 + 4 * self.timed
        self._tuned = bool(opening.form & Form.TUNED)
        self.entry_size = self._head + 8 * self._tuned + 12 * self._labels
        self.entry_size += 8 if self.ramps else probe.about.beam_size
        self.report_size = self._head + sum(probe.about.part_sizes(opening.parts).values())
        beams = max(1, _BUSY_US // max(1, probe.about.switch_us))
        self.step = min(piece(probe, BLOCK_OVERHEAD), beams * self.entry_size)
        self.entries = self.reports = b""
        self.planned: list[Planned] = []
        self.received = self.made = self.taken = 0
        self.running = True

    @property
    def reported(self) -> int:
        """How many entries have a report."""
        return bisect.bisect_right(self.planned, self.made, key=lambda each: each.end)

    @property
    def room(self) -> int:
        """The least that the inbox has free."""
        return int(self.inbox - self.received + self.reported * self.entry_size)

    @property
    def _end(self) -> int:
        return self.planned[-1].end if self.planned else 0

    def beam(self, number: int) -> bytes:
        return sample(self.probe.about, self._sample(number), self.ramps)

    def _sample(self, number: int) -> int:
        return number % (2 if self.probe.about.count > _LARGE_BANK else 14)

    def plan(
        self, due_us: int = 0, marks: int = Step.READ, *, switched: bool = True, hertz: int = 0
    ) -> None:
        """Writes the next entry in our stream, and sends nothing."""
        number = len(self.planned)
        entry = bytes([marks]) + U32.pack(due_us & MASK) * self.timed
        entry += U64.pack(hertz) * self._tuned
        if self._labels:
            entry += struct.pack("<Iq", *next_dwell(self.probe)[:2])
        if self.ramps:
            self.entries += entry + struct.pack("<II", *sample_words(self._sample(number)))
        else:
            self.entries += entry + self.beam(number)
        size = self.report_size if marks & Step.READ else self._head
        self.planned.append(Planned(number, switched, self._end, self._end + size))

    def body(self, taken: int, start: int, length: int, offset: int, data: bytes = b"") -> bytes:
        origin = self.opening.origin
        taken, start, offset = ((origin + place) & MASK for place in (taken, start, offset))
        return BLOCK.pack(origin, taken, start, length, offset) + data

    def block(
        self,
        doing: str,
        data: bytes = b"",
        *,
        offset: int | None = None,
        start: int | None = None,
        length: int = 0,
        only: int | None = None,
    ) -> bytes:
        """Gives the reports. With `only`, the device must add just that many bytes of `data`."""
        offset = self.received if offset is None else offset
        start = self.taken if start is None else start
        status = Status.OK if only is None else Status.INCOMPLETE
        body = self.body(self.taken, start, length, offset, data)
        reply = self.probe.ask(doing, Kind.BLOCK, body, status, None)
        if len(reply) < STANDING.size:
            raise Broken(f"{doing}, bytes of data", f"{STANDING.size} or more", len(reply))
        received, made, running = STANDING.unpack_from(reply)
        same(f"{doing}, running", int(self.running), running)
        if only is not None:
            self.received += only
        elif data:
            self.received = max(self.received, offset + len(data))
        origin = self.opening.origin
        same(f"{doing}, received less the origin", self.received, ahead(received, origin))
        whole, made = self.received // self.entry_size, ahead(made, origin)
        most = self.planned[whole - 1].end if whole else 0
        most = min(most, self.taken + self.outbox)
        if not self.made <= made <= most:
            expected = f"{self.made} to {most}" if self.made < most else most
            raise Broken(f"{doing}, made less the origin", expected, made)
        self.made, reports = made, reply[STANDING.size :]
        same(f"{doing}, bytes of reports", max(0, min(length, made - start)), len(reports))
        return reports

    def feed(self, doing: str, short: int = 0) -> None:
        """Sends all entries but their last `short` bytes, and takes no report."""
        self._pump(doing, len(self.entries) - short, 0, take=False)

    def fetch(self, doing: str, count: int | None = None) -> list[int]:
        """Judges the reports of the first entries, or of all, and leaves them on the device."""
        count = len(self.planned) if count is None else count
        self._pump(doing, count * self.entry_size, self.planned[count - 1].end, take=False)
        return [self._judge(doing, each) for each in self.planned[:count]]

    def drain(self, doing: str) -> list[int]:
        """Sends every entry, and takes and judges every report. Gives their times."""
        self._pump(doing, len(self.entries), self._end, take=True)
        self.taken = self._end
        self.block(doing)
        return [self._judge(doing, each) for each in self.planned]

    def _pump(self, doing: str, entries: int, reports: int, *, take: bool) -> None:
        moved_s, longest = time.perf_counter(), piece(self.probe, BLOCK_OVERHEAD)
        while self.received < entries or len(self.reports) < reports:
            before, asked_s = (self.received, len(self.reports)), time.perf_counter()
            if take:
                self.taken = len(self.reports)
            end = min(entries, self.received + min(self.step, self.room))
            length = max(0, min(longest, reports - len(self.reports)))
            data = self.entries[self.received : end]
            self.reports += self.block(doing, data, start=len(self.reports), length=length)
            if (self.received, len(self.reports)) != before:
                moved_s = time.perf_counter()
            elif asked_s - moved_s > _STALL_S + min(self.probe.about.switch_us / 1e6, 1.0):
                raise Broken(doing, f"a report of entry {self.reported + 1}", "none")
            else:
                self.probe.wait(0.01)

    def _judge(self, doing: str, planned: Planned) -> int:
        report = self.reports[planned.start : planned.end]
        doing = f"{doing}, report {planned.number + 1}"
        same(f"{doing}, whether it was switched", int(planned.switched), report[0])
        if readback := report[self._head :]:
            expected = self._readback(planned) if planned.switched else bytes(len(readback))
            same_bytes(f"{doing}, its readback", expected, readback[: len(expected)])
        return int.from_bytes(report[1 : self._head], "little")

    def _readback(self, planned: Planned) -> bytes:
        """As much of it as can be foretold."""
        codes, parts = self.beam(planned.number), self.opening.parts
        check = U32.pack(zlib.crc32(codes))
        return codes * bool(parts & Ability.CODES) + check * bool(parts & Ability.CHECK)

    def holds(self, doing: str, number: int) -> None:
        """If the device can read back, its shifters must hold that entry's beam."""
        if reads_back(self.probe):
            holds(self.probe, doing, self.beam(number))

    def again(self, origin: int | None = None) -> "ProbedQueue":
        """Opens another of the same form."""
        origin = self.opening.origin ^ 1 << 20 if origin is None else origin
        return ProbedQueue(self.probe, self.opening._replace(origin=origin))


def telling_parts(probe: Probe) -> list[int]:
    """The parts that tell one beam from another."""
    needs_readback(probe)
    return [part for part in (Ability.CHECK, Ability.CODES) if probe.about.offers(part)]


def widest_parts(probe: Probe) -> list[int]:
    """All that the device offers, and then ever fewer, down to none."""
    wishes = (ALL_PARTS, Ability.CODES | Ability.CHECK, Ability.CHECK, 0)
    return list(dict.fromkeys(probe.about.abilities & wish for wish in wishes))


def open_queue(
    probe: Probe,
    form: int = 0,
    *,
    ramps: bool | None = None,
    parts: Sequence[int] | None = None,
    depth: int = 1,
    drop_us: int = NEVER_DROP,
) -> ProbedQueue:
    """Tries codes and ramps, and each choice of `parts`, until the queue holds `depth` beams."""
    probe.needs(Ability.BLOCKS)
    if form & Form.TIMED:
        probe.needs(Ability.TIMED)
    if parts is None:
        parts = [*telling_parts(probe), 0] if reads_back(probe) else [0]
    kinds = [bool(ramps)]
    if ramps is None and probe.about.offers(Ability.RAMP):
        large = probe.about.beam_size > _SMALL_BEAM
        kinds = [large, not large]
    for chosen, kind in product(parts, kinds):
        opening = Opening(form | Form.RAMPS * kind, chosen, secrets.randbits(30), drop_us)
        queue = ProbedQueue(probe, opening)
        if queue.inbox >= depth * queue.entry_size and queue.outbox >= depth * queue.report_size:
            return queue
    raise Unchecked(f"the queue is too small for {depth} such beam{'s' * (depth > 1)}")


def full_outbox(probe: Probe) -> ProbedQueue:
    """A queue with no room for another report, and a whole entry that waits for that room."""
    queue = open_queue(probe, parts=widest_parts(probe))
    count = queue.outbox // queue.report_size
    needs_quick(probe, "outbox", count * (queue.entry_size + queue.report_size), count)
    for _ in range(count + 1):
        queue.plan()
    queue.fetch("filling the outbox", count)
    queue.feed("an entry with no room for its report")
    return queue


def needs_quick(probe: Probe, box: str, size: int, beams: int) -> None:
    """For filling a box with that many bytes on the line, and that many beams switched."""
    taken_s = size * probe.transport.byte_s + beams * probe.about.switch_us / 1e6
    if taken_s > 1.0 or size > 1 << 16 or beams > 1 << 12:
        raise Unchecked(f"the {box} is too large to fill quickly")
