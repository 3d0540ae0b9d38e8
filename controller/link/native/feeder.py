"""Keeps a device's queue fed, and radiates each beam at most once across any lost session."""

import itertools
import secrets
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controller.errors import LinkError, Tripped
from controller.link.link import Block, Halted
from controller.link.native.lease import Lease
from controller.link.native.readback import Decoder
from controller.link.readings import DROPPED, ON_TIME, UNCONFIRMED, Readings, gathered
from controller.link.recovery import NO_PATIENCE, Patience
from controller.link.transports.transport import LinkDown
from firmware_proto import Ability, Commit
from firmware_proto.channel import Request
from firmware_proto.delivery import Delivery, PackedBeam
from firmware_proto.entries import NEVER_DROP, Form, Opening
from firmware_proto.framing import Frame
from firmware_proto.messages import Kind, Step
from firmware_proto.packing import pack_beams
from firmware_proto.session import ProtocolError, Session, SessionLost
from firmware_proto.stream import Stream

_READ, _FRESH = int(Step.READ), int(Step.FRESH)
_RAMP = struct.Struct("<II")


class Waiting(NamedTuple):
    read: bool
    fresh: bool
    dwell: int
    time_ns: int
    packed: bytes
    held: bytes  # what its entry holds: the codes, or their ramp


def ramp_words(block: Block, sense: str) -> list[tuple[int, int]]:
    assert block.psi is not None
    return [(x, y) for x, y in (block.psi if sense == "delay" else -block.psi).tolist()]


def until(requests: Iterator[Request], halted: Halted, span_s: float) -> Iterator[Request]:
    """A round ends early for a stop, and before it has kept the caller too long."""
    until_s = time.perf_counter() + span_s
    for request in requests:
        yield request
        if halted() or time.perf_counter() > until_s:
            return


class Feeder:
    """`waiting` holds the beams that have no reading yet. The first of them are in the `stream`."""

    def __init__(self, lease: Lease, decoder: Decoder, form: int) -> None:
        self._lease, self._decoder, about = lease, decoder, lease.about
        self._simulated = about.offers(Ability.SIMULATED)
        self._opening = Opening(form | Form.LABELS * self._simulated, decoder.parts, 0)
        self._entry = self._opening.entry(about)
        self._head, self._report_size = self._opening.report_sizes(about)
        self._waiting: list[Waiting] = []
        self._stream: Stream | None = None
        self._session: Session | None = None
        self._last: PackedBeam | None = None
        self._finished: list[Readings] = []

    @property
    def _byte_s(self) -> float:
        return self._lease.exchange.channel.paced_s

    @property
    def _entry_s(self) -> float:
        return self._entry.size * self._byte_s

    @property
    def _report_s(self) -> float:
        return self._report_size * self._byte_s

    def depth(self) -> int:
        """How many beams the device can hold. It opens the queue to find out."""
        self._stream = self._lease.persist(self._open)
        self._session = self._lease.session
        return self._stream.depth

    def add(self, block: Block) -> None:
        about = self._lease.about
        held = packed = pack_beams(block.codes, about.bits)
        if self._opening.form & Form.RAMPS:
            held = list(itertools.starmap(_RAMP.pack, ramp_words(block, about.sense)))
        fresh = [block.fresh and not row for row in range(len(packed))]
        self._waiting += map(Waiting, block.read, fresh, block.dwells, block.times_ns, packed, held)

    def _guarded(self, work: Iterator[Readings]) -> Iterator[Readings]:
        """However the work ends, no beam is left to switch, and those that did are read."""
        # Until then, the lease must not set an older beam again than the queue may have switched.
        self._last, self._lease.radiated = self._lease.radiated, None
        try:
            yield from work
            self._settle()
        except BaseException as error:
            with suppress(LinkError):
                self._abandon(error) if isinstance(error, LinkError) else self._settle(NO_PATIENCE)
            if not isinstance(error, GeneratorExit):
                yield self._take_finished()
            raise
        finally:
            self._lease.holds(self._last, self._session)
        yield self._take_finished()

    def _take_finished(self) -> Readings:
        finished, self._finished = self._finished, []
        return gathered(finished)

    def _settle(self, patience: Patience | None = None) -> None:
        self._collect()
        if self._stream is not None and self._stream.sent:
            self._lease.persist(self._close_stream, patience)

    def _abandon(self, error: LinkError) -> None:
        """If the link has failed, one request must do to stop the queue."""
        with suppress(LinkDown, SessionLost, ProtocolError), self._lease.lock:
            if self._stream is not None and isinstance(error, Tripped):
                self._close_stream()
            elif self._stream is not None and not self._lease.closed:
                self._lease.exchange.round([Request(Kind.DISCARD)])
        self._collect()

    def _open(self) -> Stream:
        lease = self._lease
        session, opening = lease.session, self._opening._replace(origin=secrets.randbits(32))
        if not session.in_step:  # A later read would begin with a DISCARD, and stop the queue.
            lease.exchange.deliver(session, Delivery(session))
        opened = lease.exchange.ask(session, Request(Kind.OPEN, opening.pack()))
        session.staging = None
        return Stream(session, opening, opened)

    def _running_stream(self) -> Stream:
        """After a lost session, it finds out what was radiated, and sets the last beam again."""
        lease = self._lease
        if self._stream is not None and (
            self._session is not lease.session or not self._stream.running
        ):
            self._close_stream()
        if self._stream is None:
            if self._last is not None and (self._session or lease.radiated_in) is not lease.session:
                self._restore(self._last)
            self._stream, self._session = self._open(), lease.session
            if not self._stream.depth:
                raise ProtocolError("its queue is too small for one beam")
        return self._stream

    def _restore(self, beam: PackedBeam) -> None:
        """Only a reboot loses the codes. After the mere end of a lease, the beam is still there."""
        exchange, session = self._lease.exchange, self._lease.session
        exchange.deliver(session, asked := Delivery(session, parts=self._decoder.codes_part))
        if not asked.readback or asked.readback != self._decoder.expected(beam.packed):
            exchange.deliver(session, Delivery(session, [beam]))

    def _close_stream(self) -> None:
        """Stop the queue, and account for every beam that it may have held."""
        stream, lease = self._stream, self._lease
        assert stream is not None
        lease.exchange.ask(lease.session, Request(Kind.DISCARD))
        self._insist(stream, lambda: stream.last_requests(lease.session), lambda: stream.drained)
        self._collect()
        # A simulator that has forgotten its queue is a new one, in which nothing was radiated.
        if stream.forgotten and not self._simulated and (count := self._may_have_switched(stream)):
            self._finish(count, Readings(count, fate=UNCONFIRMED), count - 1)
        self._stream = None

    def _may_have_switched(self, stream: Stream) -> int:
        return stream.sent

    def _enqueue(self, stream: Stream, count: int, *times: list[int]) -> None:
        """Put the first `count` beams in the stream. A timed queue gives their due `times`."""
        if new := self._waiting[len(stream) : count]:
            read, fresh, dwells, times_ns, _, held = zip(*new, strict=True)
            marks = [_READ * one + _FRESH * other for one, other in zip(read, fresh, strict=True)]
            labels = (dwells, times_ns) if self._simulated else ()
            stream.add(map(self._entry.pack, marks, *times, *labels, held), read)

    def _insist(
        self, stream: Stream, requests: Callable[[], Iterator[Request]], done: Callable[[], bool]
    ) -> None:
        exchange, session = self._lease.exchange, self._lease.session

        def take(request: Request, reply: Frame) -> None:
            stream.take(session, request, reply)
            session.widen(16)

        def one_round() -> None:
            exchange.round(requests(), take)
            if exchange.channel.lost:
                session.narrow(stream.largest)

        exchange.insist(one_round, lambda: stream.progress, done)

    def _collect(self) -> None:
        if self._stream is None or not self._stream.reported:
            return
        count, reports = self._stream.collect()
        read, *_, sent, _ = zip(*self._waiting[:count], strict=True)
        reports = self._decoder.padded(reports, read, self._head)
        outcomes = reports[:: len(reports) // count]
        if outcomes.strip(b"\0\1") or (0 in outcomes and self._opening.drop_us == NEVER_DROP):
            raise LinkError(f"the device on {self._lease.name} failed: it left out a queued beam.")
        readings, switched = Readings(count), np.frombuffer(outcomes, np.bool_)
        if any(read):
            readings = self._decoder.readings(reports, sent, switched & read, self._head)
        readings = readings._replace(fate=np.where(switched, ON_TIME, DROPPED))
        self._finish(count, self._timed(readings, reports), outcomes.rfind(1))

    def _timed(self, readings: Readings, reports: bytes) -> Readings:
        return readings

    def _finish(self, count: int, readings: Readings, last_switched: int) -> None:
        if last_switched >= 0:
            last = self._waiting[last_switched]
            self._last = PackedBeam(last.packed, Commit(last.dwell, last.time_ns, last.fresh))
        del self._waiting[:count]
        self._finished.append(readings)
