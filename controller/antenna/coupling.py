"""Embedded element patterns: what each element radiates when it alone is driven, among the others.

Their weighted sum is the field of the coupled array. Each is split into the pattern of the mean
element, which is an `Element` as any other, and its own complex ratio to that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from controller.antenna.chart import Chart
from controller.antenna.columns import Column, Complexes, Floats, Singles
from controller.antenna.geometry import Geometry, within
from controller.antenna.sampling import Phasors, phasors

_MOST_TERMS = 1 << 20  # directions times elements, in memory at once
_MOST_KEPT = 1 << 24
_FAINTEST = 1e-4
_NEAR_THE_RIM = np.radians(80.0)


class Surface(Protocol):
    """Samples over direction, interpolated."""

    def __call__(self, direction: Floats) -> Floats:
        """With the samples' values along a last axis."""

    def lacks(self, direction: Floats) -> Column: ...


class Embedded:
    """`fields` are directions × elements, with each element's position taken out of its phase."""

    pulls = True

    def __init__(self, fields: Complexes, surface: Callable[[Floats], Surface]) -> None:
        sizes = np.sqrt(np.square(np.abs(fields)).mean(axis=1, keepdims=True))
        # A phase that all share moves no beam. It turns quickly if the file's origin is far away.
        own = np.exp(-1j * np.angle(fields.T @ fields[:, np.abs(fields).sum(0).argmax()].conj()))
        fields = fields * np.exp(-1j * np.angle(fields @ own))[:, None] / sizes.max()
        self._each = surface(np.ascontiguousarray(fields).view(float))
        self._mean = surface(sizes / sizes.max())
        self.lacks = self._mean.lacks

    def field(self, direction: Floats) -> Column:
        return np.maximum(self._mean(direction)[..., 0], _FAINTEST)

    def fills_view(self, geometry: Geometry) -> bool:
        """Whether it is known wherever lobes are looked for: for a line, in its plane of scan."""
        around = np.radians(np.arange(0.0, 360, 5))
        if geometry.linear:
            around = np.array([0, np.pi]) + np.pi / 2 * geometry.steers.argmax()
        x, y = np.sin(_NEAR_THE_RIM) * np.array([np.cos(around), np.sin(around)])
        return not np.any(self.lacks(np.stack([x, y, 0 * x + np.cos(_NEAR_THE_RIM)], axis=1)))

    def ratios(self, direction: Floats) -> Complexes:
        """Each element's field over `field`, along a last axis."""
        each = np.ascontiguousarray(self._each(direction)).view(complex)
        return np.asarray(each / np.asarray(self.field(direction))[..., None])

    def factors(
        self, geometry: Geometry, currents: Singles, aimed: Floats, t: Floats, target: Floats
    ) -> tuple[Floats, Floats]:
        """The size of eq. 1 with coupling, and without it, at several T for each dwell."""
        terms = (currents[..., 0, :] + 1j * currents[..., 1, :]) * geometry.weights
        turns = geometry.turns(t) - geometry.turns(aimed)[..., None, :]
        waves = terms[..., None, :] * np.exp(2j * np.pi * turns)
        ratios = self.ratios(geometry.direction(within(t, 1.0), target[..., None, :]))
        return np.abs((waves * ratios).sum(-1)), np.abs(waves.sum(-1))


@dataclass(frozen=True)
class Coupled:
    """A geometry's `factor` and `chart`, with coupling. A line's are cut through the `target`."""

    geometry: Geometry
    patterns: Embedded
    target: Floats

    def terms(self, currents: Singles) -> Phasors:
        return np.asarray((currents[0] + 1j * currents[1]) * self.geometry.weights, np.complex64)

    def factor(self, terms: Phasors, aimed: Floats, t: Floats) -> Floats:
        currents = terms * phasors(-self.geometry.turns(aimed))
        size = max(1, _MOST_TERMS // len(terms))
        sums = [self.waves(t[k : k + size]) @ currents for k in range(0, len(t), size)]
        return np.asarray(np.abs(np.concatenate([np.empty(0), *sums])).astype(float))

    def chart(self, terms: Phasors, aimed: Floats) -> Chart:
        geometry = self.geometry
        t, step = _across_view(geometry.unaimed)
        if geometry.linear or t.size * geometry.count > _MOST_KEPT:
            levels = self.factor(terms, aimed, t.reshape(-1, 2))
        else:
            currents = terms * phasors(-geometry.turns(aimed))
            levels = np.abs(_waves_across_view(geometry.unaimed, self.patterns) @ currents)
        return Chart(levels.reshape(t.shape[:2]), t[0, 0], step, np.full(2, np.inf))

    def waves(self, t: Floats) -> Phasors:
        """What each element adds at each T, over the mean element's field."""
        ratios = self.patterns.ratios(self.geometry.direction(within(t, 1.0), self.target))
        return np.asarray(phasors(self.geometry.turns(t)) * ratios, np.complex64)


def _across_view(geometry: Geometry) -> tuple[Floats, Floats]:
    step = geometry.chart_step(16 if geometry.linear else 5)
    half = np.ceil(1 / np.where(geometry.steers, step, np.inf)).astype(int) + 2 * geometry.steers
    return (np.indices(2 * half + 1).transpose(1, 2, 0) - half) * step, step


@lru_cache(maxsize=4)
def _waves_across_view(geometry: Geometry, patterns: Embedded) -> Phasors:
    coupled = Coupled(geometry, patterns, np.array([0.0, 0.0, 1.0]))
    return np.concatenate([coupled.waves(row) for row in _across_view(geometry)[0]])
