"""Measured levels, and the cuts along which they lie."""

from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Column, Floats, Marks
from controller.antenna.frames import about
from controller.verify.farfield.expected import Expected

Plane = Literal["az", "el"]
_STEADY_DEG = 0.2  # An axis that is held still may read so differently from sample to sample.
_BLIND = 0.1


class Samples(NamedTuple):
    """Each direction is on the ground, with the array where its `[mount]` puts it."""

    az_deg: Floats
    el_deg: Floats
    level_db: Floats

    def only(self, kept: Marks | NDArray[np.intp]) -> "Samples":
        return Samples(*(column[kept] for column in self))


class Cut:
    """The directions in which one angle varies, within half a turn of `middle_deg`.

    A **step** is the way along it from the target's own angle, in the design's half-widths.
    """

    def __init__(
        self, expected: Expected, plane: Plane, fixed_deg: float, middle_deg: float | None = None
    ) -> None:
        self.plane, self.fixed_deg, self._expected = plane, fixed_deg, expected
        target_deg = expected.target_deg[plane == "el"]
        self.middle_deg = target_deg if middle_deg is None else middle_deg
        self.target_deg = about(target_deg, self.middle_deg)
        self._angles_deg = self.middle_deg + np.linspace(-180, 180, 7201)
        places = expected.place(self.direction(self._angles_deg))
        steps = np.cumsum(np.hypot(*np.diff(places, axis=0, prepend=places[:1]).T) + 1e-12)
        self._steps = steps - np.interp(self.target_deg, self._angles_deg, steps)

    def angles(self, angle_deg: Column) -> tuple[Column, Column]:
        return (angle_deg, self.fixed_deg) if self.plane == "az" else (self.fixed_deg, angle_deg)

    def direction(self, angle_deg: Column) -> Floats:
        return self._expected.direction(*self.angles(angle_deg))

    def step(self, angle_deg: Column) -> Column:
        return np.interp(about(angle_deg, self.middle_deg), self._angles_deg, self._steps)

    def angle(self, step: Column) -> Column:
        return np.interp(step, self._steps, self._angles_deg)

    @cached_property
    def in_view_deg(self) -> tuple[float, float]:
        """The ends of its stretch in front of the array, around the target's angle."""
        first, last = self._stretch(self.direction(self._angles_deg)[:, 2] >= 0)
        return self._angles_deg[first], self._angles_deg[last]

    def crossing(self, places: Floats) -> Column:
        """The angles at which it crosses those cones of a linear array; NaN where it does not."""
        along, angles_deg = self._across_cones
        return np.interp(places.sum(axis=-1), along, angles_deg, np.nan, np.nan)

    @cached_property
    def _across_cones(self) -> tuple[Floats, Floats]:
        directions = self.direction(self._angles_deg)
        along = self._expected.place(directions).sum(axis=1)
        slopes = np.gradient(along)
        way = 1 if np.interp(self.target_deg, self._angles_deg, slopes) > 0 else -1
        first, last = self._stretch((directions[:, 2] >= 0) & (way * slopes > 0))
        return along[first : last + 1][::way], self._angles_deg[first : last + 1][::way]

    def _stretch(self, holds: Marks) -> tuple[int, int]:
        own = min(int(np.searchsorted(self._angles_deg, self.target_deg)), len(holds) - 1)
        breaks = np.flatnonzero(~holds)
        before, after = breaks[breaks < own].max(initial=-1), breaks[breaks > own]
        return int(before) + 1, int(after.min(initial=len(holds))) - 1

    @property
    def keenness(self) -> float:
        """How quickly it crosses the beam at the target: 1 at best, and 0 along a line's cone."""
        near = self.direction(self.target_deg + np.array([-0.5, 0.5]))
        t = self._expected.geometry.t_plane(near)
        return float(np.linalg.norm(t[1] - t[0]) / np.radians(1))

    @property
    def blind(self) -> bool:
        return self.keenness < _BLIND


def reached(expected: Expected, places: Floats) -> Floats:
    """Directions at those places; NaN out of view. A line's lie on a cut through its target."""
    if not expected.geometry.linear:
        return expected.direction_at(places)
    cut = _keenest(expected)
    return cut.direction(cut.crossing(places))


@lru_cache(maxsize=1)
def _keenest(expected: Expected) -> Cut:
    az_deg, el_deg = expected.target_deg
    return max(Cut(expected, "az", el_deg), Cut(expected, "el", az_deg), key=lambda c: c.keenness)


def cuts_of(expected: Expected, samples: Samples) -> list[tuple[Cut, Marks]]:
    """Those that pass nearest the target, with their samples; the keenest first."""
    strongest, found = samples.level_db.argmax(), []
    planes: tuple[Plane, ...] = ("az", "el")
    for place, plane in enumerate(planes):
        target_deg = expected.target_deg[1 - place]
        others_deg = about(samples[1 - place], target_deg)
        held_deg = _held(others_deg, target_deg)
        on_it = np.abs(others_deg - held_deg) <= _STEADY_DEG
        middle_deg = about(float(samples[place][strongest]), expected.target_deg[place])
        if np.ptp(about(samples[place][on_it], middle_deg)) > 2 * _STEADY_DEG:
            cut = Cut(expected, plane, float(np.median(others_deg[on_it])), middle_deg)
            found.append((cut, on_it))
    return sorted(found, key=lambda pair: -pair[0].keenness)


def _held(angles_deg: Floats, target_deg: float) -> float:
    """Of the angles that many samples share, the one nearest the target's."""
    ranked = np.sort(angles_deg)
    ends = (np.searchsorted(ranked, ranked + way * _STEADY_DEG) for way in (-1, 1))
    counts = np.abs(np.subtract(*ends))
    common = ranked[counts > counts.max() / 2]
    return float(common[np.abs(common - target_deg).argmin()])
