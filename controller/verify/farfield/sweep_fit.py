"""The array that best explains the levels of a sweep, and the beam that its own codes then make.

Each step of a sweep has other codes than the beam that is judged, and a shifter's error depends on
its code. So the fit has two kinds of unknown: each element's fixed phase and level; and errors that
follow the code. Each is held to the size that it usually has, unless the levels show more.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Complexes, Floats
from controller.antenna.words import RADIANS_PER_WORD
from controller.steering.encoder import Codes
from controller.verify.farfield.cuts import reached
from controller.verify.farfield.expected import Expected

_DB = 20 / np.log(10)
# Usual sizes, in radians or nepers: of an element's own error; and across the aperture, by degree.
_OWN_PHASE, _OWN_LEVEL, _SMOOTH = 0.2, 0.12, (0.0, 1.0, 0.2, 0.1)
# Of a shared gain error, and a shared error of a bit; then of a shifter's own gain, and its memory.
_GAIN, _BIT, _SPREAD, _MEMORY, _BITS = 0.02, 0.02, 0.005, 0.005, 4
_SHARES = (0.03, 0.3, 1.0, 3.0)  # of those sizes, that are tried for each of the two pairs
# Power hardly tells a tilt of the levels from a bend of the phases, so whole steps would swing.
_STRIDES = (0.5, 0.4, *[0.3] * 12)
_NOISES_DB, _STEP, _MOST_FITTED = np.geomspace(0.002, 5, 60), 0.05, 300


class Top(NamedTuple):
    place: Floats
    covariance: Floats


class SweepFit:
    """The unknowns are in units of their usual sizes. Places have only the axes that steer."""

    def __init__(self, expected: Expected, codes: Codes, off: Floats) -> None:
        """`off` is roughly how far the beam is from where it is predicted, as a place."""
        self._expected, geometry, reader = expected, expected.geometry, expected.rig.reader
        count, aimed = geometry.count, expected.aim.t
        every = np.vstack([expected.codes, codes])
        turns = reader.delays(every) * RADIANS_PER_WORD
        turns += 2 * np.pi * (geometry.turns(aimed + off * expected.half_t) - geometry.turns(aimed))
        currents = reader.fields(every) * np.exp(-1j * turns)
        self._own, self._swept = (
            currents[0],
            currents[1:] * expected.rig.fields_toward(expected.aim.target),
        )
        own, swept = every[0, :count].astype(np.intp), codes[:, :count].astype(np.intp)
        self._travel = (swept - own) * 2 * np.pi / reader.states
        bits = [(swept >> k & 1) - (own >> k & 1) for k in range(reader.bits)[-_BITS:]]
        self._shared = np.array([_GAIN * self._travel, *(_BIT * each for each in bits)])
        across = geometry.places - geometry.places.mean(axis=1, keepdims=True)
        across = (across / np.maximum(np.abs(across).max(axis=1, keepdims=True), 1e-9))[
            geometry.steers
        ]
        powers = [
            p for p in product(range(len(_SMOOTH)), repeat=len(across)) if 0 < sum(p) < len(_SMOOTH)
        ]
        self._smooth = np.array([_SMOOTH[sum(p)] * np.prod(across.T**p, axis=1) for p in powers])
        self._sizes = [count, count, len(powers), len(powers), 1, len(self._shared), count]
        self._x = np.zeros(sum(self._sizes))

    def fit(self, level_db: Floats, least_noise_db: float) -> None:
        rows = np.linspace(0, len(level_db) - 1, min(len(level_db), _MOST_FITTED)).astype(np.intp)
        level_db = level_db - np.mean(level_db - self.swept_db())
        for share in _STRIDES:
            slopes, by_shifter = self._swept_slopes(rows)
            misses = (level_db - self.swept_db())[rows] + slopes @ self._x
            memory = np.square(_MEMORY * by_shifter).sum(axis=1)
            self._weigh(slopes, memory, misses, np.maximum(_NOISES_DB, least_noise_db))
            self._slopes = slopes
            best = self._usual * (slopes.T @ np.linalg.solve(self._spread, misses))
            self._x += share * (best - self._x)

    def swept_db(self) -> Floats:
        return np.asarray(_DB * np.log(np.abs(self._swept_terms().sum(axis=1)) + 1e-12))

    def own_db(self, directions: Floats) -> Floats:
        """Without the element's pattern."""
        return np.asarray(_DB * np.log(np.abs(self._own_terms(directions).sum(axis=1)) + 1e-12))

    def top(self, near: Floats) -> Top | None:
        """Of the beam's own codes, by Newton's method."""
        expected, steers = self._expected, self._expected.geometry.steers
        steps = _STEP * np.array(list(product((-1, 0, 1), repeat=int(steers.sum()))))
        pairs = np.triu_indices(steps.shape[1])
        quadratic = np.linalg.pinv(
            np.column_stack([steps, steps[:, pairs[0]] * steps[:, pairs[1]], steps[:, 0] ** 0])
        )
        slope, bend = quadratic[: steps.shape[1]], quadratic[steps.shape[1] : -1]
        place, hessian = near.copy(), np.zeros((steps.shape[1],) * 2)
        for _ in range(4):
            places = np.tile(place, (len(steps), 1))
            places[:, steers] += steps
            if np.isnan(directions := reached(expected, places)).any():
                return None
            level_db = self.own_db(directions) + _DB * np.log(
                expected.rig.element.field(directions) + 1e-12
            )
            hessian[pairs] = bend @ level_db
            if np.linalg.eigvalsh(whole := hessian + hessian.T).max() >= 0:
                return None
            place[steers] -= np.linalg.solve(whole, slope @ level_db)
        terms = self._own_terms(directions)
        shares = np.linalg.solve(whole, slope) @ (_DB * terms / terms.sum(axis=1, keepdims=True))
        moves = np.pad(self._fixed_slopes(shares), [(0, 0), (0, sum(self._sizes[-2:]))])
        seen = self._slopes @ moves.T
        memory = self._remembers * expected.rig.feed.carried(shares.imag)
        covariance = np.zeros((2, 2))
        covariance[np.ix_(steers, steers)] = (
            moves @ moves.T - seen.T @ np.linalg.solve(self._spread, seen) + memory @ memory.T
        )
        return Top(place, covariance)

    def _weigh(self, slopes: Floats, memory: Floats, misses: Floats, noises_db: Floats) -> None:
        """Choose the likeliest noise, and sizes of the errors that follow the code."""
        groups = np.split(slopes, np.cumsum(self._sizes)[-3:-1], axis=1)
        fixed, shared, own = (each @ each.T for each in groups)
        tried = []
        for one, other in product(np.square(_SHARES), repeat=2):
            spread = fixed + one * shared + other * (own + np.diag(memory))
            sizes, axes = np.linalg.eigh(spread)
            sizes = np.maximum(sizes, 0) + noises_db[:, None] ** 2
            costs = (np.log(sizes) + (misses @ axes) ** 2 / sizes).sum(axis=1)
            spread += np.eye(len(misses)) * noises_db[costs.argmin()] ** 2
            tried.append((costs.min(), one, other, spread))
        _, one, other, self._spread = min(tried, key=lambda each: each[0])
        self._usual = np.repeat([1.0, one, other], [group.shape[1] for group in groups])
        self._remembers = _MEMORY * other**0.5

    def _parts(self) -> tuple[Complexes, Floats]:
        """Each element's fixed factor, and what the codes add to each shifter in each step."""
        phase, level, bent, shaded, (common,), shared, own = np.split(
            self._x, np.cumsum(self._sizes)[:-1]
        )
        nepers = _OWN_LEVEL * level + shaded @ self._smooth / 4 + common
        extra = np.tensordot(shared, self._shared, 1) + _SPREAD * own * self._travel
        return np.exp(nepers - 1j * (_OWN_PHASE * phase + bent @ self._smooth)), extra

    def _swept_terms(self) -> Complexes:
        factors, extra = self._parts()
        return np.asarray(
            self._swept * factors * np.exp(-1j * self._expected.rig.feed.totals(extra))
        )

    def _own_terms(self, directions: Floats) -> Complexes:
        toward = np.array([self._expected.rig.fields_toward(each) for each in directions])
        return np.asarray(toward * self._own * self._parts()[0])

    def _fixed_slopes(self, shares: Complexes) -> Floats:
        """From each element's share of each field, in dB."""
        by_phase, by_level, smooth = shares.imag, shares.real, self._smooth.T
        own = _OWN_PHASE * by_phase, _OWN_LEVEL * by_level
        return np.column_stack(
            [*own, by_phase @ smooth, by_level @ smooth / 4, by_level.sum(axis=1)]
        )

    def _swept_slopes(self, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        terms = self._swept_terms()[rows]
        shares = _DB * terms / terms.sum(axis=1, keepdims=True)
        by_shifter = self._expected.rig.feed.carried(shares.imag)
        shared, own = (
            (by_shifter * self._shared[:, rows]).sum(axis=2).T,
            by_shifter * self._travel[rows],
        )
        return np.column_stack([self._fixed_slopes(shares), shared, _SPREAD * own]), by_shifter
