"""Keeping a timed queue filled a little ahead of the clock, and reading when each beam switched."""

import math
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from controller.antenna.columns import Floats
from controller.link.link import Block, Deadlines, Halted
from controller.link.native.feeder import Feeder, Waiting, until
from controller.link.native.lease import Lease
from controller.link.native.readback import Decoder
from controller.link.native.timekeeper import Timekeeper
from controller.link.readings import DROPPED, Readings, fate_of
from firmware_proto.channel import Request
from firmware_proto.entries import NEVER_DROP, Form
from firmware_proto.stream import Stream

# The host may stall for nearly this long unharmed. It is also how long a device goes on alone.
HORIZON_S = 0.4
# No more is queued than the line and the shifters can clear in this time, so a stop is not held up.
_MOST_WORK_S = 0.6
_POLL_S = 0.005
_ROUND_S = 0.05  # The queue is topped up between rounds.
_REPORT_S = 0.1
_STUCK_S = _SHED_AGAIN_S = 1.0
_LONGEST_LATE_S = 1000.0  # The device would read a time 35 minutes past as one to come.
_FRAMING = 36  # the bytes that a frame adds to its entries, or to its reports


class TimedFeeder(Feeder):
    """Each beam in the stream has a deadline by the host's clock, and a time by the device's."""

    def __init__(self, lease: Lease, decoder: Decoder, form: int) -> None:
        super().__init__(lease, decoder, form | Form.TIMED)
        self.playing = False
        self._keeper = Timekeeper(lease)
        self._due = Deadlines(np.asarray, math.inf, False)
        self._deadlines_s: list[float] = []
        self._dues_us: list[int] = []
        self._progress_s = self._lead_s = 0.0
        self._shed_s = -math.inf

    @property
    def beam_s(self) -> float:
        """A device that cannot hold two requests uses only one direction of the line at a time."""
        about, piece = self._lease.about, self._lease.session.piece
        sizes = self._entry.size, self._report_size
        framing = max(sizes) * _FRAMING / piece
        both_ways = about.window >= 2 * min(about.max_frame, 2 * piece)
        return self._byte_s * (max(sizes) + framing if both_ways else sum(sizes) + 2 * framing)

    @property
    def clock_doubt_s(self) -> float:
        return self._keeper.clock.doubt_s

    def synchronise(self, halted: Halted) -> None:
        self._lease.persist(lambda: self._keeper.follow(halted))

    def play(self, blocks: Iterator[Block], due: Deadlines, halted: Halted) -> Iterator[Readings]:
        drop_us = round(min(due.late_s, _LONGEST_LATE_S - 1) * 1e6) if due.drop_late else NEVER_DROP
        self._opening, self._due = self._opening._replace(drop_us=drop_us), due
        self._waiting, self._stream, self._in_step, self._idle_openings = [], None, True, 0
        self.playing = True
        try:
            yield from self._guarded(self._pump(blocks, halted))
        finally:
            self.playing = False

    def _pump(self, blocks: Iterator[Block], halted: Halted) -> Iterator[Readings]:
        reported_s, more = 0.0, True
        while not halted() and (more or self._waiting):
            if more and len(self._waiting) == len(self._stream or ()):
                more = (block := next(blocks, None)) is not None
                if block is not None:
                    self.add(block)
            if self._waiting:
                self._lease.persist(lambda: self._exchange(halted))
            reported = self._stream.reported if self._stream else 0
            ripe = (reported or self._finished) and time.perf_counter() > reported_s + _REPORT_S
            if ripe or reported == len(self._waiting):
                if reported:
                    self._lease.persist(lambda: self._check_and_collect(halted))
                reported_s = time.perf_counter()
                yield self._take_finished()
            elif not more or len(self._waiting) > len(self._stream or ()):
                self._lease.exchange.transport.wait(self._idle_s())

    def _check_and_collect(self, halted: Halted) -> None:
        """The clock is read after the beams that it timed, so that any slip shows in their rows."""
        if self._opened_in is self._lease.session:
            self._keeper.follow(halted, now=True)
        self._collect()

    def _idle_s(self) -> float:
        """The last report is fetched at once, since another face may be waiting for it."""
        if not self._stream or len(self._stream) < len(self._waiting):
            return _POLL_S
        return min(_POLL_S, max(self._deadlines_s[-1] - time.perf_counter(), 0.0) + 1e-4)

    def _exchange(self, halted: Halted) -> None:
        if self._due.drop_late:
            self._shed()
        stream, session = self._running_stream(), self._lease.session
        self._keeper.follow(halted)
        if halted():
            return
        self._top_up(stream)
        before, asked = stream.progress, False

        def now_due() -> int:
            return bisect_right(self._deadlines_s, time.perf_counter())

        def requests() -> Iterator[Request]:
            nonlocal asked
            asked, ramp_up = True, self._byte_s > 0 and stream.sent == stream.reported
            return until(
                stream.requests(session, self._in_reach(stream), now_due, ramp_up), _ROUND_S
            )

        def done() -> bool:
            now_s = time.perf_counter()
            if stream.progress != before or stream.reported == len(stream):
                self._progress_s = now_s
                return True
            stuck = now_s > max(self._progress_s, self._deadlines_s[stream.reported]) + _STUCK_S
            return halted() or (asked and not stuck and not self._lease.exchange.channel.lost)

        self._insist(stream, requests, done, halted)

    def _top_up(self, stream: Stream) -> None:
        """Little more is timed than the device can take, since the clock is better known later."""
        most = min(stream.reported + 2 * stream.depth + 16, max(2, self._fitting(_MOST_WORK_S)))
        unsent, now_s = self._waiting[len(stream) : most], time.perf_counter()
        if not unsent or self._deadlines_of(unsent[:1])[0] > now_s + HORIZON_S:
            return
        deadlines_s = self._deadlines_of(unsent)
        near_s = deadlines_s[: np.searchsorted(deadlines_s, now_s + HORIZON_S)].tolist()
        dues_us = [self._keeper.clock.due_us(max(each, now_s - _LONGEST_LATE_S)) for each in near_s]
        self._enqueue(stream, len(stream) + len(near_s), [each & 0xFFFFFFFF for each in dues_us])
        self._deadlines_s += near_s
        self._dues_us += dues_us

    def _deadlines_of(self, beams: Sequence[Waiting]) -> Floats:
        return self._due.of(np.array([beam.time_ns for beam in beams]) / 1e9)

    def _in_reach(self, stream: Stream) -> int:
        """How many beams to send: all, but for any from the first that would only be dropped."""
        if not (self._due.drop_late and (beam_s := self.beam_s)):
            return len(stream)
        spare_s = (
            np.array(self._deadlines_s[stream.sent :]) + self._due.late_s - time.perf_counter()
        )
        missed = np.append(spare_s < beam_s * np.arange(len(spare_s)), True)
        return stream.sent + int(missed.argmax())

    def _shed(self) -> None:
        """Drop the beams that are too late to send, or a slow link would carry nothing else.

        If the link keeps falling behind, it also drops more and more of those that are nearly due,
        so that the link gets far enough ahead to bring the next ones in time.
        """
        sent, now_s = self._stream.sent if self._stream else 0, time.perf_counter()
        unsent = self._waiting[sent : sent + 1]
        if not unsent or self._deadlines_of(unsent)[0] > now_s - self._due.late_s:
            return
        if now_s > self._shed_s + _SHED_AGAIN_S:
            self._lead_s = 0.0
        elif self._stream:
            self._lead_s = min(2 * self._lead_s + _POLL_S, HORIZON_S / 2)
        if self._stream:
            self._close_stream()  # All that the device holds is due too, so none loses its turn.
        self._shed_s = time.perf_counter()
        behind_s = self._shed_s - self._deadlines_of(self._waiting)
        if count := int((behind_s > (-self._lead_s or self._due.late_s)).sum()):
            lateness_s = np.where(behind_s > 0, behind_s.round(7), np.nan)[:count]
            self._finish(Readings(count, lateness_s=lateness_s, fate=DROPPED), -1)

    def _open(self) -> Stream:
        self._deadlines_s, self._dues_us = [], []
        return super()._open()

    def _may_have_switched(self, stream: Stream) -> int:
        return min(stream.sent, bisect_right(self._deadlines_s, time.perf_counter() + 2 * _POLL_S))

    def _timed(self, readings: Readings, reports: bytes) -> Readings:
        """Lateness is by the device's clock, plus what that clock is now known to have been off."""
        count, clock = readings.beams, self._keeper.clock
        dues_us, deadlines_s = np.array(self._dues_us[:count]), np.array(self._deadlines_s[:count])
        switched_us = np.ndarray(count, "<u4", reports, 1, (len(reports) // count,))
        off_s = clock.host_s(dues_us) - deadlines_s
        off_s -= np.clip(off_s, -clock.doubt_s, clock.doubt_s)
        late_us = (switched_us - dues_us.astype(np.uint32)).view(np.int32)
        lateness_s = (late_us / 1e6 + off_s).round(7)
        fate = np.where(readings.fate == DROPPED, DROPPED, fate_of(lateness_s, self._due.late_s))
        return readings._replace(lateness_s=lateness_s, fate=fate)

    def _finish(self, readings: Readings, last_switched: int) -> None:
        del self._dues_us[: readings.beams], self._deadlines_s[: readings.beams]
        super()._finish(readings, last_switched)
