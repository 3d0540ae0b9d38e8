"""A series or hybrid feed's errors, from the power of beams with random codes.

A shifter's error falls on every element after it, so errors that a parallel feed hides add up. The
fit therefore has each element's field; a curve and bit errors that all shifters share; and a gain
error for each. Random beams need no focus to start from: the array's fields are, roughly, the
direction in which the strong readings' settings agree.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import cho_factor, cho_solve, eigh

from controller.antenna.columns import Complexes, Floats
from controller.steering.response import States
from controller.tools.calibration.findings import stored
from controller.tools.calibration.switchboard import Switchboard

_DEGREES, _BITS, _KNOTS = (2, 3, 4), 6, 33  # the shared curve's terms, and how it is filed
_WIDEST_GAIN = 0.25
# The sizes that are to be expected: of a shared term in radians, and of a shifter's own gain error.
_USUAL_SHARED, _USUAL_OWN = 0.05, 0.01
_FINEST, _STEPS = 1e-5, 40


class ChainFit(NamedTuple):
    fields: Complexes  # at the probe, with no delay from any shifter
    shifters: dict[str, Any]  # the calibration file's keys for them
    misfit: float  # the sum of squares of the errors in field, whose rms is 1
    freedom: int
    sigma: float  # of each part of a field


class ChainModel:
    """Its unknowns are the fields' two parts, the gain, the shared terms, and the own gains."""

    def __init__(self, board: Switchboard, states: States, level_db: Floats) -> None:
        self._board, self._states, self._count = board, states, states.shape[1]
        power = 10 ** ((level_db - level_db.max()) / 10)
        self._seen = np.sqrt(power / power.mean())
        delays, self._travel, levels = board.settings(states)
        self._turns, self._own = levels * np.exp(-1j * delays), board.travel(states)
        codes, top = np.arange(board.response.states), board.response.states - 1
        self._low_bit = max(0, top.bit_length() - _BITS)
        bends = legendre.legvander(2 * codes / top - 1, _DEGREES[-1]).T[list(_DEGREES)]
        bits = codes >> np.arange(self._low_bit, top.bit_length())[:, None] & 1
        self._terms = np.vstack([bends, bits - 0.5])

    def misfit_of(self, fields: Complexes) -> float:
        """With perfect shifters, at the best common level."""
        shape = np.abs(self._turns @ fields)
        return float(np.square(shape * (shape @ self._seen) / (shape @ shape) - self._seen).sum())

    def fit(self) -> ChainFit:
        spread = float((self._travel - self._travel.mean(axis=1, keepdims=True)).std(axis=0).max())
        gains = np.linspace(-1, 1, 3 + 2 * int(_WIDEST_GAIN * spread / 0.5)) * _WIDEST_GAIN
        # Few readings leave the best start in doubt, and are quick to fit again.
        starts = sorted(map(self._start, gains), key=lambda start: -start[0])
        tried = [self._descended(x) for _, x in starts[: 5 if self._count <= 64 else 1]]
        x, misfit, normal = min(tried, key=lambda each: each[1])
        freedom = len(self._seen) - len(x)
        sigma = np.sqrt(
            max(misfit / freedom, _FINEST**2) / normal.diagonal()[: 2 * self._count].mean()
        )
        return ChainFit(self._parts(x)[0], self._keys(x), misfit, freedom, float(sigma))

    def _parts(self, x: Floats) -> tuple[Complexes, float, Floats, Floats]:
        fields, (gain,), shared, own = np.split(
            x, 2 * self._count + np.array([0, 1, 1 + len(self._terms)])
        )
        return fields.view(complex), gain, shared, own

    def _start(self, gain: float) -> tuple[float, Floats]:
        """How clearly the readings show any fields at that gain, and the unknowns with those."""
        turns, power = self._turns * np.exp(-1j * gain * self._travel), self._seen**2
        weights = (power - 1) / (power + np.sqrt(len(power) / self._count) - 1)
        (clarity,), vectors = eigh(
            (turns.conj().T * weights) @ turns, subset_by_index=[self._count - 1] * 2
        )
        fields = vectors[:, 0] / np.sqrt(np.square(np.abs(turns @ vectors[:, 0])).mean())
        rest = np.zeros(len(self._terms) + self._count)
        return float(clarity), np.concatenate(
            [np.ascontiguousarray(fields).view(float), [gain], rest]
        )

    def _descended(self, x: Floats) -> tuple[Floats, float, Floats]:
        """By Levenberg and Marquardt. Gives the unknowns, their misfit, and the normal matrix."""
        usual = np.repeat(
            [1e3, _USUAL_SHARED, _USUAL_OWN], [2 * self._count + 1, len(self._terms), self._count]
        )
        damping, errors = 1e-3, self._errors(x)
        for _ in range(_STEPS):
            slopes = self._slopes(x)
            # While the fit is poor, the shifters' terms are held all the more tightly.
            normal, held = slopes.T @ slopes, max(np.square(errors).mean(), _FINEST**2) / usual**2
            cost, pull = errors @ errors + held @ x**2, slopes.T @ errors + held * x
            while damping < 1e3:
                damped = normal + np.diag(held + damping * normal.diagonal())
                tried = x - cho_solve(cho_factor(damped), pull)
                missed = self._errors(tried)
                if (gained := cost - missed @ missed - held @ tried**2) > 0:
                    break
                damping *= 10
            else:
                break
            x, errors, damping = tried, missed, max(damping / 10, 1e-10)
            if gained < 1e-4 * cost:
                break
        return x, float(errors @ errors), normal

    def _waves(self, x: Floats) -> tuple[Complexes, Complexes]:
        """The fields, and what each beam's shifters do to each."""
        fields, gain, shared, own = self._parts(x)
        extra = (shared @ self._terms)[self._states] + (gain + own) * self._own
        return fields, self._turns * np.exp(-1j * self._board.feed.totals(extra))

    def _errors(self, x: Floats) -> Floats:
        fields, turns = self._waves(x)
        return np.asarray(np.abs(turns @ fields) - self._seen)

    def _slopes(self, x: Floats) -> Floats:
        fields, turns = self._waves(x)
        turns *= np.exp(-1j * np.angle(turns @ fields))[:, None]
        by_shifter = self._board.feed.carried((turns * fields).imag)
        by_own = by_shifter * self._own
        by_shared = [(by_shifter * term[self._states]).sum(axis=1) for term in self._terms]
        return np.column_stack([turns.conj().view(float), by_own.sum(axis=1), *by_shared, by_own])

    def _keys(self, x: Floats) -> dict[str, Any]:
        _, gain, shared, own = self._parts(x)
        bends, bits = np.split(shared, [len(_DEGREES)])
        knots = np.unique(np.linspace(0, self._terms.shape[1] - 1, _KNOTS).round().astype(np.intp))
        curves = own * self._board.travel(np.tile(knots[:, None], self._count))
        curves += (bends @ self._terms[: len(_DEGREES), knots] - bits.sum() / 2)[:, None]
        return {
            "gain": round(float(np.clip(gain, -1, 1)), 6),
            "knots": knots.tolist(),
            "curves_deg": stored(curves.T),
            "bits_deg": stored(np.pad(bits, (self._low_bit, 0))[None]),
        }
