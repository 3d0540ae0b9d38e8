"""A batch of dwells, worked out for one face as far as its codes."""

from typing import NamedTuple

import numpy as np

from controller.antenna.words import Words
from controller.errors import InputError
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes
from controller.steering.wanted import Wanted

_SAME_FREQUENCY = 1e-6


class Plan(NamedTuple):
    """Only a reachable dwell has a beam. The fields from `rows` on have one row for each beam."""

    batch: Batch
    aim: Aim  # which, for a batch of one, may be that of a lone dwell
    rows: list[int]  # the dwell's place in the batch
    wanted: Wanted
    codes: Codes
    allowed_for: Words | None = None  # In closed loop, the errors that the codes make up for.

    def part(self, start: int, stop: int) -> "Plan":
        """Those beams, each with the unreachable dwells after it; the first, before it too."""
        if start == 0 and stop == len(self.rows):
            return self
        first = self.rows[start] if start else 0
        last = self.rows[stop] if stop < len(self.rows) else len(self.batch.dwells)
        beams = slice(start, stop)
        return Plan(
            self.batch.part(first, last),
            self.aim.rows(slice(first, last)),
            [row - first for row in self.rows[beams]],
            self.wanted.rows(beams),
            self.codes[beams],
            None if self.allowed_for is None else self.allowed_for[beams],
        )


def aim_of(rig: Rig, batch: Batch) -> Aim:
    return rig.aim(batch.dwells.az_deg, batch.dwells.el_deg, batch.dwells.attitude_deg)


def plan_of(rig: Rig, batch: Batch, aim: Aim | None = None, *, encode: bool = True) -> Plan:
    """Without `encode`, the codes are all 0, for a closed loop to choose as it goes."""
    dwells = batch.dwells
    if aim is None and len(dwells) == 1:
        attitude_deg = None if dwells.attitude_deg is None else dwells.attitude_deg[0]
        aim = rig.aim(dwells.az_deg.item(), dwells.el_deg.item(), attitude_deg)
        rows, t = ([], aim.t[None][:0]) if aim.obstacle else ([0], aim.t)
    else:
        aim = aim or aim_of(rig, batch)
        reached = np.flatnonzero(aim.reachable)
        rows, t = reached.tolist(), aim.t[reached]
    wanted = Wanted.of(rig.aperture, t)
    codes = rig.encoder.codes(wanted) if encode else np.zeros(wanted.delays.shape, np.uint16)
    return Plan(batch, aim, rows, wanted, codes)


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
