"""An array as seen along one axis: the line of eq. 20."""

from typing import NamedTuple, Self

import numpy as np

from controller.antenna.columns import Floats


def centred(count: int) -> Floats:
    """Places along a row, in spacings from its middle."""
    return np.arange(count, dtype=float) - (count - 1) / 2


class Profile(NamedTuple):
    weights: Floats
    places: Floats  # rising, in spacings from the weights' centre
    spacing_wavelengths: float

    @classmethod
    def even(cls, weights: Floats, spacing_wavelengths: float = 1.0) -> Self:
        """A row of elements with an even taper."""
        return cls(weights, centred(len(weights)), spacing_wavelengths)

    @property
    def length(self) -> float:
        """In spacings, with half of one beyond each end."""
        return float(self.places[-1] - self.places[0] + 1)

    @property
    def mean_square(self) -> float:
        """Of the places, weighted."""
        return float(self.weights @ self.places**2 / self.weights.sum())

    def field(self, tau: float) -> complex:
        """Eq. 20 over its peak. It is real if the taper is even."""
        phases = 2 * np.pi * self.spacing_wavelengths * tau * self.places
        parts = self.weights @ np.cos(phases), self.weights @ np.sin(phases)
        return complex(*parts) / float(self.weights.sum())
