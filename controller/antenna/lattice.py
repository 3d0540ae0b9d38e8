"""Elements on some of the sites of a rectangular or triangular lattice, with any weights.

Their pattern repeats exactly. A triangular lattice is every other site of a rectangular one with
half its spacing along y, so one FFT of that finer grid charts either kind.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.antenna.chart import Chart
from controller.antenna.columns import Floats
from controller.antenna.grid import Grid
from controller.antenna.sampling import Phasors
from controller.antenna.scatter import Scatter, Secondaries

_TOP_MISSED = 1.07  # A lobe's top may be this much above the chart's samples.


def places_of(sites: NDArray[np.intp], triangular: bool) -> Floats:
    """Odd rows m of a triangular lattice move half a spacing along +y."""
    m, n = sites
    return np.array([m, n + triangular * (m % 2) / 2])


class Lattice(Scatter):
    """`sites` are 2 × elements: each one's m and n."""

    def __init__(
        self,
        sites: NDArray[np.intp],
        weights: Floats,
        spacing_wavelengths: tuple[float, float],
        triangular: bool,
    ) -> None:
        places = places_of(sites, triangular)
        super().__init__(places, weights, spacing_wavelengths)
        self._fineness = np.array([1, 1 + triangular])
        cells = np.rint(places * self._fineness[:, None]).astype(np.intp)
        self._cells = cells - cells.min(axis=1, keepdims=True)
        nx, ny = (self._cells.max(axis=1) + 1).tolist()
        self._fine = Grid(
            nx, ny, (spacing_wavelengths[0], spacing_wavelengths[1] / (1 + triangular))
        )
        # The pattern repeats with the fine grid's and, if it is triangular, halfway between.
        self._cosets = [0.0, 0.5][: 1 + triangular]

    def scaled(self, ratio: float) -> Self:
        other = super().scaled(ratio)
        other._fine = self._fine.scaled(ratio)
        return other

    def factor(self, terms: Phasors, aimed: Floats, t: Floats) -> Floats:
        return self._fine.factor(self._filled(terms), aimed, t)

    def chart(self, terms: Phasors, aimed: Floats) -> Chart:
        return self._fine.chart(self._filled(terms), aimed)

    def nearest_replica(self, swing: Floats) -> Floats:
        period = self._period * self.swing_per_t
        orders = swing / period
        shifts = [
            (np.rint(orders - coset) + coset) * period * self.steers for coset in self._cosets
        ]
        near, far = swing - shifts[0], swing - shifts[-1]
        sizes = [np.square(each * self.t_per_swing).sum(-1, keepdims=True) for each in (near, far)]
        return np.where(sizes[0] <= sizes[1], near, far)

    def replicas(self, t: Floats, reach: float) -> Floats:
        starts = [t + coset * self._period for coset in self._cosets]
        lobes = np.vstack([*starts[1:], *(self._fine.replicas(each, reach) for each in starts)])
        return lobes.compress(np.hypot(*lobes.T) <= reach, axis=0)

    @property
    def secondaries(self) -> Secondaries:
        """Only the nearest, of which one is in view if any is."""
        orders = np.array([(1, 0), (0, 1), (1, 1), (1, -1)], float)
        orders[2:] *= self._cosets[-1] or 1
        orders = orders[~(orders * ~self.steers).any(axis=1)]
        offsets = np.vstack([orders, -orders]) * self._period
        if not self._surveys:
            design = (self.weights / self.weights.sum()).astype(np.complex64)
            t, levels = self.chart(design, np.zeros(2)).hilltops(0.0)
            apart = np.abs(self.nearest_replica(t * self.swing_per_t)).max(axis=1) > 2
            sidelobe = _TOP_MISSED * float(levels[apart].max(initial=0.0))
            self._surveys[0.0] = Secondaries(offsets, np.ones(len(offsets)), sidelobe)
        return self._surveys[0.0]._replace(offsets=offsets)

    def _filled(self, terms: Phasors) -> Phasors:
        filled = np.zeros(self._fine.shape, np.complex64)
        filled[tuple(self._cells)] = terms
        return filled

    @property
    def _period(self) -> Floats:
        return np.asarray(1 / np.array(self._fine.spacing_wavelengths))
