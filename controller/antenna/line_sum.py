"""Eq. 1 along one axis, at any number of directions, in N log N time."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.profile import centred

_TERMS = 10


class LineSum:
    """Σ I_m exp(2πj · u · (m − middle)) down axis 0 of `currents`, for u in turns per element.

    An FFT of M ≥ 2N points gives the sum at each u = k / M, and further FFTs give its derivatives
    there. Taylor's series goes on from the nearest k. No element's phase then moves by more than
    π/4, so ten terms leave at most (π/4)¹⁰ / 10! = 2.5e-8 of Σ|I_m|: less than single precision.
    """

    def __init__(self, currents: NDArray[np.complex64]) -> None:
        self._count = len(currents)
        self._size = 1 << (2 * self._count - 1).bit_length()
        term = currents.T.astype(complex, order="C")
        slope = 2j * np.pi * centred(self._count) / self._size
        self._series = np.empty((_TERMS, *term.shape[:-1], self._size), np.complex64)
        for power in range(_TERMS):
            self._series[power] = np.fft.ifft(term, self._size, norm="forward")
            term *= slope / (power + 1)

    def at(self, turns: Floats) -> NDArray[np.complex64]:
        """The sums, with `turns` in place of the currents' first axis."""
        nearest = np.rint(turns * self._size)
        rest = (turns * self._size - nearest).astype(np.float32)
        bins = nearest.astype(np.int64) % self._size
        total = self._series[-1].take(bins, axis=-1)
        for coefficients in self._series[-2::-1]:
            total *= rest
            total += coefficients.take(bins, axis=-1)
        # The FFT counts places from the first element, and the series from the middle.
        to_middle = nearest * ((self._count - 1) / (2 * self._size)) % 1
        return np.asarray((total * np.exp(-2j * np.pi * to_middle)).T, np.complex64)
