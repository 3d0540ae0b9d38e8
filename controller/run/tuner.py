"""What a face's device can read of dwells that hop or receive, and what it must be told of them."""

import warnings
from itertools import islice

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.link.link import Link
from controller.link.readings import NOTHING, Readings
from controller.rig.plan import Plan, check_carriers, off_design
from controller.rig.rig import Rig

_MOST_ADMITTED = 256


class Tuner:
    def __init__(self, rig: Rig, link: Link) -> None:
        self._rig, self._link, self._reads = rig, link, link.capabilities.reads == "phases"
        self._closed, self._reciprocal = (
            rig.settings.steering.closed_loop,
            rig.settings.shifter.reciprocal,
        )
        # A readback at a frequency of the rig's own choosing does not follow the dwells'.
        self.follows = rig.settings.verify.frequency_hz is None
        self._receives = self.follows and link.receives
        self._admitted: set[float] = set()
        self.hops = False  # whether the present run has dwells that receive, or are off design

    def expect(self, tunings: Floats) -> None:
        """The next run has dwells with such tunings, which rise."""
        self.hops = self._check(tunings)

    def admit(self, tuning: float) -> None:
        """Before a dwell that no schedule foretold. Each tuning is checked once."""
        if tuning not in self._admitted:
            check_carriers(self._rig, tunings := np.array([tuning]))
            self._check(tunings)
            self._admitted = {tuning, *islice(self._admitted, _MOST_ADMITTED)}

    def tunes_hz(self, plan: Plan) -> list[int] | None:
        """As a `Block` has them."""
        if not (self.follows and (self.hops or plan.tunings is not None)):
            return None
        hertz = np.zeros(len(plan.rows)) if plan.tunings is None else plan.tunings
        hertz = hertz if self._receives else np.abs(hertz)
        whole: list[int] = (np.rint(hertz) * off_design(self._rig, hertz)).astype(int).tolist()
        return whole

    def evidence(self, plan: Plan, readings: Readings) -> Readings:
        """Phases say nothing of a dwell at another frequency, or of one that goes the other way."""
        if plan.tunings is None or not self._reads:
            return readings
        deaf = self.follows and not self._link.tunes
        untuned = off_design(self._rig, np.abs(plan.tunings)) & deaf
        one_way = (plan.tunings < 0) & (not (self._receives or self._reciprocal))
        read = np.where(untuned | one_way, NOTHING, readings.read)
        return readings._replace(read=read, untuned=untuned, one_way=one_way)

    def _check(self, tunings: Floats) -> bool:
        """Gives whether any is not the design's."""
        receives, hertz = bool((tunings < 0).any()), np.abs(tunings)
        if receives and self._reads and not self._receives:
            self._doubt_receiving()
        if len(hertz := hertz[off_design(self._rig, hertz)]):
            self._check_hops(hertz)
        return receives or bool(len(hertz))

    def _doubt_receiving(self) -> None:
        why = f"{self._link.name} does not read phases on receive"
        if self._reciprocal:
            warnings.warn(f"{why}, so shifter.reciprocal is taken on trust.", stacklevel=5)
        elif self._closed:
            raise InputError(f"{self._rig.path}: {why}, so steering.closed_loop cannot receive.")

    def _check_hops(self, hertz: Floats) -> None:
        path = self._rig.path
        if not self.follows:
            if self._closed:
                raise InputError(f"{path}: to hop in closed loop, remove verify.frequency_hz.")
            return
        if self._reads and not self._link.tunes:
            why = f"{self._link.name} reads phases only at the design frequency"
            if self._closed:
                raise InputError(f"{path}: {why}, so steering.closed_loop cannot hop.")
            warnings.warn(f"{why}, so dwells at others are unverified.", stacklevel=5)
        self._link.check_band([round(each) for each in hertz[[0, -1]].tolist()])
