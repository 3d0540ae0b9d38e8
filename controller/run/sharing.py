"""Checking that a rig can play a schedule, and giving each dwell to the face that scans least."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from controller.errors import InputError
from controller.rig.rig import Rig
from controller.run.face import Face, Plan
from controller.schedule.schedule import Batch, Schedule

_SAME_FREQUENCY = 1e-6


def check_playable(rig: Rig, schedule: Schedule) -> None:
    """Refuse times that the wire cannot hold, and frequencies that the codes would not be for."""
    designs_hz = {face.settings.array.frequency_hz for face in rig.faces or [rig]}
    for batch in schedule.batches(1 << 16, rig.settings.steering.dwell_s):
        if (asked_hz := batch.dwells.frequency_hz) is None:
            continue
        for design_hz in designs_hz:
            for row in np.flatnonzero(np.abs(asked_hz / design_hz - 1) > _SAME_FREQUENCY)[:1]:
                raise InputError(
                    f"{schedule.name}: the frequency_hz of dwell {batch.first + row} is "
                    f"{asked_hz[row]:.9g}, and the rig steers only at its array.frequency_hz of "
                    f"{design_hz:.9g}. Play each frequency with a rig for it, or leave the column "
                    "out with a dash in --columns."
                )


def plans_for(faces: Sequence[Face], batches: Iterable[Batch]) -> Iterator[Plan]:
    """A plan for each stretch of dwells that one face takes, in the schedule's order."""
    for batch in batches:
        if len(faces) == 1:
            yield faces[0].plan(batch)
            continue
        dwells = batch.dwells
        aims = [face.rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg) for face in faces]
        # A face that can reach comes before all that cannot. Of equals, the first listed wins.
        ranks = [np.round(aim.scan_deg, 9) + 360 * ~aim.reachable for aim in aims]
        chosen = np.argmin(ranks, axis=0)
        changes = (np.flatnonzero(np.diff(chosen)) + 1).tolist()
        for start, stop in pairwise([0, *changes, len(chosen)]):
            yield faces[chosen[start]].plan(batch.part(start, stop))
