"""The least squares behind a fit.

The fields, radii and weights are searched for. For any choice of those, the curves are linear in
their splines' coefficients, and are solved for directly (variable projection).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize

from controller.antenna.columns import Floats, Marks

PLAYS, POINTS = 8, 257
_FINE, _COARSE = 24, 8  # coefficients of the curve, and of each of its terms
_BENDS, _GAPS, _WEIGHTS = slice(0, 6), slice(6, 13), slice(13, 20)
_WARMER, _STARTS, _TRACE, _SIZE = slice(20, 23), slice(23, 25), 25, 26
# In degrees of misfit: the price of leaving evenly spread plays and a straight field by one unit,
# and of a spline's roughness. Each matters only where the samples are silent.
_PRIOR, _THIRD, _SECOND = 0.1, 0.01, 0.002
_STEP = 1e-5
_RANKS = np.linspace(-1, 1, PLAYS)
_SHIFTS = np.array([_RANKS, _RANKS**2, _RANKS == -1], float)  # how the weights may follow warmth


class Series(NamedTuple):
    """Samples in their order, with a row of `scales` for each: 1, and then that of each term."""

    drives: Floats
    delays_deg: Floats
    scales: Floats
    warmth: Floats  # from −1 to 1
    counts: Floats  # how many samples each stands for
    first: bool


class Shape(NamedTuple):
    """Each field has a leading axis of tries."""

    fields: Floats
    radii: Floats
    weights: Floats
    weights_per_warmth: Floats
    trace: Floats
    starts: Floats  # where the plays lie as a part's first run starts, and as its others do

    @classmethod
    def of(cls, tries: Floats) -> "Shape":
        middles = np.linspace(-1, 1, 2 * POINTS - 1)[1::2]
        slopes = np.exp(np.clip(tries[:, _BENDS] @ legendre.legvander(middles, 6).T[1:], -20, 20))
        fields = np.pad(slopes.cumsum(axis=1), [(0, 0), (1, 0)])
        gaps = np.exp(np.minimum(tries[:, _GAPS], 5))
        logits = np.pad(tries[:, _WEIGHTS], [(0, 0), (1, 0)])
        cold, warm = (_shares(logits + way * tries[:, _WARMER] @ _SHIFTS) for way in (-1, 1))
        trace = 0.2 * np.abs(np.tanh(tries[:, _TRACE]))
        cold, warm = (each * (1 - trace[:, None]) for each in (cold, warm))
        return cls(
            fields / fields[:, -1:],
            0.5 * np.tanh(2 * np.pad(gaps.cumsum(axis=1), [(0, 0), (1, 0)])),
            (warm + cold) / 2,
            (warm - cold) / 2,
            trace,
            np.sin(tries[:, _STARTS]),
        )

    def magnetisations(self, series: Sequence[Series]) -> Floats:
        """Tries × samples, with the series one after another."""
        sizes = np.array([len(each.drives) for each in series])
        held = np.arange(sizes.max()) < sizes[:, None]
        drives, warmth = np.zeros((2, *held.shape))
        drives[held], warmth[held] = (
            np.concatenate([getattr(each, name) for each in series])
            for name in ("drives", "warmth")
        )
        grid = np.linspace(0, 1, POINTS)
        fields = np.array([np.interp(drives.T, grid, row) for row in self.fields]).swapaxes(0, 1)
        radii = self.radii[:, None]
        starts = self.starts[:, [int(not each.first) for each in series], None]
        plays = fields[0][..., None] + starts * radii
        weights = np.stack([self.weights, self.weights_per_warmth], axis=-1)
        sums = np.empty((*fields.shape, 2))
        for field, own in zip(fields[..., None], sums, strict=True):
            np.maximum(plays, field - radii, out=plays)
            np.minimum(plays, field + radii, out=plays)
            np.matmul(plays, weights, out=own)
        found = sums[..., 0] + sums[..., 1] * warmth.T[:, None]
        found += self.trace[:, None] * np.concatenate([fields[:1], fields[:-1]])
        return np.asarray(found.transpose(1, 2, 0)[:, held])


class Fit(NamedTuple):
    numbers: Floats
    coefficients: Floats
    cost: float

    @property
    def shape(self) -> Shape:
        return Shape.of(self.numbers[None])

    def curves_deg(self) -> list[Floats]:
        """The curve and each of its terms, at even steps of the magnetisation."""
        places, rest = np.linspace(0, 1, POINTS), self.coefficients[_FINE:].reshape(-1, _COARSE)
        terms = (splines(places, _COARSE) @ each for each in rest)
        return [splines(places, _FINE) @ self.coefficients[:_FINE], *terms]

    def delays_deg(self, series: Sequence[Series]) -> Floats:
        scales = np.vstack([each.scales for each in series])
        return np.asarray(_design(self.shape.magnetisations(series)[0], scales) @ self.coefficients)


class Problem:
    """Only the `used` samples count, though all of them make the history."""

    def __init__(self, series: Sequence[Series], used: Marks | None = None) -> None:
        self._series, self._scales = series, np.vstack([each.scales for each in series])
        self._delays_deg = np.concatenate([each.delays_deg for each in series])
        counts = np.concatenate([each.counts for each in series])
        self._weights = np.sqrt(counts / counts.mean()) * (True if used is None else used)
        self._roughness = _roughness(self._scales.shape[1] - 1)

    def static(self) -> Fit:
        """The best with no memory."""
        numbers = np.zeros(_SIZE)
        numbers[_GAPS] = -30
        return self._fit(numbers)

    def searched(self, *, traces: bool) -> Fit:
        """From a narrow loop and from a wide one."""
        starts = np.zeros((2, _SIZE))
        starts[:, _GAPS], starts[:, _STARTS] = np.log([[0.004], [0.02]]), (0.3, 1.2)
        starts[:, _TRACE] = 0.02 * traces
        rough = (self.refined(each, traces=traces, most=12) for each in starts)
        return self.refined(min(rough, key=lambda fit: fit.cost).numbers, traces=traces)

    def refined(self, numbers: Floats, *, traces: bool, most: int = 60) -> Fit:
        free = np.ones(_SIZE, np.bool_)
        free[_WARMER], free[_TRACE] = self._scales.shape[1] > 1, traces

        def whole(rows: Floats) -> Floats:
            tries = np.tile(numbers, (len(rows), 1))
            tries[:, free] = rows
            return tries

        def slopes(some: Floats) -> Floats:
            misfits = self._misfits(whole(np.vstack([some, some + _STEP * np.eye(len(some))])))[0]
            return np.asarray((misfits[1:] - misfits[0]).T / _STEP)

        def misfit(some: Floats) -> Floats:
            return np.asarray(self._misfits(whole(some[None]))[0][0])

        found = optimize.least_squares(
            misfit,
            numbers[free],
            slopes,
            ftol=1e-4,
            max_nfev=most,
        )
        return self._fit(whole(found.x[None])[0])

    def _fit(self, numbers: Floats) -> Fit:
        misfits, coefficients = self._misfits(numbers[None])
        return Fit(numbers, coefficients[0], float(np.square(misfits).sum()))

    def _misfits(self, tries: Floats) -> tuple[Floats, Floats]:
        misfits, coefficients, rough = [], [], self._roughness
        wanted = self._delays_deg * self._weights
        for magnetisations, own in zip(
            Shape.of(tries).magnetisations(self._series), tries, strict=True
        ):
            design = _design(magnetisations, self._scales) * self._weights[:, None]
            normal = design.T @ design + rough.T @ rough + 1e-12 * np.eye(design.shape[1])
            coefficients.append(found := np.linalg.solve(normal, design.T @ wanted))
            odd = own.copy()
            odd[_GAPS] -= odd[_GAPS].mean()
            misfits.append(np.concatenate([design @ found - wanted, rough @ found, _PRIOR * odd]))
        return np.array(misfits), np.array(coefficients)


def splines(places: Floats, count: int) -> Floats:
    """Places × that many cubic B-splines, which lie evenly from 0 to 1."""
    places = places * (count - 3)
    first = np.clip(places.astype(np.intp), 0, count - 4)
    t, basis = places - first, np.zeros((len(places), count))
    s = 1 - t
    values = s * s * s, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t * t * t
    np.put_along_axis(basis, first[:, None] + np.arange(4), np.column_stack(values) / 6, 1)
    return basis


def _design(magnetisations: Floats, scales: Floats) -> Floats:
    terms = [splines(magnetisations, _COARSE) * scale[:, None] for scale in scales.T[1:]]
    return np.hstack([splines(magnetisations, _FINE), *terms])


def _roughness(terms: int) -> Floats:
    rows, width = [], _FINE + terms * _COARSE
    for start, count in [(0, _FINE), *((_FINE + k * _COARSE, _COARSE) for k in range(terms))]:
        own = np.eye(width)[start : start + count]
        rows += [_THIRD * np.diff(own, 3, axis=0), _SECOND * np.diff(own, 2, axis=0)]
    return np.vstack(rows)


def _shares(logits: Floats) -> Floats:
    sizes = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(sizes / sizes.sum(axis=1, keepdims=True))
