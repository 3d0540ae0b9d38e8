"""Where the peak of eq. 1 lies, for errors that leave it near the target.

A tilt is in radians across the whole aperture, along each axis in use. All is real arithmetic,
summed along rows: matrix and complex products may round differently in a batch of another size.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.antenna.aperture import Aperture
from controller.antenna.excitation import RADIANS_PER_WORD, Singles, Words
from controller.antenna.frames import Floats

LOST = 1e3  # The tilt that stands for no peak near the target.


def radians(words: Words) -> Singles:
    return words.view(np.int32).astype(np.float32) * np.float32(RADIANS_PER_WORD)


class Peak(NamedTuple):
    """Each has a leading axis of dwells."""

    terms: Singles  # 2 × elements: eq. 1's real and imaginary parts
    sums: Singles  # 2 × (1 + axes): their sums, then their first moments
    stiffness: Singles  # axes: half the power's curvature
    tilt: Singles  # axes
    power: Singles  # on the target; 1 with no errors
    summit: Singles  # the power at the peak


class Lattice:
    def __init__(self, aperture: Aperture) -> None:
        self.aperture = aperture
        weights = np.outer(*aperture.weights).ravel()
        self.weights = (weights / weights.sum()).astype(np.float32)
        self._counts = np.array(aperture.shape)[aperture.steers]
        places = np.indices(aperture.shape).reshape(2, -1)[aperture.steers]
        self.positions = ((places + 0.5) / self._counts[:, None] - 0.5).astype(np.float32)
        x, y = self.positions[0], self.positions[-1]
        self._basis = [*self.positions, *(self.positions**2), *([] if aperture.linear else [x * y])]

    def peak(self, errors: Words, gains: Singles) -> Peak:
        """One step of Newton's method from the target, which is exact as the tilt goes to 0."""
        count, axes = len(errors), len(self.positions)
        angles, levels = radians(errors).reshape(count, -1), gains.reshape(count, -1) * self.weights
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
        tilt = np.where(found, turned / np.where(found, scale[:, None], 1), np.float32(LOST))
        power = (whole[..., 0] ** 2).sum(1)
        summit = power + (found * tilt * slope).sum(1)
        return Peak(
            terms, sums[..., : 1 + axes], np.where(found, stiffness, 1), tilt, power, summit
        )

    def ramp(self, tilt: Singles) -> Words:
        turns = (tilt[:, :, None] * self.positions).sum(1) / np.float32(RADIANS_PER_WORD)
        return np.asarray(turns, np.int64).astype(np.uint32).reshape(-1, *self.aperture.shape)

    def tilt_of(self, slopes: Words) -> Singles:
        """The tilt of an error in (ψx, ψy)."""
        return np.asarray(radians(slopes)[:, self.aperture.steers] * self._counts, np.float32)

    def arc(self, psi: Words, tilt: Singles) -> Floats:
        """The angle that a tilt moves the beam by, to first order (eq. 37)."""
        d_r = self.aperture.d_r[self.aperture.steers]
        t, moved = radians(psi)[:, self.aperture.steers] / d_r, tilt / (self._counts * d_r)
        outward = (t * moved).sum(1) ** 2 / np.maximum(1 - (t**2).sum(1), 1e-4)
        return np.asarray(np.sqrt((moved**2).sum(1) + outward), np.float64)


lattice_of = lru_cache(maxsize=16)(Lattice)
