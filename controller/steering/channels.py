"""Each element's shifter and attenuator, set together: one has a loss, and the other a phase."""

from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Complexes, Floats, Singles
from controller.antenna.words import Words, to_radians
from controller.steering.attenuator import Attenuator
from controller.steering.choices import Choices, Setting
from controller.steering.response import States

_ROUNDS = 3


class Chosen(NamedTuple):
    setting: Setting
    levels: States  # the attenuators' codes; zeros if there are none


class Channels(NamedTuple):
    """Delays are in the shifters' own sense: with a `sign` of −1, they are advances."""

    bank: Choices
    sign: int
    weights: Floats  # the taper, which is built into the feed if there is no attenuator
    attenuator: Attenuator | None = None
    weakest: Floats | None = None  # each shifter's least gain, if their states differ in loss
    chained: bool = False

    def settle(self, delays: Words, fields: Floats) -> Chosen:
        """The nearest to those delays and, where they can be set, to those fields."""
        if (attenuator := self.attenuator) is None:
            return Chosen(self.bank.settle(delays), np.zeros(delays.shape, np.intp))
        weakest = np.ones(delays.shape[-1]) if self.weakest is None else self.weakest
        fields = np.broadcast_to(fields * attenuator.headroom(fields, weakest), delays.shape)
        levels = attenuator.nearest(fields)
        best = last = Chosen(self.bank.settle(delays - self.lag(levels)), levels)
        for _ in range(0 if self.weakest is None else _ROUNDS):
            levels = attenuator.nearest(fields / np.maximum(last.setting.gains, 1e-9))
            last = Chosen(self.bank.settle(delays - self.lag(levels)), levels)
            # The two can chase each other. In a chain no element can be chosen by itself.
            old, new = (np.abs(self.currents(each, delays) - fields) for each in (best, last))
            better = (new <= old) | self.chained
            kept = (
                np.where(better, getattr(last.setting, k), getattr(best.setting, k))
                for k in Setting._fields
            )
            best = Chosen(Setting(*kept), np.where(better, last.levels, best.levels))
        return best

    def lag(self, levels: States) -> Words:
        """The attenuators' own phase."""
        if self.attenuator is None:
            return np.zeros(levels.shape, np.uint32)
        delays = self.attenuator.delay_of(levels)
        return delays if self.sign > 0 else -delays

    def currents(self, chosen: Chosen, wanted: Words) -> Complexes:
        """Eq. 1's terms, in the direction for which `wanted` are the delays."""
        return self._currents(chosen.setting.delays - wanted, chosen.setting.gains, chosen.levels)

    def steps(self, chosen: Chosen, wanted: Words) -> tuple[Complexes, Words, States]:
        """For one dwell, a row for each way to move an element by one step: its current then, its
        shifter's delay and its attenuator's code."""
        setting, levels = chosen.setting, chosen.levels.repeat(2, axis=0)
        delays, gains = (each[0] for each in self.bank.steps(setting))
        gains = np.broadcast_to(gains, delays.shape)
        if self.attenuator is not None:
            delays = np.vstack([delays, setting.delays, setting.delays])
            gains = np.vstack([gains, setting.gains, setting.gains])
            levels = np.vstack([levels, self.attenuator.neighbours(chosen.levels[0])])
        return self._currents(delays - wanted, gains, levels), delays, levels

    def _currents(self, errors: Words, gains: Singles, levels: States) -> Complexes:
        fields = self.weights if self.attenuator is None else self.attenuator.field_of(levels)
        angles = to_radians(errors + self.lag(levels))
        return np.asarray(fields * gains * (np.cos(angles) - self.sign * 1j * np.sin(angles)))
