"""Eq. 1's size on an even grid of the T plane: where a search for lobes starts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats


class Chart(NamedTuple):
    """`levels[i, j]` is at T = origin + (i, j) · step. An axis that is not in use has no step."""

    levels: NDArray[Any]
    origin: Floats
    step: Floats
    period: Floats  # after which it repeats; infinite for a chart that covers all that is needed

    def across_view(self, axis: int) -> tuple[NDArray[np.intp], Floats]:
        """Places in `levels` from one rim of visible space to the other, and their T."""
        step, origin = self.step[axis], self.origin[axis]
        if not step:
            return np.zeros(1, np.intp), np.zeros(1)
        places = np.arange(math.floor((-1 - origin) / step), math.ceil((1 - origin) / step) + 1)
        return places % self.levels.shape[axis], origin + places * step

    def between_samples(self, t: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        places = ((t - self.origin) / self.step).T
        return np.asarray(map_coordinates(self.levels, places, order=1, mode="grid-wrap"))

    def hilltops(self, floor: float) -> tuple[Floats, Floats]:
        """The T and the level of each sample over `floor` that no neighbour tops."""
        from scipy.ndimage import maximum_filter

        wraps = bool(np.isfinite(self.period).all())
        around = maximum_filter(self.levels, 3, mode="wrap" if wraps else "nearest")
        places = np.argwhere((self.levels >= around) & (self.levels > floor))
        return self.origin + places * self.step, self.levels[tuple(places.T)].astype(float)
