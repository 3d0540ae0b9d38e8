"""Keeps a device's queue fed, and radiates each beam at most once across any lost session."""

import itertools
import secrets
import struct
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controller.errors import LinkError, Tripped
from controller.link.link import Block, Halted
from controller.link.native.lease import Held, Lease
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
from firmware_proto.session import ProtocolError, SessionLost
from firmware_proto.stream import Stream

_READ, _FRESH = int(Step.READ), int(Step.FRESH)
_RAMP = struct.Struct("<II")
_MOST_IDLE_OPENINGS = 5  # in one session, with no beam finished between them


class Waiting(NamedTuple):
    read: bool
    dwell: int
    time_ns: int
    tune_hz: int
    packed: bytes
    held: bytes  # what its entry holds: the codes, or their ramp


def ramp_words(block: Block, sense: str) -> list[tuple[int, int]]:
    assert block.psi is not None
    return [(x, y) for x, y in (block.psi if sense == "delay" else -block.psi).tolist()]


def until(requests: Iterator[Request], span_s: float) -> Iterator[Request]:
    """A round ends before it has kept the caller too long."""
    until_s = time.perf_counter() + span_s
    for request in requests:
        yield request
        if time.perf_counter() > until_s:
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
        self._finished: list[Readings] = []
        self._stream: Stream | None = None
        self._opened_in, self._idle_openings = lease.session, 0
        self._held: Held | None = None  # It is the lease's, but while beams are on their way.
        self._fresh = False  # whether the next beam to switch is the first of a run
        self._in_step = True  # False while the stream and `waiting` are being trimmed

    def depth(self) -> int:
        """How many beams the device can hold. It opens the queue to find out."""
        return self._lease.persist(self._open).depth

    def add(self, block: Block) -> None:
        about = self._lease.about
        held = packed = about.planes.pack(block.codes)
        if self._opening.form & Form.RAMPS:
            held = list(itertools.starmap(_RAMP.pack, ramp_words(block, about.sense)))
        self._fresh |= block.fresh
        labels = block.dwells, block.times_ns, block.tunes_hz or itertools.repeat(0)
        self._waiting += map(Waiting, block.read, *labels, packed, held)

    @property
    def _byte_s(self) -> float:
        return self._lease.exchange.channel.paced_s

    def _fitting(self, span_s: float) -> int:
        """How many of the beams that wait the line and the shifters can take in that time."""
        least_s = max(self._lease.about.switch_us / 1e6, self._entry.size * self._byte_s)
        report_s = self._report_size * self._byte_s
        if max(least_s, report_s) * len(self._waiting) <= span_s:
            return len(self._waiting)
        beams = self._waiting[: int(span_s / least_s) + 1]
        ends_s = itertools.accumulate(max(least_s, report_s * beam.read) for beam in beams)
        return bisect_right(list(ends_s), span_s)

    def _guarded(self, work: Iterator[Readings]) -> Iterator[Readings]:
        """However the work ends, no beam is left to switch, and those that did are read."""
        with self._lease.lock:  # The lease must not set a beam again that the queue has replaced.
            self._held, self._lease.held = self._lease.held, None
        try:
            yield from work
            self._settle()
        except BaseException as error:
            self._give_up(error)
            if not isinstance(error, GeneratorExit):
                yield self._take_finished()
            raise
        finally:
            self._lease.held = self._held
        yield self._take_finished()

    def _take_finished(self) -> Readings:
        finished, self._finished = self._finished, []
        return gathered(finished)

    def _settle(self, patience: Patience | None = None) -> None:
        if self._stream is not None and self._stream.sent:
            self._lease.persist(lambda: self._close_stream(going_on=False), patience)

    def _give_up(self, error: BaseException) -> None:
        """Stop the queue, and take what reports can be had without waiting for a recovery."""
        lease = self._lease
        with suppress(LinkError, LinkDown, SessionLost, ProtocolError), lease.lock:
            if isinstance(error, Tripped) and self._stream is not None:
                self._close_stream(going_on=False)
            elif self._in_step and not isinstance(error, LinkError):
                self._settle(NO_PATIENCE)
            elif not lease.closed:
                lease.exchange.round([Request(Kind.DISCARD)])
        with suppress(LinkError):
            self._collect()
        if self._stream is not None and (count := self._may_have_switched(self._stream)):
            self._held = None  # Nobody knows which, so none is ever set again.
            error.add_note(f"Up to {count:,} more beams may have been radiated, and have no row.")

    def _open(self) -> Stream:
        lease = self._lease
        session, opening = lease.session, self._opening._replace(origin=secrets.randbits(32))
        if not session.in_step:  # A later read would begin with a DISCARD, and stop the queue.
            lease.exchange.deliver(session, Delivery(session))
        opened = lease.exchange.ask(session, Request(Kind.OPEN, opening.pack()))
        session.staging = None
        self._idle_openings = self._idle_openings + 1 if self._opened_in is session else 0
        self._stream, self._opened_in = Stream(session, opening, opened), session
        return self._stream

    def _running_stream(self) -> Stream:
        """After a lost session, it finds out what was radiated, and sets the last beam again."""
        stream, session = self._stream, self._lease.session
        if stream is not None and stream.running and self._opened_in is session:
            return stream
        if stream is not None:
            self._close_stream()
        if self._lease.resends and self._held is not None and self._held.session is not session:
            self._restore(self._held.beam)
        stream = self._open()
        if not stream.depth or self._idle_openings > _MOST_IDLE_OPENINGS:
            raise ProtocolError("its queue keeps no beam that it is sent. Set link.blocks = false")
        return stream

    def _restore(self, beam: PackedBeam) -> None:
        """Only a reboot loses the codes. After the mere end of a lease, the beam is still there."""
        exchange, session = self._lease.exchange, self._lease.session
        exchange.deliver(session, asked := Delivery(session, parts=self._decoder.codes_part))
        if not asked.readback or asked.readback != self._decoder.expected(beam.packed):
            exchange.deliver(session, Delivery(session, [beam]))
        self._held = Held(beam, session)

    def _close_stream(self, *, going_on: bool = True) -> None:
        """Stop the queue, and account for every beam that it may have held."""
        stream, lease = self._stream, self._lease
        assert stream is not None
        lease.exchange.ask(lease.session, Request(Kind.DISCARD))
        self._insist(stream, lambda: stream.last_requests(lease.session), lambda: stream.drained)
        self._collect()
        if stream.forgotten and (count := self._may_have_switched(stream)):
            # A simulator that has forgotten its queue is a new one, which has radiated nothing.
            if not self._simulated:
                self._finish(Readings(count, fate=UNCONFIRMED), count - 1)
            if not going_on:
                self._held = None
        self._stream = None

    def _may_have_switched(self, stream: Stream) -> int:
        return stream.sent

    def _enqueue(self, stream: Stream, count: int, *times: list[int]) -> None:
        """Put the first `count` beams in the stream. A timed queue gives their due `times`."""
        if new := self._waiting[len(stream) : count]:
            read, dwells, times_ns, tunes_hz, _, held = zip(*new, strict=True)
            marks = [_READ * each for each in read]
            marks[0] |= _FRESH * (self._fresh and not len(stream))
            labels = [dwells, times_ns] * self._simulated
            if self._opening.form & Form.TUNED:
                labels, self._lease.tuned_hz = [tunes_hz, *labels], None
            stream.add(map(self._entry.pack, marks, *times, *labels, held), read)

    def _insist(
        self,
        stream: Stream,
        requests: Callable[[], Iterator[Request]],
        done: Callable[[], bool],
        halted: Halted | None = None,
    ) -> None:
        exchange, session = self._lease.exchange, self._lease.session

        def take(request: Request, reply: Frame) -> None:
            stream.take(session, request, reply)
            session.widen(16)

        def one_round() -> None:
            exchange.round(requests(), take, halted)
            if exchange.channel.lost:
                session.narrow(stream.largest)

        exchange.insist(one_round, lambda: stream.progress, done)

    def _collect(self) -> None:
        stream = self._stream
        if stream is None or not (count := stream.reported) or not self._in_step:
            return
        read, *_, sent, _ = zip(*self._waiting[:count], strict=True)
        reports = self._decoder.padded(stream.reports(count), read, self._head)
        outcomes = reports[:: len(reports) // count]
        if outcomes.strip(b"\0\1") or (0 in outcomes and self._opening.drop_us == NEVER_DROP):
            raise LinkError(f"the device on {self._lease.name} failed: it left out a queued beam.")
        readings, switched = Readings(count), np.frombuffer(outcomes, np.bool_)
        if any(read):
            readings = self._decoder.readings(reports, sent, switched & read, self._head)
        readings = self._timed(
            readings._replace(fate=np.where(switched, ON_TIME, DROPPED)), reports
        )
        # A Ctrl-C between these would put later readings to earlier beams, so none is then taken.
        self._in_step = False
        stream.forget(count)
        self._finish(readings, outcomes.rfind(1))
        self._in_step = True

    def _timed(self, readings: Readings, reports: bytes) -> Readings:
        return readings

    def _finish(self, readings: Readings, last_switched: int) -> None:
        """The first beams that wait have these readings."""
        if last_switched >= 0:
            last = self._waiting[last_switched]
            commit = Commit(last.dwell, last.time_ns, self._fresh and not last_switched)
            self._held, self._fresh = Held(PackedBeam(last.packed, commit), self._opened_in), False
        self._finished.append(readings)
        del self._waiting[: readings.beams]
        self._idle_openings = 0
