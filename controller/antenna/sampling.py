"""Eq. 1 on an even grid of directions, for elements that lie anywhere, in N log N time.

This is a non-uniform FFT. Each term is spread over a few cells of a lattice with a Kaiser-Bessel
kernel, the lattice is transformed, and the kernel's own transform is divided out.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats, Singles

Phasors = NDArray[np.complex64]

_TURN = np.array(2 * np.pi, np.float32)
_WIDTH = 6  # cells under the kernel, which leaves errors of about 1e-5 of Σ|I|
_BETA = 2.3 * _WIDTH
_TILE = 1024  # samples along each axis at a time, which bounds the memory


def angles_of(turns: Floats) -> Singles:
    """In radians. Whole turns go first, so that single precision holds on a long array."""
    angle = (turns - np.rint(turns)).astype(np.float32)
    angle *= _TURN
    return angle


def phasors(turns: Floats) -> Phasors:
    """exp(2πj · turns)."""
    angle = angles_of(turns)
    waves = np.empty(angle.shape, np.complex64)
    waves.real, waves.imag = np.cos(angle), np.sin(angle)
    return waves


class Sampler:
    """For elements at `positions`, 2 × N in wavelengths, and a grid of `counts` by `step` in T."""

    def __init__(self, positions: Floats, step: Floats, counts: tuple[int, int]) -> None:
        from scipy import sparse

        self._positions, self._step, self._counts = positions, step, counts
        most = _TILE if min(counts) > 1 else _TILE**2
        self._tile = [math.ceil(count / math.ceil(count / most)) for count in counts]
        (rows, down, self._x), (columns, along, self._y) = map(
            _axis, positions * step[:, None], self._tile
        )
        self._cells = self._x[2], self._y[2]
        cells = rows[:, :, None] * self._cells[1] + columns[:, None, :]
        shares = down[:, :, None] * along[:, None, :]
        starts = np.arange(len(cells) + 1) * cells[0].size
        shape = math.prod(self._cells), len(cells)
        self._spread = sparse.csc_array((shares.ravel(), cells.ravel(), starts), shape)

    def fields(self, currents: Phasors, origin: Floats) -> Phasors:
        """Σ current · exp(2πj · position · T), at [i, j] for T = origin + (i, j) · step."""
        from scipy import fft

        (rows, down, _), (columns, along, _) = self._x, self._y
        fields = np.empty(self._counts, np.complex64)
        for i, j in product(*map(range, (0, 0), self._counts, self._tile)):
            middle = origin + (np.array([i, j]) + np.array(self._tile) // 2) * self._step
            turned = currents * phasors(middle @ self._positions)
            cells = self._spread @ turned.view(np.float32).reshape(-1, 2)
            sums = fft.ifft(cells.view(np.complex64).reshape(self._cells), norm="forward")
            sums = fft.ifft(sums[:, columns] * along, axis=0, norm="forward")[rows] * down[:, None]
            tile = fields[i : i + len(rows), j : j + len(columns)]
            tile[:] = sums[: tile.shape[0], : tile.shape[1]]
        return fields


def _axis(turns: Floats, count: int) -> tuple[NDArray[Any], NDArray[Any], tuple[Any, Any, int]]:
    """Each element's cells and its shares of them; each sample's bin and scale; and the cells."""
    from scipy import fft, special

    if count == 1:
        ones = np.ones((len(turns), 1), np.float32)
        return np.zeros(ones.shape, np.int32), ones, (np.zeros(1, np.intp), ones[0], 1)
    size = int(fft.next_fast_len(max(2 * count, 2 * _WIDTH)))
    places = (turns % 1 * size)[:, None]
    cells = np.ceil(places - _WIDTH / 2) + np.arange(_WIDTH)
    depth = np.sqrt(np.maximum(1 - (2 * (cells - places) / _WIDTH) ** 2, 0))
    bins = np.arange(count) - count // 2
    root = np.sqrt(_BETA**2 - (np.pi * _WIDTH * bins / size) ** 2)
    scale = special.i0(_BETA) * root / (_WIDTH * np.sinh(root))
    shares = (special.i0(_BETA * depth) / special.i0(_BETA)).astype(np.float32)
    return (cells % size).astype(np.int32), shares, (bins % size, scale.astype(np.float32), size)
