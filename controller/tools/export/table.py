"""The codes of a schedule's reachable dwells, a batch at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.rig.aim import Aim
from controller.rig.plan import Plan, aim_of, plan_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes

DWELL_COLUMNS = "index,time_s,az_deg,el_deg"


def aims(rig: Rig, schedule: Schedule) -> Iterator[tuple[Batch, Aim]]:
    for batch in schedule.batches(rig.batch, rig.settings.steering.dwell_s):
        yield batch, aim_of(rig, batch)


def dwell_cells(batch: Batch, kept: NDArray[np.bool_]) -> Iterator[str]:
    columns = (batch.time_s, batch.dwells.az_deg, batch.dwells.el_deg)
    for row in np.flatnonzero(kept).tolist():
        yield ",".join([str(batch.first + row), *(repr(float(cells[row])) for cells in columns)])


class CodeTable(NamedTuple):
    rig: Rig
    schedule: Schedule
    kept: int
    name: str

    def blocks(self) -> Iterator[tuple[Iterator[str], Codes]]:
        """The cells of each kept dwell, and its codes in a flat row."""
        for batch, aim in aims(self.rig, self.schedule):
            yield dwell_cells(batch, aim.reachable), plan_of(self.rig, batch, aim).codes

    def plans(self) -> Iterator[Plan]:
        return (plan_of(self.rig, batch, aim) for batch, aim in aims(self.rig, self.schedule))
