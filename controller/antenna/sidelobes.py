"""The other lobes of a real beam: those of eq. 23's product of array factor and element pattern.

A lobe is any hilltop in view, or a slope that the rim of visible space cuts off. Levels are fields
against the beam's. A linear array's lobes are cones, and are cut through the target.
"""

import math
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Column, Floats, Singles, no, rows_of
from controller.antenna.coupling import Coupled, Embedded
from controller.antenna.elements import Element, Isotropic, Window
from controller.antenna.geometry import Geometry, within

# With no limit set, a lobe matters if it tops the beam by 1 dB, or is a stray within 6 dB of it.
TOPS_THE_BEAM, STRAY = 10 ** (1 / 20), 10 ** (-6 / 20)
# A stray is a lobe that the design lacks: the array factor there is 3 dB above the design's.
_RAISED = 10 ** (3 / 20)

_ESTIMATE_MARGIN = 1.15  # A lobe's top may be this much above its estimate from the grid.
_AT_A_TIME, _MOST_REFINED = 8, 48
_ZOOMS = (0.8, 0.4, 0.1)  # The reach of each step of a search, in steps of the grid.
_FAINTEST = 1e-6  # Below this, single precision is noise.


class Lobes(NamedTuple):
    highest: float  # NaN if the beam is the only lobe in view
    stray: bool


def may_matter(
    aperture: Geometry, element: Element, t: Floats, scatter: Column, element_field: Column
) -> Column:
    """False for each beam where a bound shows that no lobe tops it and none is a stray.

    `scatter` is the rms of what the currents hold beyond the design's taper, against the beam. By
    Cauchy and Schwarz, errors can add no more than that to the array factor in any direction.
    """
    if isinstance(element, Embedded):
        return scatter >= 0
    favour = _crest(element)[1] / (element_field + 1e-30)
    may = (favour > TOPS_THE_BEAM) | (scatter * favour >= STRAY * (1 - 1 / _RAISED))
    if rows_of(may) is not None:
        null_t, design = aperture.skirt
        low = (design + scatter) * favour < STRAY
        may = may & (no(low) | aperture.grating_lobe_in_view(t, beyond=null_t))
    return may


class _Hilltops(NamedTuple):
    """Where lobes may be. `edge` is the radius of the circle that cuts each off, or 0."""

    t: Floats
    estimate: Floats
    edge: Floats

    def take(self, rows: slice | NDArray[Any]) -> "_Hilltops":
        return _Hilltops(*(column[rows] for column in self))


def radiator(aperture: Geometry, element: Element, target: Floats) -> Geometry | Coupled:
    """What gives the pattern that `element.field` multiplies."""
    return Coupled(aperture, element, target) if isinstance(element, Embedded) else aperture


class LobeSearch:
    """One beam's whole pattern. `currents` are those of its `Excitation`, toward T = `aimed`."""

    def __init__(
        self, aperture: Geometry, element: Element, currents: Singles, aimed: Floats, target: Floats
    ) -> None:
        self._aperture, self._element, self._aimed, self._target = aperture, element, aimed, target
        self._array = radiator(aperture, element, target)
        self._terms = self._array.terms(currents)
        self._chart = self._array.chart(self._terms, aimed)
        self._step = self._chart.step

    def lobes(self, beam: Floats, level: float, designed: Floats, summit: float) -> Lobes:
        """The beam is at T = `beam`, with that `level`.

        The array factor peaks at `summit`, and is meant to at each row of T in `designed`.
        """
        parts = [self._within_view(beam), *map(self._along_edge, self._edges())]
        found = _Hilltops(*map(np.concatenate, zip(*parts, strict=True)))
        found = found.take(np.argsort(-found.estimate, kind="stable"))
        highest = self._best(found, beam, level, _FAINTEST * level)
        stray = False
        if highest >= STRAY * level:
            found = found.take(found.estimate * _ESTIMATE_MARGIN >= STRAY * level)
            # The grid misses each top, so it only narrows the search.
            found = found.take(self._raised(found.t, designed, summit) > 1.05)
            stray = self._best(found, beam, level, STRAY * level, (designed, summit)) > 0
        return Lobes(highest / level if highest else math.nan, stray)

    def _best(
        self,
        found: _Hilltops,
        beam: Floats,
        level: float,
        floor: float,
        strays_from: tuple[Floats, float] | None = None,
    ) -> float:
        """The highest of these lobes that is not the beam, or 0 if none reaches `floor`."""
        best = 0.0
        for start in range(0, min(len(found.t), _MOST_REFINED), _AT_A_TIME):
            if found.estimate[start] * _ESTIMATE_MARGIN < max(best, floor):
                break
            tops, levels = self._refined(found.take(slice(start, start + _AT_A_TIME)))
            counts = (levels >= floor) & ((levels > 1.01 * level) | self._apart(tops, beam))
            if strays_from is not None:
                counts &= self._raised(tops, *strays_from) > _RAISED
            best = max(best, float(levels[counts].max(initial=0.0)))
        return best

    def _within_view(self, beam: Floats) -> _Hilltops:
        (p, tx), (q, ty) = (self._samples(axis, beam[axis]) for axis in (0, 1))
        # A top may lie in view, and its nearest sample just beyond the rim.
        near = (np.abs(tx)[:, None] - self._step[0]) ** 2 <= 1 - (np.abs(ty) - self._step[1]) ** 2
        grid = self._chart.levels.take(p, axis=0).take(q, axis=1) * near
        if not isinstance(self._element, Isotropic):
            t = np.stack([np.repeat(tx, len(ty)), np.tile(ty, len(tx))], axis=1)[near.ravel()]
            grid[near] *= self._element_field(within(t, 1.0))
        padded = np.pad(grid, 1)
        ridge = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
        around = np.maximum(np.maximum(ridge[:, :-2], ridge[:, 2:]), ridge[:, 1:-1])
        i, j = np.nonzero((grid >= around) & (grid > 0))
        t = np.stack([tx[i], ty[j]], axis=1)
        return _Hilltops(within(t, 1.0), grid[i, j].astype(float), np.zeros(len(t)))

    def _samples(self, axis: int, beam: float) -> tuple[NDArray[np.intp], Floats]:
        """Places in the chart across visible space, and their T."""
        places, t = self._chart.across_view(axis)
        # A sparse array's lobes repeat many times. The highest is by the beam or the crest.
        crest = _crest(self._element)[0][axis]
        away = np.minimum(np.abs(t - beam), np.abs(t - crest)) * bool(self._step[axis])
        kept = away <= 1.5 * self._chart.period[axis]
        return places[kept], t[kept]

    def _edges(self) -> list[float]:
        """The radii on the T plane at which the pattern is cut off: the rim, and a window's."""
        radii = [1.0]
        if isinstance(self._element, Window):
            # A line's cut comes only so near the normal.
            nearest = self._aperture.direction(np.zeros(2), self._target)[2]
            if (cosine := math.cos(math.radians(self._element.half_angle_deg))) < nearest:
                radii.append(math.sqrt(1 - (cosine / nearest) ** 2) - 1e-9)
        return radii

    def _along_edge(self, radius: float) -> _Hilltops:
        if self._aperture.linear:
            t = np.outer([-radius, radius], self._aperture.steers)
            return _Hilltops(t, self._level(t), np.full(2, radius))
        t = _on_circle(radius, np.arange(0, 2 * np.pi, min(self._step.min() / radius, 0.1)))
        levels = self._chart.between_samples(t) * self._element_field(t)
        tops = (levels > np.roll(levels, 1)) & (levels >= np.roll(levels, -1))
        return _Hilltops(t[tops], levels[tops], np.full(tops.sum(), radius))

    def _refined(self, found: _Hilltops) -> tuple[Floats, Floats]:
        """A zooming search, along its edge for a lobe that is cut off. No lobe has level 0."""
        steers, (t, _, edge) = self._aperture.steers, found
        ways = [(0, -1, 1, -0.5, 0.5) if each else (0,) for each in steers]
        offsets, rows = np.array(list(product(*ways))) * self._step, np.arange(len(t))
        cut = np.flatnonzero(edge)
        turns = np.linspace(-2, 2, len(offsets)) * self._step.min() / edge[cut, None]
        for zoom in _ZOOMS:
            tried = t[:, None] + offsets * zoom
            angles = np.arctan2(t[cut, 1], t[cut, 0])[:, None] + turns * zoom
            tried[cut] = _on_circle(edge[cut, None, None], angles) * steers
            tried = within(tried.reshape(-1, 2), 1.0)
            levels = self._level(tried).reshape(len(rows), -1)
            t = tried.reshape(len(rows), -1, 2)[rows, levels.argmax(axis=1)]
        levels = levels.max(axis=1)
        # Where the pattern falls toward an edge, the top of that lobe lies further in.
        inward = t[cut] * (1 - 0.1 * self._step[steers].min())
        levels[cut] *= self._level(inward) < 1.0001 * levels[cut]
        return t, levels

    def _apart(self, places: Floats, beam: Floats) -> NDArray[np.bool_]:
        """Whether the pattern dips between the beam and each place, or they are lobes apart."""
        apart = np.asarray((np.abs(places - beam) * self._aperture.swing_per_t > 12 * np.pi).any(1))
        if len(near := places[~apart]):
            t = (beam + np.linspace(0, 1, 33)[:, None, None] * (near - beam)).reshape(-1, 2)
            path = (self._level(t) if self._element.pulls else self._factor(t)).reshape(33, -1)
            apart[~apart] = path.min(axis=0) < 0.9999 * np.minimum(path[0], path[-1])
        return np.asarray(apart)

    def _level(self, t: Floats) -> Floats:
        return self._factor(t) * self._element_field(t)

    def _raised(self, places: Floats, designed: Floats, summit: float) -> Floats:
        """The array factor at each place, against the design's."""
        levels = [self._aperture.design_field(peak, places) for peak in designed]
        return np.asarray(
            self._factor(places) / summit / np.maximum(np.max(levels, axis=0), _FAINTEST)
        )

    def _factor(self, t: Floats) -> Floats:
        return self._array.factor(self._terms, self._aimed, t)

    def _element_field(self, t: Floats) -> Floats:
        if isinstance(self._element, Isotropic):
            return np.ones(len(t))
        return np.asarray(self._element.field(self._aperture.direction(t, self._target)))


def _on_circle(radius: Floats | float, angles: Floats) -> Floats:
    return np.asarray(radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1))


@lru_cache(maxsize=16)
def _crest(element: Element) -> tuple[Floats, float]:
    """The T at which an element is strongest, and its field there."""
    theta, phi = np.radians(np.mgrid[0:91, 0:360:15]).reshape(2, -1)
    directions = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    field = element.field(directions.T)
    return directions[:2, field.argmax()], float(field.max())
