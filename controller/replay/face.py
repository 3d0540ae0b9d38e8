"""One array face and its link: plans beams for dwells, and judges what came back."""

import time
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
from firmware_proto.packing import pack_beams, pack_codes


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
        self._settle_s = rig.settings.link.settle_s
        self._time_ns = self._extra_beams = 0

    def plan(self, batch: Batch) -> Plan:
        rig, dwells = self.rig, batch.dwells
        aim = rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg)
        rows = np.flatnonzero(aim.reachable)
        codes = rig.encoder.codes(aim.psi[rows])
        packed = pack_beams(rig.wiring.to_channels(codes), rig.encoder.bits)
        times_ns = np.rint(batch.time_s[rows] * 1e9).astype(np.int64).tolist()
        beams = [
            Beam(beam, Commit((batch.first + row) & 0xFFFFFFFF, time_ns))
            for row, time_ns, beam in zip(rows.tolist(), times_ns, packed, strict=True)
        ]
        return Plan(batch, aim, rows.tolist(), codes, beams)

    def radiate(self, beam: Beam, ahead: Beam | None = None) -> Reading:
        """Set a beam, let it settle, and read it back."""
        self._time_ns = beam.commit.time_ns
        if self.fresh:
            beam, self.fresh = beam._replace(commit=beam.commit._replace(fresh=True)), False
        if not self._settle_s:
            return self.driver.set_beams([beam], read=True, ahead=ahead)
        self.driver.set_beams([beam], read=False, ahead=ahead)
        time.sleep(self._settle_s)
        return self.driver.read_back()

    def radiate_codes(self, codes: Codes) -> Reading:
        """A beam that is no dwell of a schedule. It leaves the schedule's time where it was."""
        self._extra_beams += 1
        packed = pack_codes(self.rig.wiring.to_channels(codes), self.rig.encoder.bits)
        commit = Commit(-self._extra_beams & 0xFFFFFFFF, self._time_ns)
        return self.radiate(Beam(packed, commit))

    def judge(self, plan: Plan, start: int, readings: Sequence[Reading]) -> list[Result]:
        """The results from beam `start` up to the first beam that has no reading yet."""
        stop = start + len(readings)
        bounds = [0, *plan.rows[1:], len(plan.batch.dwells)]
        first, last = bounds[start], bounds[stop] if plan.rows else bounds[-1]
        expected = self.rig.encoder.delays(plan.codes[start:stop])
        batch, aim = plan.batch.part(first, last), plan.aim[first:last]
        return judge(self.rig, batch, aim, expected, readings)
