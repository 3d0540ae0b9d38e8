"""One run of a schedule: its threads, where its rows are kept, and how it ends."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import takewhile
from typing import Any

from controller.link.link import TimedQueue
from controller.rig.plan import Plan, tunings_of
from controller.run.background import Ahead, prompt_interpreter
from controller.run.face import Face
from controller.run.loop import Played, Player, plans_for, quick_changes
from controller.run.owner import Job, Owner
from controller.run.pace import Timetable, Timing, pace_warnings
from controller.run.record import RunRecord
from controller.schedule.schedule import Schedule
from controller.verify.foreign.dumped import DumpedCodes
from controller.verify.result import Result, Results

Keeper = Callable[[Results], object]
OnDwell = Callable[[Result], object]

_PLANS_AHEAD = 2
_BACKLOG = 64
_HANDOVER_BEAMS, _HANDOVER_S = 4, 0.002  # A change of queue costs about so many beams, and this.
_UNKEPT_S = 0.5  # Beams wait while rows this old are still waiting to be judged and kept.


class Keepers:
    """Gives rows to each of several files. One that fails is left, and the others go on."""

    def __init__(self, keepers: Iterable[Keeper]) -> None:
        self._keepers = list(keepers)
        self.failure: OSError | None = None

    def add(self, results: Results) -> None:
        for keeper in list(self._keepers):
            try:
                keeper(results)
            except OSError as error:
                self._keepers.remove(keeper)
                if self.failure is None:
                    self.failure = error
                else:
                    self.failure.add_note(f"{error.filename}: {error.strerror}.")

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


class Run(Job):
    """Every row is kept before the caller sees it, so however the caller leaves, none is lost."""

    def __init__(
        self,
        owner: Owner,
        faces: Sequence[Face],
        schedule: Schedule,
        timetable: Timetable | None,
        counts: Callable[[], dict[str, int]],
        on_dwell: OnDwell | None = None,
        dumped: DumpedCodes | None = None,
        part: range | None = None,
    ) -> None:
        """With a `part`, it plays only those dwells, and goes on from the beam that is set."""
        super().__init__()
        self._part = part
        self._owner, self._faces, self._schedule = owner, faces, schedule
        self._timetable, self._counts = timetable, counts
        self._on_dwell, self._dumped = on_dwell, dumped
        self._queues: dict[Face, TimedQueue] = {}
        self._host_times: dict[str, None] = {}  # each reason why
        self._record: RunRecord | None = None
        self._threads: list[Ahead[Any]] = []
        self._held = ExitStack()
        self._working = threading.RLock()  # while the caller's thread plays or keeps rows
        self._finished = False

    def record_in(self, record: RunRecord) -> None:
        """Go on after the record's last row, and close it at the end."""
        self._record = record
        self._held.callback(record.close)

    def choose_timing(self) -> list[str]:
        """Leave the timing to each device that can keep it, and say what cannot keep up."""
        if self._timetable is None:
            return []
        reason = None
        if self._on_dwell:
            reason = "on_dwell needs it between beams"
        elif self._schedule.live:
            reason = "the schedule arrives as it is played"
        elif self._changes_face_too_often(self._timetable):
            reason = "the face changes sooner than one queue can hand over to the next"
        for face in self._faces:
            queue = reason or face.timed_queue()
            if isinstance(queue, str):
                self._host_times[queue] = None
            else:
                queue.synchronise(lambda: self.halted)
                self._queues[face] = queue
        needs = [face.needs_s(self._queues.get(face)) for face in self._faces]
        needs_s = {part: max(each[part] for each in needs) for part in needs[0]}
        dwell_s = self._faces[0].rig.settings.steering.dwell_s
        return pace_warnings(self._timetable, self._schedule, dwell_s, needs_s)

    def _changes_face_too_often(self, timetable: Timetable) -> bool:
        """A face's queue is filled only once the one before has reported, to keep them in order."""
        beam_s = max(face.link.beam_s for face in self._faces)  # It is measured now, and kept.
        if len(self._faces) == 1:
            return False
        gap_s = (_HANDOVER_BEAMS * beam_s + _HANDOVER_S) * timetable.pace.speed
        batches = self._schedule.batches(1 << 14, self._faces[0].rig.settings.steering.dwell_s)
        return quick_changes(self._faces, batches, gap_s) > len(self._schedule) / 100

    @property
    def timing(self) -> Timing | None:
        ways = {}
        if self._queues:
            ways["device"] = "the device's queue"
            doubts_s = [queue.clock_doubt_s for queue in self._queues.values()]
            if known_s := list(filter(math.isfinite, doubts_s)):
                ways["device"] += f", whose clock was known to ±{max(known_s) * 1e3:.3f} ms"
                if self._timetable and max(known_s) > self._timetable.pace.late_s > 0:
                    ways["device"] += ", so a beam may be late and not be flagged"
        if self._host_times:
            ways["host"] = f"the host, since {' and '.join(self._host_times)}"
        by = "both" if len(ways) > 1 else "".join(ways)
        return Timing(by, "; and on other faces by ".join(ways.values())) if ways else None

    def results(self, keepers: Sequence[Keeper] = ()) -> Generator[Results, None, None]:
        """Play as this is iterated. The record's earlier rows come first, to the `keepers` too."""
        given, on_dwell = self._part.start if self._part else 0, self._on_dwell
        try:
            self.thread = threading.current_thread()
            kept = Keepers(keepers)
            for results in self._in_turn(self._kept(self._earlier(), kept)):
                given += len(results)
                yield results
            if (record := self._record) is not None:
                kept = Keepers(
                    [lambda rows: record.add(rows, self._counts(), self.timing), *keepers]
                )
            for results in self._played(given, on_dwell is not None, kept):
                if on_dwell is not None:
                    for result in (each for each in results.rows() if each.status != "unreachable"):
                        with self._owner.calling_back(self):
                            on_dwell(result)
                given += len(results)
                yield results
            if self._dumped is not None and record is not None and not self._finished:
                record.annotate(self._dumped.ledger.findings)
        finally:
            self._owner.end(self)
        if self.ended_by and self._part is None and given < len(self._schedule):
            warnings.warn(
                f"{self.ended_by} ended the run after {given:,} of {len(self._schedule):,} dwells.",
                stacklevel=2,
            )

    def finish(self) -> None:
        # The collector can close an abandoned iterator from any thread, or as Python exits.
        threads = [each.thread for each in self._threads]
        if threading.current_thread() in threads or (threads and sys.is_finalizing()):
            return
        with self._working:
            if not self._finished:
                self._finished = True
                with self._held:
                    for each in self._threads:
                        each.thread.join()

    def _earlier(self) -> Iterator[Results]:
        if self._record is not None:
            yield from self._record.batches()

    def _played(self, first: int, singly: bool, kept: Keepers) -> Iterable[Results]:
        plans = takewhile(lambda _: not self.halted, self._plans(first))
        player = Player(self._owner, self, singly, self._timetable, self._queues)
        if self._timetable is None or singly:
            return self._in_turn(self._kept(self._judged(player.play(plans), first), kept))
        with self._working:
            if self.halted:
                return ()
            self.thread = None
            self._held.enter_context(prompt_interpreter())
            planned = self._ahead("plans", plans, _PLANS_AHEAD)
            played = self._ahead("beams", player.play(planned), _BACKLOG, _UNKEPT_S)
            judged = self._ahead("rows", self._kept(self._judged(played, first), kept), _BACKLOG)
        return judged

    def _plans(self, first: int) -> Iterator[tuple[Face, Plan]]:
        faces, schedule = self._faces, self._schedule
        size, dwell_s = (
            min(face.batch for face in faces),
            faces[0].rig.settings.steering.dwell_s,
        )
        for batch in schedule.played(size, dwell_s, first, lambda: self.halted):
            if self._part is not None:
                if batch.first >= self._part.stop:
                    return
                batch = batch.part(0, self._part.stop - batch.first)
            if schedule.live and (hertz := tunings_of(faces[0].rig, batch.dwells)) is not None:
                with self._owner.step(self):
                    for face in faces:
                        face.tuner.admit(hertz.item())
            for face, plan in plans_for(faces, [batch]):
                yield face, self._dumped.recoded(plan) if self._dumped else plan

    def _ahead(self, name: str, items: Iterator[Any], *bounds: Any) -> Ahead[Any]:
        self._threads.append(Ahead(name, items, self, *bounds))
        return self._threads[-1]

    def _in_turn(self, batches: Iterator[Results]) -> Iterator[Results]:
        """Each is made in the caller's thread, and `finish` waits for the one being made."""
        while True:
            with self._working:
                results = None if self._finished else next(batches, None)
            if results is None:
                return
            yield results

    def _judged(self, played: Iterable[Played], first: int) -> Iterator[Results]:
        # After a resume, a face's first beam lacks the history that an unbroken run would give it.
        resumed = first and self._part is None
        seams = {face for face in self._faces if resumed and face.has_memory}
        for some in played:
            results = some.judged()
            results = self._dumped.ledger.amended(results) if self._dumped else results
            for place, status in enumerate(results["status"] if some.face in seams else ()):
                if status != "unreachable":
                    seams.remove(some.face)
                    flags = results["flags"].copy()
                    flags[place] = f"{flags[place]} seam".lstrip()
                    results = results.replaced("flags", flags)
                    break
            yield some.show(results)

    def _kept(self, batches: Iterator[Results], kept: Keepers) -> Iterator[Results]:
        """A file that fails halts the beams, and those already sent still reach the others."""
        try:
            for results in batches:
                kept.add(results)
                if kept.failure is not None:
                    self.halted = True
                yield results
        except BaseException:
            self.halted = True
            raise
        kept.check()
