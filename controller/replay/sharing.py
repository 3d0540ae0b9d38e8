"""Giving each dwell to the face that scans least."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from controller.replay.face import Face, Plan
from controller.schedule.schedule import Batch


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
