"""A first estimate of a beam's swing, and of what each element adds to it, for choosing codes.

It is never a verdict. It has a column for each axis in use. All is real arithmetic, summed along
rows: matrix and complex products may round differently in a batch of another size.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats, Singles
from controller.antenna.geometry import Geometry
from controller.antenna.words import RADIANS_PER_WORD, Words, to_radians

LOST = 1e3  # The swing that stands for no peak near the target.


class Estimate(NamedTuple):
    """Each has a leading axis of dwells."""

    terms: Singles  # 2 × elements: eq. 1's real and imaginary parts
    sums: Singles  # 2 × (1 + axes): their sums, then their first moments
    stiffness: Singles  # axes: half the power's curvature
    swing: Singles  # axes
    power: Singles  # on the target; 1 with no errors
    summit: Singles  # the power at the peak


class Estimator:
    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        weights = geometry.weights
        self.weights = (weights / weights.sum()).astype(np.float32)
        self._counts = geometry.extent[geometry.steers]
        self.positions = (geometry.levers[geometry.steers] / self._counts[:, None]).astype(
            np.float32
        )
        x, y = self.positions[0], self.positions[-1]
        self._basis = [*self.positions, *(self.positions**2), *([] if geometry.linear else [x * y])]

    def estimate(self, errors: Words, gains: Singles) -> Estimate:
        """One step of Newton's method from the target, which is exact as the swing goes to 0."""
        axes = len(self.positions)
        angles, levels = to_radians(errors), gains * self.weights
        terms = np.stack([levels * np.cos(angles), levels * np.sin(angles)], 1)
        sums = np.stack([terms.sum(-1), *((terms * each).sum(-1) for each in self._basis)], -1)
        whole, first, second = sums[..., :1], sums[..., 1 : 1 + axes], sums[..., 1 + axes :]
        slope = whole[:, 0] * first[:, 1] - whole[:, 1] * first[:, 0]
        stiffness = (whole * second[..., :axes] - first**2).sum(1)
        turned, scale = slope, stiffness[:, 0]
        if axes == 2:
            skew = (whole[..., 0] * second[..., 2] - first[..., 0] * first[..., 1]).sum(1)
            turned = slope * stiffness[:, ::-1] - slope[:, ::-1] * skew[:, None]
            scale = stiffness[:, 0] * stiffness[:, 1] - skew**2
        found = ((scale > 1e-20) & (stiffness[:, 0] > 0))[:, None]
        swing = np.where(found, turned / np.where(found, scale[:, None], 1), np.float32(LOST))
        power = (whole[..., 0] ** 2).sum(1)
        summit = power + (found * swing * slope).sum(1)
        return Estimate(
            terms, sums[..., : 1 + axes], np.where(found, stiffness, 1), swing, power, summit
        )

    def ramp(self, swing: Singles) -> Words:
        turns = (swing[:, :, None] * self.positions).sum(1) / np.float32(RADIANS_PER_WORD)
        return np.asarray(turns, np.int64).astype(np.uint32)

    def swing_of(self, slopes: Words) -> Singles:
        """The swing of an error in (ψx, ψy)."""
        return np.asarray(to_radians(slopes)[:, self.geometry.steers] * self._counts, np.float32)

    def arc(self, psi: Words, swing: Singles) -> Floats:
        """The angle that a swing moves the beam by, to first order (eq. 37)."""
        d_r = self.geometry.d_r[self.geometry.steers]
        t, moved = to_radians(psi)[:, self.geometry.steers] / d_r, swing / (self._counts * d_r)
        outward = (t * moved).sum(1) ** 2 / np.maximum(1 - (t**2).sum(1), 1e-4)
        return np.asarray(np.sqrt((moved**2).sum(1) + outward), np.float64)


estimator_of = lru_cache(maxsize=16)(Estimator)
