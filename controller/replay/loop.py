"""Plays a schedule through its faces: as fast as it will go, or on time."""

import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import starmap

from controller.replay.background import in_background, prompt_interpreter
from controller.replay.face import Face, Plan
from controller.replay.pace import Timetable, wait_until
from controller.replay.sharing import plans_for
from controller.schedule.schedule import Batch
from controller.verify.reading import Reading, Timing
from controller.verify.result import Result
from firmware_proto.delivery import Beam

# Verdicts are cheaper in batches, but a slow link should still show and save them as it goes.
_REPORT_EVERY_S = 0.25
# Staging is one more round trip. With less time than this in hand, it would only add lateness.
_STAGING_S = 0.002
_PLANS_AHEAD = 2
_BACKLOG = 64

# A plan, a place among its beams, and the readings of the beams from there on.
_Finished = tuple[Plan, int, list[Reading]]


@dataclass
class Player:
    """`singly` gives each beam's result while that beam is still set."""

    faces: Sequence[Face]
    stop: threading.Event = field(default_factory=threading.Event)
    singly: bool = False
    timetable: Timetable | None = None

    def play(self, batches: Iterable[Batch]) -> Iterator[list[Result]]:
        """Results in order. Those of finished dwells come out before any failure is raised."""
        plans = plans_for(self.faces, batches)
        if self.timetable is None or self.singly:
            yield from starmap(_judge, self._play_all(plans))
            return
        plans = in_background(plans, threading.Event(), _PLANS_AHEAD)
        with (
            prompt_interpreter(),
            closing(in_background(self._play_all(plans), self.stop, _BACKLOG)) as finished,
        ):
            yield from starmap(_judge, finished)

    def _play_all(self, plans: Iterator[Plan]) -> Iterator[_Finished]:
        for plan in plans:
            if self.stop.is_set():
                return
            yield from self._play_plan(plan)

    def _play_plan(self, plan: Plan) -> Iterator[_Finished]:
        beams = plan.beams
        start, reported_s = 0, time.monotonic()
        readings: list[Reading] = []
        while (place := start + len(readings)) < len(beams) and not self.stop.is_set():
            if readings and self._time_to_report(reported_s, beams[place]):
                yield plan, start, readings
                start, readings, reported_s = place, [], time.monotonic()
                continue
            try:
                readings += self._radiate(plan, place)
            except BaseException:
                if readings:
                    yield plan, start, readings
                raise
        if readings or not beams:
            yield plan, start, readings

    def _time_to_report(self, reported_s: float, ahead: Beam) -> bool:
        if self.singly:
            return True
        next_s = time.monotonic()
        if self.timetable is not None:
            next_s = max(next_s, self.timetable.deadline_s(ahead.commit.time_ns / 1e9, 0.0))
        return next_s - reported_s > _REPORT_EVERY_S

    def _radiate(self, plan: Plan, place: int) -> list[Reading]:
        """A reading for each beam played from this place: none if the run was stopped first."""
        face, driver, table = plan.face, plan.face.driver, self.timetable
        if table is None and not self.singly:
            return face.play_burst(plan, place)
        beam = face.ready(plan, place)
        if table is None:
            return [face.play(plan, place)]
        deadline_s = table.deadline_s(beam.commit.time_ns / 1e9, driver.dwell_cost_s)
        if face.stages_ahead and time.monotonic() < deadline_s - driver.lead_s - _STAGING_S:
            driver.stage(beam)
        if not wait_until(deadline_s - driver.lead_s, self.stop):
            return []
        behind_s = time.monotonic() + driver.lead_s - deadline_s
        if table.pace.drop_late and behind_s > table.pace.late_s:
            return [Reading("none", timing=Timing(behind_s, late=True, dropped=True))]
        reading = face.play(plan, place)
        lateness_s = driver.applied_s - deadline_s
        return [reading._replace(timing=Timing(lateness_s, late=lateness_s > table.pace.late_s))]


def _judge(plan: Plan, start: int, readings: list[Reading]) -> list[Result]:
    return plan.face.judge(plan, start, readings)
