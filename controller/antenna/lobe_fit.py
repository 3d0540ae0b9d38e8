"""The top of a lobe, from noisy samples of its level along a line or across a plane.

The level in dB is fitted by a polynomial, in half-widths from the top. Its terms past the square
say how lopsided the lobe is, or how unlike a Gaussian. They are held to the size that real lobes
have unless the samples show more, so that few or noisy samples still give a top, and its doubt.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats

HALF_POWER_DB = 10 * math.log10(2)
_USUAL_DB = (1e3, 1e3, 1e3, 0.13, 0.3, 0.035, 0.04)  # the size of a term of each degree
_USUAL_SKEW_DB = _USUAL_STEP_DB = 1.0  # of the term in x·y; and between two runs of samples
_ASSUMED_NOISE_DB, _FINEST_DB = 0.5, 1e-3
_LEAST_DEGREE = 4
_STRIDES = (1.0,) * 6 + (0.4,) * 6  # Whole steps can swing between two fits for ever.
_FEW = 2.0  # With fewer samples to spare, their scatter says little of the noise.


class Lobe(NamedTuple):
    top: Floats
    half: Floats  # along each axis: where the square term alone would halve the power
    covariance: Floats  # of the top. It is widened for how well the noise is known.
    noise_db: float
    powers: NDArray[np.intp]  # terms × axes
    terms: Floats

    @property
    def top_db(self) -> float:
        return float(self.terms[0])

    def level_db(self, points: Floats) -> Floats:
        return _basis((points - self.top) / self.half, self.powers) @ self.terms


def fit_lobe(
    points: Floats, level_db: Floats, noise_db: float | None, second: Floats | None = None
) -> Lobe | None:
    """For samples × axes, sorted if they are on a line. None if they have no top among them.

    `second` is 1 for those of another run, which may be on a scale of its own.
    """
    axes = points.shape[1]
    degree = len(_USUAL_DB) - 1
    if axes == 1 and noise_db is None:  # Some samples must be left over, to show the noise.
        degree = int(np.clip(len(points) - 5, _LEAST_DEGREE, degree))
    every = product(range(degree + 1), repeat=axes)
    powers = np.array(sorted((each for each in every if sum(each) <= degree), key=sum))
    usual = np.array([_USUAL_SKEW_DB if [*p] == [1, 1] else _USUAL_DB[p.sum()] for p in powers])
    top, half = points[level_db.argmax()], np.ptp(points, axis=0) / 2.5
    if len(np.unique(points, axis=0)) <= 2 * axes or not half.all():
        return None
    runs, usual = (
        np.zeros(len(points)) if second is None else second,
        np.append(usual, _USUAL_STEP_DB),
    )
    for stride in _STRIDES:
        basis = np.column_stack([_basis((points - top) / half, powers), runs])
        terms, covariance, sigma = _solved(basis, level_db, usual, noise_db, in_order=axes == 1)
        slopes = [_place(powers, unit) for unit in np.eye(axes, dtype=int)]
        bends = np.array([[_place(powers, a + b) for b in powers[slopes]] for a in powers[slopes]])
        hessian = terms[bends] * (1 + np.eye(axes))
        if np.linalg.eigvalsh(hessian).max() >= 0:
            return None
        inverse = np.linalg.inv(hessian)
        step, scale = -inverse @ terms[slopes], np.sqrt(-2 * HALF_POWER_DB / hessian.diagonal())
        doubt = inverse @ covariance[np.ix_(slopes, slopes)] @ inverse * np.outer(half, half)
        lobe = Lobe(top + step * half, half, doubt, sigma, powers, terms[:-1])
        if np.abs(step).max() < 1e-4 and np.abs(scale - 1).max() < 0.05:
            break
        top, half = (
            top + stride * np.clip(step, -1, 1) * half,
            half * np.clip(scale, 0.5, 2) ** stride,
        )
    inside = (points.min(axis=0) < lobe.top) & (lobe.top < points.max(axis=0))
    return lobe if inside.all() and np.abs(step).max() < 0.02 else None


def _basis(points: Floats, powers: NDArray[np.intp]) -> Floats:
    return np.asarray(np.prod(points[:, None, :] ** powers, axis=2))


def _place(powers: NDArray[np.intp], wanted: NDArray[np.intp]) -> int:
    return int((powers == wanted).all(axis=1).argmax())


def _solved(
    basis: Floats, level_db: Floats, usual: Floats, stated_db: float | None, *, in_order: bool
) -> tuple[Floats, Floats, float]:
    """The terms, their covariance, and the noise of one sample."""
    from scipy.special import stdtrit

    gram, offset_db = basis.T @ basis, float(level_db.max())
    sigma, sizes, alike = stated_db or 0.05, 5 * usual, 1.0
    for turn in range(5):
        noise = sigma**2 * alike
        covariance = np.linalg.inv(gram / noise + np.diag(sizes**-2.0))
        terms = covariance @ (basis.T @ (level_db - offset_db)) / noise
        misses = level_db - offset_db - basis @ terms
        settled = 1 - covariance.diagonal() / sizes**2  # how far the samples decide each term
        spare = max(len(level_db) - float(settled.sum()), 1e-6)
        sigma = max(math.sqrt(misses @ misses / max(spare, 1.0)), _FINEST_DB)
        if stated_db is not None and (spare < _FEW or sigma < 1.5 * stated_db):
            sigma, spare = max(sigma, stated_db) if spare < _FEW else stated_db, math.inf
        elif spare < _FEW:
            sigma, spare = max(sigma, _ASSUMED_NOISE_DB), math.inf
        alike = _alike(misses) if in_order else 1.0
        if turn == 2:
            sizes = np.hypot(usual, terms * (terms**2 > 4 * covariance.diagonal()))
    terms[0] += offset_db
    # So that two of its standard deviations hold the truth as often as two true ones would.
    widening = float(stdtrit(min(max(spare / alike, _FEW), 1e6), 0.97725)) / 2
    return terms, covariance * widening**2 * sigma**2 * alike / noise, sigma


def _alike(misses: Floats) -> float:
    """How many samples count as one, where a ripple makes neighbours miss the fit alike."""
    likeness = float(misses[1:] @ misses[:-1]) / (float(misses @ misses) + 1e-30)
    if likeness < 1.5 / math.sqrt(len(misses)):
        return 1.0
    return min((1 + likeness) / (1 - likeness + 1e-9), len(misses) / 4)
