"""Plays a schedule through a face."""

import threading
import time
from collections.abc import Iterable, Iterator

from controller.replay.face import Face, Plan
from controller.schedule.schedule import Batch
from controller.verify.reading import Reading
from controller.verify.result import Result

# Verdicts are cheaper in batches, but a slow link should still show and save them as it goes.
_REPORT_EVERY_S = 0.25


def play(face: Face, batches: Iterable[Batch], stop: threading.Event) -> Iterator[list[Result]]:
    """Results in order. Those of finished dwells come out before any failure is raised."""
    for batch in batches:
        yield from _play_plan(face, face.plan(batch), stop)
        if stop.is_set():
            return


def _play_plan(face: Face, plan: Plan, stop: threading.Event) -> Iterator[list[Result]]:
    start, reported_s = 0, time.monotonic()
    readings: list[Reading] = []
    for place, beam in enumerate(plan.beams):
        if stop.is_set():
            break
        ahead = plan.beams[place + 1] if place + 1 < len(plan.beams) else None
        try:
            readings.append(face.driver.set_beams([beam], read=True, ahead=ahead))
        except BaseException:
            if readings:
                yield face.judge(plan, start, readings)
            raise
        if time.monotonic() - reported_s > _REPORT_EVERY_S:
            yield face.judge(plan, start, readings)
            start, readings, reported_s = place + 1, [], time.monotonic()
    if readings or not plan.beams:
        yield face.judge(plan, start, readings)
