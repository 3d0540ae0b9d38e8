"""Each shifter's own delay from the aperture's, without trusting a dead element's phase."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.feed import Feed
from controller.antenna.words import Words
from controller.rig.rig import Rig


class Chains:
    """A shifter lies between the last live element before it and the first at or after it.

    Shifters that share such a stretch have different `turn`s, and are swept apart.
    A shifter that feeds no live element has the turn −1.
    """

    def __init__(self, feed: Feed, live: NDArray[np.bool_]) -> None:
        count, own, parent = live.size, feed.shifters, feed.parents
        self._before, self._after = parent.copy(), np.where(live, own, -1)
        self.turn = np.zeros(count, np.intp)
        for k in np.flatnonzero((parent >= 0) & ~live[parent]):
            self._before[k], self.turn[k] = self._before[parent[k]], self.turn[parent[k]] + 1
        for k in own[::-1]:
            if parent[k] >= 0 and self._after[parent[k]] < 0:
                self._after[parent[k]] = self._after[k]
        self.turn[self._after < 0] = -1

    def own(self, aperture: Floats) -> Floats:
        """The delay across each shifter's stretch."""
        return aperture[..., self._after] - aperture[..., self._before] * (self._before >= 0)


def fixed_delays(rig: Rig) -> Words:
    """What each element should have beside its shifters': from lines and open attenuators."""
    delays, attenuator = (
        np.zeros(rig.aperture.count, np.uint32),
        rig.parts.attenuator(rig.carrier_hz),
    )
    if rig.encoder.feed_delays is not None:
        delays += rig.encoder.feed_delays
    return delays if attenuator is None else delays + attenuator.delay_of(attenuator.open_codes)
