"""Keeping a timed queue filled a little ahead of the clock, and reading when each beam switched."""

import math
import time
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from controller.link.link import Block, Deadlines, Halted
from controller.link.native.feeder import Feeder, until
from controller.link.native.lease import Lease
from controller.link.native.readback import Decoder
from controller.link.readings import DROPPED, Readings, fate_of
from firmware_proto.channel import LINE_SLACK, Request
from firmware_proto.clock import DeviceClock
from firmware_proto.entries import NEVER_DROP, Form
from firmware_proto.framing import OVERHEAD, wire_size
from firmware_proto.messages import PROGRESS, U32, Kind, Status
from firmware_proto.session import ProtocolError
from firmware_proto.stream import Stream

# The host may stall for nearly this long unharmed. It is also how long a device goes on alone.
HORIZON_S = 0.4
_POLL_S = 0.01
_ROUND_S = 0.05  # The queue is topped up between rounds.
_REPORT_S = 0.1
_STUCK_S = _SHED_AGAIN_S = 1.0
_LONGEST_LATE_S = 1000.0  # The device would read a time 35 minutes past as one to come.
_FIRST_READINGS, _EARLY_READINGS = 5, 25  # of the clock: at once, and then often, for its rate
_EARLY_PERIOD_S, _PERIOD_S = 0.04, 0.2
_FRAMING = 36  # the bytes that a frame adds to its entries, or to its reports


class TimedFeeder(Feeder):
    """Each beam in the stream has a deadline by the host's clock, and a time by the device's."""

    def __init__(self, lease: Lease, decoder: Decoder, form: int) -> None:
        super().__init__(lease, decoder, form | Form.TIMED)
        self._clock, self._clock_session = DeviceClock(), lease.session
        self._clock_paced_s = self._byte_s
        self._deadlines_s: list[float] = []
        self._dues_us: list[int] = []
        self._late_s = self._progress_s = self._lead_s = 0.0
        self._shed_s = -math.inf

    @property
    def beam_s(self) -> float:
        """A device that cannot hold two requests uses only one direction of the line at a time."""
        about, ways_s = self._lease.about, (self._entry_s, self._report_s)
        framing_s = max(ways_s) * _FRAMING / self._lease.session.piece
        if about.window < 2 * min(about.max_frame, 2 * self._lease.session.piece):
            return sum(ways_s) + 2 * framing_s
        return max(ways_s) + framing_s

    @property
    def clock_doubt_s(self) -> float:
        return self._clock.doubt_s

    def play(self, blocks: Iterator[Block], due: Deadlines, halted: Halted) -> Iterator[Readings]:
        drop_us = round(min(due.late_s, _LONGEST_LATE_S - 1) * 1e6) if due.drop_late else NEVER_DROP
        self._opening, self._late_s = self._opening._replace(drop_us=drop_us), due.late_s
        self._waiting, self._stream, self._session = [], None, None
        return self._guarded(self._pump(blocks, due, halted))

    def _pump(self, blocks: Iterator[Block], due: Deadlines, halted: Halted) -> Iterator[Readings]:
        reported_s, more = 0.0, True
        while not halted() and (more or self._waiting):
            if more and len(self._waiting) == len(self._stream or ()):
                more = (block := next(blocks, None)) is not None
                if block is not None:
                    self.add(block)
            if self._waiting:
                self._lease.persist(lambda: self._exchange(due, halted))
                self._collect()
            if not self._waiting or (
                self._finished and time.perf_counter() > reported_s + _REPORT_S
            ):
                reported_s = time.perf_counter()
                yield self._take_finished()
            elif not more or len(self._waiting) > len(self._stream or ()):
                self._lease.exchange.transport.wait(self._idle_s())

    def _idle_s(self) -> float:
        """The last report is fetched at once, since another face may be waiting for it."""
        if self._stream is None or len(self._stream) < len(self._waiting):
            return _POLL_S / 2
        return min(_POLL_S / 2, max(self._deadlines_s[-1] - time.perf_counter(), 0.0) + 1e-4)

    def _exchange(self, due: Deadlines, halted: Halted) -> None:
        if due.drop_late:
            self._shed(due)
        stream, session = self._running_stream(), self._lease.session
        self._follow_the_clock()
        self._top_up(stream, due)
        before, rounds = stream.progress, []

        def now_due() -> int:
            return bisect_right(self._deadlines_s, time.perf_counter())

        def requests() -> Iterator[Request]:
            rounds.append(stream.progress)
            ramp_up = self._byte_s > 0 and not stream.sent  # The first beam waits for no others.
            every = stream.requests(session, self._in_reach(stream, due), now_due, ramp_up)
            return until(every, halted, _ROUND_S)

        def done() -> bool:
            now_s, channel = time.perf_counter(), self._lease.exchange.channel
            if stream.progress != before or not len(stream):
                self._progress_s = now_s
                return True
            stuck = now_s > max(self._progress_s, self._deadlines_s[0]) + _STUCK_S
            return halted() or bool(rounds and not channel.lost and not stuck)

        self._insist(stream, requests, done)

    def _in_reach(self, stream: Stream, due: Deadlines) -> int:
        """How many beams to send: all, but for any from the first that would only be dropped."""
        if not (due.drop_late and (beam_s := self.beam_s)):
            return len(stream)
        spare_s = np.array(self._deadlines_s[stream.sent :]) + due.late_s - time.perf_counter()
        missed = np.append(spare_s < beam_s * np.arange(len(spare_s)), True)
        return stream.sent + int(missed.argmax())

    def _shed(self, due: Deadlines) -> None:
        """Drop the beams that are too late to send, or a slow link would carry nothing else.

        If it must do so again soon, it also drops more and more of those that are nearly due, so
        that the link gets far enough ahead to bring the next ones in time.
        """
        sent, now_s = self._stream.sent if self._stream else 0, time.perf_counter()
        unsent = self._waiting[sent : sent + 1]
        if not unsent or due.of(np.array([unsent[0].time_ns / 1e9]))[0] > now_s - due.late_s:
            return
        if self._stream:
            self._close_stream()  # All that the device holds is due too, so none loses its turn.
        again = now_s < self._shed_s + _SHED_AGAIN_S
        self._lead_s = min(2 * self._lead_s + _POLL_S, HORIZON_S / 2) if again else 0.0
        self._shed_s = now_s = time.perf_counter()
        behind_s = now_s - due.of(np.array([beam.time_ns for beam in self._waiting]) / 1e9)
        if count := int((behind_s > (-self._lead_s or due.late_s)).sum()):
            lateness_s = np.where(behind_s > 0, behind_s.round(7), np.nan)[:count]
            self._finish(count, Readings(count, lateness_s=lateness_s, fate=DROPPED), -1)

    def _open(self) -> Stream:
        self._deadlines_s, self._dues_us = [], []
        return super()._open()

    def _top_up(self, stream: Stream, due: Deadlines) -> None:
        """Little more is timed than the device can take, since the clock is better known later."""
        unsent = self._waiting[len(stream) : 2 * stream.depth + 16]
        if not unsent:
            return
        first_s = due.of(np.array([unsent[0].time_ns / 1e9]))[0]
        if first_s > time.perf_counter() + HORIZON_S:
            return
        deadlines_s = due.of(np.array([beam.time_ns for beam in unsent]) / 1e9)
        now_s = time.perf_counter()
        near_s = deadlines_s[: np.searchsorted(deadlines_s, now_s + HORIZON_S)].tolist()
        floor_s = now_s - _LONGEST_LATE_S
        dues_us = [self._clock.due_us(max(each, floor_s)) for each in near_s]
        self._enqueue(stream, len(stream) + len(near_s), [each & 0xFFFFFFFF for each in dues_us])
        self._deadlines_s += near_s
        self._dues_us += dues_us

    def _follow_the_clock(self) -> None:
        if self._clock_session is not self._lease.session:  # The device may have rebooted.
            self._clock, self._clock_session = DeviceClock(), self._lease.session
        clock, exchange = self._clock, self._lease.exchange
        period_s = _EARLY_PERIOD_S if len(clock) < _EARLY_READINGS else _PERIOD_S
        exchange.insist(
            self._read_clock,
            lambda: clock.read_s,
            lambda: (
                clock.taken >= _FIRST_READINGS and time.perf_counter() < clock.read_s + period_s
            ),
        )

    def _read_clock(self) -> None:
        exchange, size = self._lease.exchange, PROGRESS.size + U32.size
        asked_s = time.perf_counter()
        for _, reply in exchange.round([Request(Kind.CLOCK)]):
            if self._lease.session.take(reply) != Status.OK:
                continue
            if len(reply.body) != size:
                raise ProtocolError("it gave its clock in other than four bytes")
            if self._clock_paced_s != self._byte_s:
                self._clock.forget()  # Its readings allowed for a time on the line that it lacks.
            self._clock_paced_s, byte_s = self._byte_s, LINE_SLACK * self._byte_s
            out_s, back_s = (wire_size(OVERHEAD + body) * byte_s for body in (0, size))
            (reading_us,) = U32.unpack_from(reply.body, PROGRESS.size)
            earliest_s = asked_s + out_s
            self._clock.add(reading_us, earliest_s, max(earliest_s, exchange.heard_s - back_s))

    def _may_have_switched(self, stream: Stream) -> int:
        return min(stream.sent, bisect_right(self._deadlines_s, time.perf_counter() + _POLL_S))

    def _timed(self, readings: Readings, reports: bytes) -> Readings:
        """Lateness is by the device's clock, plus what that clock is now known to have been off."""
        count, clock = readings.beams, self._clock
        dues_us, deadlines_s = np.array(self._dues_us[:count]), np.array(self._deadlines_s[:count])
        del self._dues_us[:count], self._deadlines_s[:count]
        switched_us = np.ndarray(count, "<u4", reports, 1, (len(reports) // count,))
        off_s = clock.host_s(dues_us) - deadlines_s
        off_s -= np.clip(off_s, -2 * clock.doubt_s, 2 * clock.doubt_s)
        lateness_s = (switched_us - dues_us.astype(np.uint32)).view(np.int32) / 1e6 + off_s
        lateness_s = lateness_s.round(7)
        fate = np.where(readings.fate == DROPPED, DROPPED, fate_of(lateness_s, self._late_s))
        return readings._replace(lateness_s=lateness_s, fate=fate)
