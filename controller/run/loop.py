"""Shares dwells among the faces, and plays their beams: as fast as they will go, or on time."""

import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.link.link import Block, Deadlines, TimedQueue
from controller.link.readings import DROPPED, Readings, fate_of, gathered
from controller.rig.aim import Aim
from controller.rig.plan import Plan, aim_of
from controller.run.face import Face, Trimmed
from controller.run.owner import Job, Owner
from controller.run.pace import Timetable, wait_until
from controller.schedule.schedule import Batch
from controller.verify.result import Results
from controller.verify.verdict import judge

# Verdicts are cheaper in batches, but a slow link should still show and save them as it goes.
_REPORT_EVERY_S = 0.2
# Staging is one more round trip. With less time than this in hand, it would only add lateness.
_STAGING_S = 0.002


class Played(NamedTuple):
    """Consecutive dwells, with a reading for each of their beams."""

    face: Face
    plan: Plan
    readings: Readings

    @classmethod
    def of(cls, face: Face, plan: Plan, readings: Readings, trims: Sequence[Trimmed]) -> "Played":
        if trims:
            codes, allowed_for, *_ = zip(*trims, strict=True)
            plan = plan._replace(
                codes=np.concatenate(codes), allowed_for=np.concatenate(allowed_for)
            )
        return cls(face, plan, readings)

    def judged(self) -> Results:
        plan, remembered = self.plan, self.readings.remembered
        if remembered is not None:
            allowed_for = remembered if plan.allowed_for is None else remembered + plan.allowed_for
            plan = plan._replace(allowed_for=allowed_for)
        return judge(self.face.rig, plan, self.face.tuner.evidence(plan, self.readings))

    def show(self, results: Results) -> Results:
        """Leave them as the latest that is known of the face."""
        self.face.latest.judged(self.face.rig, self.plan, self.readings, results)
        return results


def plans_for(faces: Sequence[Face], batches: Iterable[Batch]) -> Iterator[tuple[Face, Plan]]:
    """Each dwell goes to the face that scans least. A plan is a stretch that one face takes."""
    for batch in batches:
        if len(faces) == 1:
            yield faces[0], faces[0].plan(batch)
            continue
        aims, chosen = _shared(faces, batch)
        changes = (np.flatnonzero(np.diff(chosen)) + 1).tolist()
        for start, stop in pairwise([0, *changes, len(chosen)]):
            face, aim = faces[chosen[start]], aims[chosen[start]]
            yield face, face.plan(batch.part(start, stop), aim.rows(slice(start, stop)))


def quick_changes(faces: Sequence[Face], batches: Iterable[Batch], gap_s: float) -> int:
    """How many dwells go to another face than the one before, less than `gap_s` after it."""
    count = 0
    for batch in batches:
        changes = np.diff(_shared(faces, batch)[1]) != 0
        count += int((changes & (np.diff(batch.time_s) < gap_s)).sum())
    return count


def _shared(faces: Sequence[Face], batch: Batch) -> tuple[list[Aim], NDArray[np.intp]]:
    aims = [aim_of(face.rig, batch) for face in faces]
    # A face that can reach comes before all that cannot. Of equals, the first listed wins.
    ranks = [np.round(aim.scan_deg, 9) + 360 * ~aim.reachable for aim in aims]
    return aims, np.argmin(ranks, axis=0)


@dataclass
class Player:
    """`singly` gives each beam's reading while that beam is still set.

    In real time, a face that is in `queues` has its beams timed by its device.
    """

    owner: Owner
    job: Job
    singly: bool = False
    timetable: Timetable | None = None
    queues: Mapping[Face, TimedQueue] = field(default_factory=dict)

    def play(self, plans: Iterable[tuple[Face, Plan]]) -> Iterator[Played]:
        """Dwells in order. Those that are finished come out before any failure is raised."""
        for face, own in groupby(plans, itemgetter(0)):
            if self._halted():
                return
            if face in self.queues:
                yield from self._queued(face, map(itemgetter(1), own))
                continue
            for _, plan in own:
                if self._halted():
                    return
                yield from self._stepped(face, plan)

    def _halted(self) -> bool:
        return self.job.halted

    def _queued(self, face: Face, plans: Iterator[Plan]) -> Iterator[Played]:
        """The bank is held until its queue is empty, so that nothing else meets a queued beam."""
        waiting = deque[Plan]()

        def in_turn() -> Iterator[Plan]:
            while (plan := waiting.popleft() if waiting else next(plans, None)) is not None:
                yield plan

        with self.owner.step(self.job), face.in_doubt():
            while not self._halted() and (first := next(in_turn(), None)) is not None:
                if face.history is not None and not first.rows:
                    yield Played(face, first, Readings(0))
                    continue
                plays = face.state(first, 0)
                waiting.appendleft(first)
                steered = (face.steered(plan, 0, plays) for plan in in_turn())
                waiting.extendleft(reversed((yield from self._filling(face, steered))))
                if face.history is None:
                    return

    def _filling(self, face: Face, plans: Iterator[Plan]) -> Generator[Played, None, list[Plan]]:
        """Until the codes in the queue prove to be for another state. Gives what is then left."""
        assert self.timetable is not None
        table, pace, sent = self.timetable, self.timetable.pace, deque[tuple[Plan, Block]]()
        lead_s, start, history = face.link.beam_s, 0, face.history

        def blocks() -> Iterator[Block]:
            for plan in plans:
                sent.append((plan, face.sending(face.block(plan))))
                yield sent[-1][1]

        def halted() -> bool:
            return self._halted() or (history is not None and history.stale)

        due = Deadlines(
            lambda times_s: table.deadline_s(times_s, lead_s), pace.late_s, pace.drop_late
        )
        for readings in self.queues[face].play(blocks(), due, halted):
            taken = 0
            while sent and (taken < readings.beams or not sent[0][0].rows):
                plan, block = sent[0]
                stop = min(len(plan.rows), start + readings.beams - taken)
                own = face.witnessed(plan, start, readings.between(taken, taken + stop - start))
                yield Played(face, plan.part(start, stop), own)
                taken, start = taken + own.beams, stop
                if own.beams:
                    face.radiated(block.times_ns[stop - 1])
                if stop == len(plan.rows):
                    start = 0
                    sent.popleft()
        return [plan.part(start * (not k), len(plan.rows)) for k, (plan, _) in enumerate(sent)]

    def _stepped(self, face: Face, plan: Plan) -> Iterator[Played]:
        """The bank is let go between steps, and no beam is then on its way."""
        block, start, place, reported_s = face.block(plan), 0, 0, time.perf_counter()
        readings: list[Readings] = []
        trims: list[Trimmed] = []
        singly, history = self.singly or self.timetable or face.tended_by, face.history

        def finished() -> Played:
            return Played.of(face, plan.part(start, place), gathered(readings), trims)

        while place < len(plan.rows) and not self._halted():
            if readings and self._time_to_report(reported_s, block.times_ns[place]):
                yield finished()
                start, readings, trims, reported_s = place, [], [], time.perf_counter()
                continue
            try:
                with self.owner.step(self.job), face.in_doubt():
                    if self._halted():
                        break
                    trimmed = face.trimmed(plan, place) if singly else None
                    if history and not singly and (not place or history.stale):
                        plan = face.steered(plan, place, face.state(plan, place))
                        block = face.block(plan)
                    for some in self._step(face, block, place, trimmed):
                        readings.append(face.witnessed(plan, place, some, trimmed))
                        trims += [trimmed] if trimmed else []
                        place += some.beams
            except BaseException:
                if readings:
                    yield finished()
                raise
        if readings or not plan.rows:
            yield finished()

    def _time_to_report(self, reported_s: float, next_ns: int) -> bool:
        next_s = time.perf_counter()
        if self.timetable is not None:
            next_s = max(next_s, self.timetable.deadline_s(next_ns / 1e9, 0.0))
        return self.singly or next_s - reported_s > _REPORT_EVERY_S

    def _step(
        self, face: Face, block: Block, place: int, trimmed: Trimmed | None
    ) -> Iterable[Readings]:
        """For the beams that are finished from this place: none if the job was halted first."""
        if self._halted():
            return ()
        if self.timetable is not None:
            readings = self._on_time(self.timetable, face, block, place, trimmed)
        elif self.singly or face.tended_by:
            readings = face.play_one(block, place, trimmed)
        else:
            return face.play(block, place, self._halted)
        return [readings] if readings else []

    def _on_time(
        self, table: Timetable, face: Face, block: Block, place: int, trimmed: Trimmed | None
    ) -> Readings | None:
        link, time_s, read = face.link, block.times_ns[place] / 1e9, block.read[place]

        def send_s() -> float:
            return float(table.deadline_s(time_s, link.beam_s)) - link.lead_s(read)

        if face.stages_ahead and time.perf_counter() < send_s() - _STAGING_S:
            link.stage(block.part(place, place + 1))
        if not wait_until(send_s, self._halted):
            return None
        due_s, lead_s = send_s(), link.lead_s(read)
        behind_s = time.perf_counter() - due_s
        if table.pace.drop_late and behind_s > table.pace.late_s:
            return Readings(1, lateness_s=round(behind_s, 7), fate=DROPPED)
        if (readings := face.play_one(block, place, trimmed)) is None:
            return None
        lateness_s = round(link.applied_s - lead_s - due_s, 7)
        return readings._replace(lateness_s=lateness_s, fate=fate_of(lateness_s, table.pace.late_s))
