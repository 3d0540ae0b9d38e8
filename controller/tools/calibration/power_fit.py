"""Each element's field, and one shared gain error, from the power of switched groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from controller.antenna.columns import Complexes, Floats
from controller.tools.calibration.findings import beyond_chance


class Trials(NamedTuple):
    """What rows of states make each shifter do, before any calibration."""

    delays: Floats
    travel: Floats  # what a gain error multiplies
    levels: Floats  # the table's field


class Round(NamedTuple):
    """Group r holds the elements k for which signs[k] · H[r, k] is −1, with H Sylvester's.

    The next three are the `Trials` of the elements at rest, at 90° and at 270°.
    """

    signs: Floats
    delays: Floats
    travel: Floats
    levels: Floats
    power: Floats  # 2 × groups


class Fit(NamedTuple):
    fields: Complexes  # at the probe, before each element's shifter
    gain: float
    misfit: float  # the sum of squares of the relative errors in power
    weight: float  # Noise of unit variance leaves 1 / weight in each part of a field.
    idle: complex = 0j  # the field of the elements that are stuck

    def field_of(self, settings: Trials) -> Complexes:
        turns = settings.levels * np.exp(-1j * (settings.delays + self.gain * settings.travel))
        return np.asarray(self.idle + turns @ self.fields)


def walsh(values: NDArray[np.inexact], size: int) -> Complexes:
    """H · values along the last axis, padded to `size`, in size · log(size) steps."""
    out = np.zeros((*values.shape[:-1], size), complex)
    out[..., : values.shape[-1]] = values
    for bit in range(size.bit_length() - 1):
        pairs = out.reshape(-1, 2, 1 << bit)
        pairs[:, 0], pairs[:, 1] = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
    return out


class PowerModel:
    def __init__(self, rounds: Sequence[Round]) -> None:
        signs, self._delays, self._travel, self._levels, power = map(
            np.array, zip(*rounds, strict=True)
        )
        self._signs, self._count, self._groups = signs[:, None], signs.shape[1], power.shape[2]
        self._power = power / power.mean()
        # A meter's noise is a share of its reading, except in a null.
        self._scale = self._power + 0.02
        self.readings, self.unknowns = power.size, 2 * self._count + 2

    def as_designed(self, design: Complexes) -> Fit:
        """The best that only a common level can do."""
        shape = np.abs(self._fields(design, 0, 0.0)[0]) ** 2 / self._scale
        seen = self._power / self._scale
        level = (shape * seen).sum() / (shape * shape).sum()
        return Fit(design * np.sqrt(level), 0.0, float(np.square(level * shape - seen).sum()), 0.0)

    def fit(self, start: Complexes) -> Fit:
        """A stuck element's field is admitted only on evidence: in a small array it blurs all."""
        x = np.append(np.append(self.as_designed(start).fields, 0).view(float), 0.0)
        plain, misfit = self._descend(x, idle=False)
        free, less = self._descend(plain, idle=True)
        freedom = self.readings - self.unknowns
        stuck = beyond_chance((misfit - less) / 2 / max(less / freedom, 1e-12), 2, freedom)
        x, misfit = (free, less) if stuck else (plain, misfit)
        weight = float((self._power / self._scale**2).sum())
        return Fit(x[:-3].view(complex), float(x[-1]), misfit, weight, complex(*x[-3:-1]))

    def _descend(self, x: Floats, *, idle: bool) -> tuple[Floats, float]:
        def misfit(x: Floats) -> tuple[float, Floats]:
            value, gradient = self._misfit(x)
            gradient[-3:-1] *= idle
            return value, gradient

        found = minimize(
            misfit,
            x,
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 300, "ftol": 1e-12, "gtol": 1e-10, "maxcor": 20},
        )
        return found.x, float(found.fun)

    def _fields(self, fields: Complexes, idle: complex, gain: float) -> tuple[Complexes, Complexes]:
        """The field of each reading, and what each state does to each element's."""
        turns = self._levels * np.exp(-1j * (self._delays + gain * self._travel))
        rest, switched = turns[:, :1] * fields, turns[:, 1:] * fields
        middle = (rest + switched).sum(axis=2, keepdims=True) / 2
        return idle + middle + walsh(self._signs * (rest - switched), self._groups) / 2, turns

    def _misfit(self, x: Floats) -> tuple[float, Floats]:
        """With its gradient. After the fields come that of all stuck elements, and the gain."""
        fields = x[:-3].view(complex)
        total, turns = self._fields(fields, complex(*x[-3:-1]), x[-1])
        errors = (np.abs(total) ** 2 - self._power) / self._scale
        pull = 4 * errors / self._scale * total.conj()
        common = pull.sum(axis=2, keepdims=True)
        apart = self._signs * walsh(pull, self._groups)[..., : self._count]
        at_rest = (common + apart).sum(axis=1, keepdims=True)
        by_state = np.concatenate([at_rest, common - apart], axis=1) * turns / 2
        by_field = np.append(by_state.sum(axis=(0, 1)), common.sum()).conj()
        by_gain = (by_state * self._travel * fields).sum().imag
        return float(np.square(errors).sum()), np.append(by_field.view(float), by_gain)
