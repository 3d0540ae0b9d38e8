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


def play(
    face: Face, batches: Iterable[Batch], stop: threading.Event, singly: bool = False
) -> Iterator[list[Result]]:
    """Results in order. Those of finished dwells come out before any failure is raised.

    `singly` gives each beam's result while that beam is still set.
    """
    for batch in batches:
        yield from _play_plan(face, face.plan(batch), stop, singly)
        if stop.is_set():
            return


def _play_plan(
    face: Face, plan: Plan, stop: threading.Event, singly: bool
) -> Iterator[list[Result]]:
    start, reported_s = 0, time.monotonic()
    readings: list[Reading] = []
    for place, beam in enumerate(plan.beams):
        if stop.is_set():
            break
        ahead = plan.beams[place + 1] if place + 1 < len(plan.beams) else None
        try:
            readings.append(face.radiate(beam, ahead))
        except BaseException:
            if readings:
                yield face.judge(plan, start, readings)
            raise
        if singly or time.monotonic() - reported_s > _REPORT_EVERY_S:
            yield face.judge(plan, start, readings)
            start, readings, reported_s = place + 1, [], time.monotonic()
    if readings or not plan.beams:
        yield face.judge(plan, start, readings)
