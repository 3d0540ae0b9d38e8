"""What is known of the beam that a face holds, for whoever wants to look."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.link.readings import DROPPED, Readings
from controller.rig.plan import Plan, plan_of
from controller.rig.rig import Rig
from controller.schedule.schedule import lone_batch
from controller.steering.encoder import Codes
from controller.verify.result import Result, Results
from controller.verify.verdict import judge


@dataclass(frozen=True, eq=False)
class Glimpse:
    """A dwell's beam has a `plan` of that beam alone, and a `result`. Raw codes have neither."""

    rig: Rig  # at the beam's frequency
    codes: Codes | None  # None if the device cannot tell, and nothing has been sent
    readings: Readings
    plan: Plan | None = None
    result: Result | None = None
    safe: bool = False
    seen_s: float = field(default_factory=time.perf_counter)

    @cached_property
    def as_parked(self) -> Result | None:
        """For the safe beam: the verdict that it would have as a dwell."""
        if not self.safe or self.codes is None or not self.rig.settings.safe.beam_deg:
            return None
        az_deg, el_deg = self.rig.settings.safe.beam_deg
        plan = plan_of(self.rig, lone_batch(az_deg, el_deg, 0.0, None, (0, 0, 0)), encode=False)
        return judge(self.rig, plan._replace(codes=self.codes[None]), self.readings).row(0)


class Latest:
    """A run only leaves its last batch here. Whoever looks does the work of picking the beam out.

    Rows can be judged after a later beam was set, so raw codes hide them until a dwell is sent.
    """

    def __init__(self) -> None:
        self.raw: Glimpse | None = None
        self._batch: tuple[Rig, Plan, Readings, Results, float] | None = None
        self._picked: tuple[object, Glimpse | None] = None, None

    def sending(self, rig: Rig, raw: bool) -> None:
        """Until that beam has been read, no verdict of another kind of beam may stand for it."""
        if raw and self.raw is None:
            self.raw = Glimpse(rig, None, Readings(1))
        elif not raw and self.raw is not None:
            self._batch = self.raw = None

    def judged(self, rig: Rig, plan: Plan, readings: Readings, results: Results) -> None:
        if plan.rows and not np.all(readings.fate == DROPPED):
            self._batch = rig, plan, readings, results, time.perf_counter()

    def glimpse(self) -> Glimpse | None:
        """Safe from any thread. It is the same object until there is news."""
        if (raw := self.raw) is not None or (batch := self._batch) is None:
            return raw
        if (picked := self._picked)[0] is not batch:
            self._picked = picked = batch, _last_of(*batch)
        return picked[1]


def _last_of(rig: Rig, plan: Plan, readings: Readings, results: Results, seen_s: float) -> Glimpse:
    beam = int(np.flatnonzero(np.broadcast_to(readings.fate, readings.beams) != DROPPED)[-1])
    own = plan.part(beam, beam + 1)
    tuned = rig.at(None if own.tunings is None else float(own.tunings[0]))
    result = results.row(plan.rows[beam])
    return Glimpse(
        tuned, own.codes[0], readings.between(beam, beam + 1), own, result, False, seen_s
    )
