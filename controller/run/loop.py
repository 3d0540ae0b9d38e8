"""Plays planned beams: as fast as they will go, or on time."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from controller.link.readings import UNSETTLED, Reading, Timing
from controller.run.face import Face, Plan
from controller.run.owner import Job, Owner
from controller.run.pace import Timetable, wait_until
from firmware_proto.delivery import Beam

# Verdicts are cheaper in batches, but a slow link should still show and save them as it goes.
_REPORT_EVERY_S = 0.25
# Staging is one more round trip. With less time than this in hand, it would only add lateness.
_STAGING_S = 0.002

# A plan, a place among its beams, and the readings of the beams from there on.
Finished = tuple[Plan, int, list[Reading]]


@dataclass
class Player:
    """`singly` gives each beam's reading while that beam is still set."""

    owner: Owner
    job: Job
    singly: bool = False
    timetable: Timetable | None = None

    def play(self, plans: Iterable[Plan]) -> Iterator[Finished]:
        """Readings in order. Those of finished dwells come out before any failure is raised."""
        for plan in plans:
            if self.job.halted:
                return
            yield from self._play_plan(plan)

    def _play_plan(self, plan: Plan) -> Iterator[Finished]:
        beams = plan.beams
        start, reported_s = 0, time.perf_counter()
        readings: list[Reading] = []
        while (place := start + len(readings)) < len(beams) and not self.job.halted:
            if readings and self._time_to_report(reported_s, beams[place]):
                yield plan, start, readings
                start, readings, reported_s = place, [], time.perf_counter()
                continue
            try:
                with self.owner.step(self.job):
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
        next_s = time.perf_counter()
        if self.timetable is not None:
            next_s = max(next_s, self.timetable.deadline_s(ahead.commit.time_ns / 1e9, 0.0))
        return next_s - reported_s > _REPORT_EVERY_S

    def _radiate(self, plan: Plan, place: int) -> list[Reading]:
        """A reading for each dwell finished from this place: none if the job was halted first."""
        face = plan.face
        if self.job.halted:
            return []
        if self.timetable is not None:
            readings = self._on_time(self.timetable, face, plan, place)
        elif self.singly:
            face.ready(plan, place)
            readings = [face.play(plan, place)]
        else:
            readings = face.play_burst(plan, place)
        return readings if not readings or readings[0] is not UNSETTLED else []

    def _on_time(self, table: Timetable, face: Face, plan: Plan, place: int) -> list[Reading]:
        driver, beam = face.driver, face.ready(plan, place)

        def send_s() -> float:
            return table.deadline_s(beam.commit.time_ns / 1e9, driver.dwell_cost_s) - driver.lead_s

        if face.stages_ahead and time.perf_counter() < send_s() - _STAGING_S:
            driver.stage(beam)
        if not wait_until(send_s, lambda: self.job.halted):
            return []
        due_s = send_s()
        behind_s = time.perf_counter() - due_s
        if table.pace.drop_late and behind_s > table.pace.late_s:
            return [Reading("none", timing=Timing(behind_s, late=True, dropped=True))]
        if (reading := face.play(plan, place)) is UNSETTLED:
            return []
        lateness_s = driver.applied_s - driver.lead_s - due_s
        return [reading._replace(timing=Timing(lateness_s, late=lateness_s > table.pace.late_s))]
