"""Plays a schedule through a face: as fast as it will go, or on time."""

import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from controller.replay.face import Face, Plan
from controller.replay.pace import Timetable, wait_until
from controller.schedule.schedule import Batch
from controller.verify.reading import Reading, Timing
from controller.verify.result import Result
from firmware_proto.delivery import Beam

# Verdicts are cheaper in batches, but a slow link should still show and save them as it goes.
_REPORT_EVERY_S = 0.25
# In real time, verdicts wait for a gap this long, or until they would take about a millisecond.
_AMPLE_S = 0.02
_PACED_ELEMENTS = 4096
_PACED_DWELLS = 16


@dataclass
class Player:
    """`singly` gives each beam's result while that beam is still set."""

    face: Face
    stop: threading.Event = field(default_factory=threading.Event)
    singly: bool = False
    timetable: Timetable | None = None

    def play(self, batches: Iterable[Batch]) -> Iterator[list[Result]]:
        """Results in order. Those of finished dwells come out before any failure is raised."""
        for batch in batches:
            if self.stop.is_set():
                return
            yield from self._play_plan(self.face.plan(batch))

    def _play_plan(self, plan: Plan) -> Iterator[list[Result]]:
        face, beams = self.face, plan.beams
        start, reported_s = 0, time.monotonic()
        readings: list[Reading] = []
        for place, beam in enumerate(beams):
            ahead = beams[place + 1] if place + 1 < len(beams) else None
            try:
                reading = self._radiate(beam, ahead)
            except BaseException:
                if readings:
                    yield face.judge(plan, start, readings)
                raise
            if reading is None:
                break
            readings.append(reading)
            if ahead and self._time_to_report(len(readings), reported_s, ahead):
                yield face.judge(plan, start, readings)
                start, readings, reported_s = place + 1, [], time.monotonic()
        if readings or not beams:
            yield face.judge(plan, start, readings)

    def _time_to_report(self, waiting: int, reported_s: float, ahead: Beam) -> bool:
        if self.singly:
            return True
        if self.timetable is None:
            return time.monotonic() - reported_s > _REPORT_EVERY_S
        nx, ny = self.face.rig.shape
        gap_s = self.timetable.deadline_s(ahead.commit.time_ns / 1e9, 0.0) - time.monotonic()
        return gap_s > _AMPLE_S or waiting >= min(_PACED_DWELLS, _PACED_ELEMENTS // (nx * ny))

    def _radiate(self, beam: Beam, ahead: Beam | None) -> Reading | None:
        """None if the run was stopped first."""
        face, driver, table = self.face, self.face.driver, self.timetable
        if self.stop.is_set():
            return None
        if table is None:
            return face.radiate(beam, ahead)
        deadline_s = table.deadline_s(beam.commit.time_ns / 1e9, driver.dwell_cost_s)
        if time.monotonic() < deadline_s - driver.lead_s:
            driver.stage(beam)
        if not wait_until(deadline_s - driver.lead_s, self.stop):
            return None
        behind_s = time.monotonic() + driver.lead_s - deadline_s
        if table.pace.drop_late and behind_s > table.pace.late_s:
            return Reading("none", timing=Timing(behind_s, late=True, dropped=True))
        reading = face.radiate(beam, ahead)
        lateness_s = driver.applied_s - deadline_s
        return reading._replace(timing=Timing(lateness_s, late=lateness_s > table.pace.late_s))
