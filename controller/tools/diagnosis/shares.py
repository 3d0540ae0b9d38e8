"""What each fault does to the pointing, by eq. 37."""

import numpy as np

from controller.antenna.words import to_words
from controller.link.readings import PHASES, Readings
from controller.rig.plan import plan_of
from controller.rig.rig import Rig
from controller.tools.calibration.check import check_directions
from controller.tools.diagnosis.naming import Effect
from controller.verify.verdict import judge

_MOST_PHASES = 1 << 17


class Shares:
    """Over an even spread of directions, out to 45° from the normal."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._plan = rig, None
        if (directions := check_directions(rig)) is not None:
            batch = next(directions.batches(len(directions), 0.0))
            step = min(8, 1 + len(directions) * rig.aperture.count // _MOST_PHASES)
            some = batch.dwells[::step]
            self._plan = plan_of(rig, batch._replace(time_s=batch.time_s[::step], dwells=some))

    def eq37_deg(self, effect: Effect | None) -> float | None:
        """The rms, if the fault were all that is wrong, and the codes were not rounded."""
        if self._plan is None or effect is None:
            return None if self._plan is None else 0.0
        codes = self._plan.codes[:, : self._rig.aperture.count].astype(np.intp)
        return self._judged(self._plan.wanted.delays + to_words(effect(codes)))

    def rounding_deg(self) -> float | None:
        return self._plan and self._judged(self._rig.encoder.delays(self._plan.codes))

    def _judged(self, delays: np.ndarray) -> float | None:
        assert self._plan is not None
        read = ((delays + (1 << 15)) >> 16).astype(np.uint16)
        results = judge(self._rig, self._plan, Readings(len(read), PHASES, True, delays=read))
        known = [each for each in results["eq37_deg"] if each is not None]
        return round(float(np.sqrt(np.square(known).mean())), 6) if known else None
