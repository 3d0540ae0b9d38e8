"""One array face and its link: plans beams for dwells, and judges what came back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.link.driver import Driver
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.verify.reading import Reading
from controller.verify.result import Result
from controller.verify.verdict import judge
from firmware_proto import Commit
from firmware_proto.delivery import Beam
from firmware_proto.packing import pack_beams


class Plan(NamedTuple):
    """`rows`, `codes` and `beams` are those of the batch's reachable dwells."""

    batch: Batch
    aim: Aim
    rows: list[int]
    codes: Codes
    beams: list[Beam]


class Face:
    def __init__(self, rig: Rig, driver: Driver) -> None:
        self.rig, self.driver = rig, driver
        self.fresh = True  # The next beam starts a run.

    def plan(self, batch: Batch) -> Plan:
        rig, dwells = self.rig, batch.dwells
        aim = rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg)
        rows = np.flatnonzero(aim.reachable)
        codes = rig.encoder.codes(aim.psi[rows])
        packed = pack_beams(codes.reshape(len(rows), rig.shape[0] * rig.shape[1]), rig.encoder.bits)
        times_ns = np.rint(batch.time_s[rows] * 1e9).astype(np.int64).tolist()
        beams = []
        for row, time_ns, beam in zip(rows.tolist(), times_ns, packed, strict=True):
            beams.append(Beam(beam, Commit((batch.first + row) & 0xFFFFFFFF, time_ns, self.fresh)))
            self.fresh = False
        return Plan(batch, aim, rows.tolist(), codes, beams)

    def judge(self, plan: Plan, start: int, readings: Sequence[Reading]) -> list[Result]:
        """The results from beam `start` up to the first beam that has no reading yet."""
        stop = start + len(readings)
        bounds = [0, *plan.rows[1:], len(plan.batch.dwells)]
        first, last = bounds[start], bounds[stop] if plan.rows else bounds[-1]
        expected = self.rig.encoder.delays(plan.codes[start:stop])
        batch, aim = plan.batch.part(first, last), plan.aim[first:last]
        return judge(self.rig, batch, aim, expected, readings)
