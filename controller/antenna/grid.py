"""A rectangular lattice with a separable taper, on which eq. 1 is two thin matrix products."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.chart import Chart
from controller.antenna.columns import Column, Floats, Singles, across, parts
from controller.antenna.geometry import RIM, Geometry, Sums
from controller.antenna.profile import Profile, centred
from controller.antenna.sampling import Phasors, angles_of, phasors
from controller.antenna.tapers import Taper, taper_weights
from controller.antenna.words import Words, to_words

_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))  # of x and y, in the order of `Sums`
_OVERSAMPLING = 4
_FEW = 512  # Up to so many elements, one product over them all is quicker than two.
_MOST_TERMS = 1 << 20  # along one axis, in memory at once
_MOST_SAMPLES = 1 << 22


def advances(turns: Floats, places: NDArray[Any]) -> Phasors:
    """exp(2πj · turns · place), for each of the turns at each of the places."""
    return phasors(turns[:, None] * places)


@dataclass(frozen=True)
class Grid(Geometry):
    """Element (m, n) is number m·ny + n."""

    nx: int
    ny: int
    spacing_wavelengths: tuple[float, float] = (0.5, 0.5)
    taper: Taper = "uniform"
    sidelobe_db: float = 30.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.nx, self.ny

    @cached_property
    def tapers(self) -> tuple[Floats, Floats]:
        """The weights along x and along y."""
        x, y = (taper_weights(count, self.taper, self.sidelobe_db) for count in self.shape)
        return x, y

    @cached_property
    def places(self) -> Floats:
        return np.array([np.repeat(centred(self.nx), self.ny), np.tile(centred(self.ny), self.nx)])

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(np.outer(*self.tapers), float).ravel()

    @cached_property
    def extent(self) -> Floats:
        return np.array(self.shape, float)

    def profile(self, axis: int) -> Profile:
        return Profile.even(self.tapers[axis], self.spacing_wavelengths[axis])

    def delays(self, t: Floats) -> Words:
        (x, y), (along_x, along_y) = parts(t), parts(self.d_r)
        return self._ramp(x * along_x, y * along_y)

    def plane(self, swing: Floats, centre: Column) -> Words:
        x, y = parts(swing)
        x, y = x / self.nx, y / self.ny
        return self._ramp(x, y, centre - (x * (self.nx - 1) + y * (self.ny - 1)) / 2)

    def _ramp(self, psi_x: Column, psi_y: Column, first: Column = 0.0) -> Words:
        """In integers, as a device makes it."""
        x, y, start = to_words(psi_x), to_words(psi_y), to_words(first)
        if type(psi_x) is not np.ndarray and self.count <= _FEW:
            lone: Words = np.array((x, y, start), np.uint32).dot(self._indices)
            return lone
        m, n, _ = self._indices
        down, along = m[:: self.ny] * across(x) + across(start), n[: self.ny] * across(y)
        words: Words = down.repeat(self.ny, axis=-1)
        words += along[..., None, :].repeat(self.nx, axis=-2).reshape(words.shape)
        return words

    def weigh(self, values: Singles) -> Sums:
        if self.count <= _FEW:
            if values.ndim == 2:
                return parts(values.dot(self._basis).ravel())
            sums = values @ self._basis
            return parts(sums.reshape(*sums.shape[:-2], -1))
        *dwells, count, _ = values.shape
        down, along = self._powers
        columns = down @ values.reshape(*dwells, count, self.nx, self.ny)
        sums = columns.reshape(*dwells, count * 4, self.ny) @ along
        every = parts(sums.reshape(*dwells, count * 16))
        return [every[first + 4 * p + q] for first in range(0, 16 * count, 16) for p, q in _POWERS]

    def moments(self, currents: Singles, swing: Floats) -> Sums:
        dwells, nx = currents.shape[:-2], self.nx
        to_turns, powers = self._both_axes
        angle = angles_of(swing @ to_turns)
        waves = np.empty((*dwells, 2, 1, nx + self.ny), np.float32)
        np.cos(angle, waves[..., 0, 0, :])
        np.sin(angle, waves[..., 1, 0, :])
        steered = (waves * powers).reshape(*dwells, 6, -1)
        rows = currents.reshape(*dwells, 2 * nx, self.ny) @ steered[..., nx:].swapaxes(-1, -2)
        sums = steered[..., None, :, :nx] @ rows.reshape(*dwells, 2, nx, 6)
        return parts((sums.reshape(*dwells, 1, 72) @ _PRODUCTS)[..., 0, :])

    def rough_swing(self, currents: Singles) -> Floats:
        """From the mean step of phase between neighbours."""
        terms = self.terms(currents)
        conjugates, flat = terms.conj(), (*terms.shape[:-2], -1)
        # Multiplying by a temporary would let numpy swap the factors in large batches, which rounds
        # differently, and a result must not depend on its batch.
        down = (terms[..., :-1, :] * conjugates[..., 1:, :]).reshape(flat).sum(axis=-1)
        along = (terms[..., :-1] * conjugates[..., 1:]).reshape(flat).sum(axis=-1)
        swing: Floats = np.angle(np.stack([down, along], axis=-1).astype(complex)) * self.extent
        return swing

    def survey(self, currents: Singles, share: float) -> Floats:
        sizes = np.where(self.steers, np.array(self.shape) * _OVERSAMPLING, 1)
        levels = np.abs(np.fft.ifft2(self.terms(currents), tuple(sizes)))
        # The samples miss a uniform lobe's top by at most 5 %.
        p, q = np.nonzero(levels >= 0.88 * share * levels.max())
        tops = np.ones(len(p), bool)
        for dp, dq in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            tops &= levels[p, q] >= levels[(p + dp) % sizes[0], (q + dq) % sizes[1]]
        p, q = p[tops], q[tops]
        swings = self.nearest_replica(np.stack([p, q], axis=1) * 2 * np.pi * self.extent / sizes)
        heights = np.round(levels[p, q] / levels.max(), 5)
        return np.asarray(swings[np.lexsort((np.abs(swings).sum(axis=1), -heights))])

    def nearest_replica(self, swing: Floats) -> Floats:
        period = 2 * np.pi * self.extent
        nearest: Floats = swing - period * np.rint(swing / period)
        return nearest

    def replicas(self, t: Floats, reach: float) -> Floats:
        spacing = np.array(self.spacing_wavelengths)
        most = np.ceil((reach + np.abs(t)) * spacing).astype(int) * self.steers
        orders = np.mgrid[-most[0] : most[0] + 1, -most[1] : most[1] + 1].reshape(2, -1).T
        lobes: Floats = t + orders[orders.any(axis=1)] / spacing
        return lobes.compress(np.hypot(*lobes.T) <= reach, axis=0)

    def grating_lobe_in_view(self, t: Floats, beyond: float = RIM) -> Column:
        (x, y), (dx, dy), rim = parts(t), self.spacing_wavelengths, (1 + beyond) ** 2
        # The nearest to the origin lies one period inward along x, along y, or along both.
        p = abs(x) - (1 / dx if self.nx > 1 else np.inf)
        q = abs(y) - (1 / dy if self.ny > 1 else np.inf)
        return (p * p + y * y <= rim) | (x * x + q * q <= rim) | (p * p + q * q <= rim)

    @property
    def skirt(self) -> tuple[float, float]:
        nulls, level = _skirt(self.shape, self.taper, self.sidelobe_db)
        return math.hypot(*np.divide(nulls, self.spacing_wavelengths)), level

    def factor(self, terms: Phasors, aimed: Floats, t: Floats) -> Floats:
        if len(t) > 1 and len(t) * max(self.shape) > _MOST_TERMS:
            return np.concatenate(
                [self.factor(terms, aimed, half) for half in np.array_split(t, 2)]
            )
        axes = zip((t - aimed).T, self.spacing_wavelengths, self.shape, strict=True)
        down, along = (advances(tau * spacing, centred(count)) for tau, spacing, count in axes)
        return np.asarray(np.abs(((down @ terms) * along).sum(axis=1)), float)

    def chart(self, terms: Phasors, aimed: Floats) -> Chart:
        """One period, with enough samples across the view to show an element's pattern too."""
        from scipy import fft

        per_lobe = 16 if self.linear else 8 if self.count <= 128**2 else 5
        # Beside a very long axis, a short one goes without its extra samples.
        most = _MOST_SAMPLES // (per_lobe * max(self.shape))
        sizes = [
            fft.next_fast_len(max(per_lobe * count, min(math.ceil(24 / spacing), most)))
            if count > 1
            else 1
            for count, spacing in zip(self.shape, self.spacing_wavelengths, strict=True)
        ]
        period = 1 / np.array(self.spacing_wavelengths)
        levels = np.abs(fft.ifft2(terms, sizes, norm="forward"))
        return Chart(levels, aimed, self.steers * period / sizes, period)

    def terms(self, currents: Singles) -> Phasors:
        """As nx × ny, for any number of apertures."""
        terms = np.empty(currents[..., 0, :].shape, np.complex64)
        terms.real, terms.imag = currents[..., 0, :], currents[..., 1, :]
        terms *= self.weights.astype(np.float32)
        return terms.reshape(*terms.shape[:-1], *self.shape)

    @cached_property
    def _indices(self) -> Words:
        """Rows of m, of n, and of ones."""
        m, n = np.indices(self.shape, np.uint32).reshape(2, -1)
        return np.array([m, n, np.ones_like(m)])

    @cached_property
    def _basis(self) -> Singles:
        x, y = self.places / self.extent[:, None]
        return np.array([self.weights * x**p * y**q for p, q in _POWERS], np.float32).T

    @cached_property
    def _powers(self) -> tuple[Singles, Singles]:
        """The taper times 1, x, x² and x³, as rows; and the same along y, as columns.

        The last is not needed, but a matrix product is quicker with four than with three.
        """
        x, y = (
            (taper * (centred(len(taper)) / len(taper)) ** [[0], [1], [2], [3]]).astype(np.float32)
            for taper in self.tapers
        )
        return x, np.ascontiguousarray(y.T)

    @cached_property
    def _both_axes(self) -> tuple[Floats, Singles]:
        """With the places along y after those along x: the turns of a unit swing, and `_powers`."""
        to_turns = np.zeros((2, self.nx + self.ny))
        to_turns[0, : self.nx] = centred(self.nx) / self.nx / (2 * np.pi)
        to_turns[1, self.nx :] = centred(self.ny) / self.ny / (2 * np.pi)
        return to_turns, np.hstack([self._powers[0], self._powers[1].T])[:3]


@lru_cache(maxsize=16)
def _skirt(shape: tuple[int, int], taper: Taper, sidelobe_db: float) -> tuple[list[float], float]:
    """The first null along each axis, in turns between neighbours; and the highest field beyond."""
    nulls, levels = [0.0, 0.0], [0.0]
    for axis, count in enumerate(shape):
        if count > 1:
            weights, size = taper_weights(count, taper, sidelobe_db), 16 * count
            field = np.abs(np.fft.rfft(weights, size)) / weights.sum()
            null = int(np.append(np.diff(field) > 0, True).argmax())
            nulls[axis] = (null + 1) / size
            levels.append(1.05 * float(field[null:].max()))
    return nulls, max(levels)


def _products() -> Floats:
    """Multiplies out (real + j·imaginary)(cos + j·sin along x)(cos + j·sin along y)."""
    table = np.zeros((2, 2, 3, 2, 3, 2, 6))
    for part, down, along in product((0, 1), repeat=3):
        quarter_turns = part + down + along
        for place, (p, q) in enumerate(_POWERS):
            table[part, down, p, along, q, quarter_turns % 2, place] = (-1) ** (quarter_turns // 2)
    return table.reshape(72, 12)


_PRODUCTS = _products()
