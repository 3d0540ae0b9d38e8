"""What any array of elements offers, wherever they lie; and its T plane (section II).

An aperture's values are in element order along a last axis, after any axis of dwells. A **swing**
is a direction away from the one aimed at, given as the extra phase from one edge of the array to
the other, in radians, along x and y. A uniform main lobe ends at a swing of 2π, whatever its size.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from controller.antenna.beamwidth import half_width
from controller.antenna.chart import Chart
from controller.antenna.columns import (
    DEGREES,
    Column,
    Floats,
    Marks,
    Rows,
    Singles,
    across,
    arctan2,
    joined,
    larger,
    length,
    parts,
    sqrt,
    where,
)
from controller.antenna.profile import Profile
from controller.antenna.sampling import Phasors
from controller.antenna.words import Words

# Rounding may leave a direction on the unit circle just outside it.
RIM = 1e-9
_READBACK_RIM = 3e-5  # What one step of a 16-bit readback can move T at a spacing of λ/2.
# Σ weight · value · (1, x, y, x², y², xy), where x and y run from −½ to ½ across the extent.
Sums = Sequence[Column]


def within(t: Floats, radius: Column) -> Floats:
    """Rows of T, with those beyond `radius` drawn straight in to it."""
    x, y = parts(t)
    scale = radius / larger(length(x, y), radius)
    return joined(x * scale, y * scale)


class Geometry(ABC):
    spacing_wavelengths: tuple[float, float]
    raised = False  # whether its elements are at several heights

    @property
    @abstractmethod
    def places(self) -> Floats:
        """2 × elements: x and y, in spacings from the centre."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """Each element's |I| in eq. 1, with the largest at 1."""

    @property
    @abstractmethod
    def extent(self) -> Floats:
        """The size in spacings along x and y; 1 along an axis with no second element."""

    @abstractmethod
    def profile(self, axis: int) -> Profile: ...

    @abstractmethod
    def delays(self, t: Floats) -> Words:
        """Eq. 8: each element's delay for a beam at T, against that of the first."""

    @abstractmethod
    def plane(self, swing: Floats, centre: Column) -> Words:
        """The delays that make this swing, with `centre` radians at the array's centre."""

    @abstractmethod
    def weigh(self, values: Singles) -> Sums:
        """The six sums of each aperture along the last axis but one, in turn."""

    @abstractmethod
    def moments(self, currents: Singles, swing: Floats) -> Sums:
        """Eq. 1 and its derivatives at a swing: `weigh`, for the currents' real and imaginary
        parts once each is advanced by that swing's phase."""

    @abstractmethod
    def rough_swing(self, currents: Singles) -> Floats:
        """A start that is inside the main lobe, however far a slope has moved it."""

    @abstractmethod
    def survey(self, currents: Singles, share: float) -> Floats:
        """For one aperture: a swing near each lobe that may reach this share of the highest.

        The highest come first and, of equals, the nearest.
        """

    @abstractmethod
    def nearest_replica(self, swing: Floats) -> Floats:
        """Of the directions in which any currents give the same level, the least swing."""

    @abstractmethod
    def replicas(self, t: Floats, reach: float) -> Floats:
        """Section II-C's secondary maxima of one beam at T, out to `reach` from the origin."""

    @abstractmethod
    def grating_lobe_in_view(self, t: Floats, beyond: float = RIM) -> Column:
        """Whether one of those is in the unit circle, or at most so far `beyond` it."""

    @property
    @abstractmethod
    def skirt(self) -> tuple[float, float]:
        """How far the design's main lobe reaches on the T plane, and a bound on its field beyond,
        but for the secondary maxima."""

    @abstractmethod
    def terms(self, currents: Singles) -> Phasors:
        """Those of eq. 1 for one aperture, toward its aim, in the form that the next two take."""

    @abstractmethod
    def factor(self, terms: Phasors, aimed: Floats, t: Floats) -> Floats:
        """The size of eq. 1 at each row of T."""

    @abstractmethod
    def chart(self, terms: Phasors, aimed: Floats) -> Chart:
        """The same across visible space, with several samples to a lobe."""

    def toward(self, aimed: Floats) -> Self:
        """The array as beams at these T see it. Swings then count from there."""
        return self

    @property
    def unaimed(self) -> Self:
        """As it was before `toward`."""
        return self

    def rows(self, rows: Rows | tuple[int, ...]) -> Self:
        """`toward` only some of those beams."""
        return self

    @property
    def levers(self) -> Floats:
        """`places`, as they count toward the aim: where there are heights, one for each beam."""
        return self.places

    def scaled(self, ratio: float) -> Self:
        """The same elements at a frequency this many times as high."""
        if ratio == 1:
            return self
        _ = self.spread, self._unit_half_widths  # These are the same there, and so are shared.
        other, (x, y) = copy.copy(self), self.spacing_wavelengths
        for name in ("d_r", "swing_per_t", "t_per_swing", "positions"):
            vars(other).pop(name, None)
        vars(other)["spacing_wavelengths"] = x * ratio, y * ratio
        return other

    def turns(self, t: Floats) -> Floats:
        """`delays` in turns, with no wrap, against the array's centre."""
        (x, y), (along_x, along_y, _) = parts(t), self.positions
        turns: Floats = across(x) * along_x + across(y) * along_y
        return turns

    def design_field(self, aimed: Floats, t: Floats) -> Floats:
        """`factor` for a perfect beam, over its peak."""
        terms = self.terms(np.outer([1, 0], np.ones(self.count)).astype(np.float32))
        return self.factor(terms, aimed, t) / float(self.spread[0])

    def chart_step(self, per_lobe: int) -> Floats:
        """In T. Heights make lobes finer, the more so the further they are from the normal."""
        lengths = self.extent * self.spacing_wavelengths + 2 * np.ptp(self.positions[2])
        return np.asarray(self.steers / np.maximum(per_lobe * lengths, 24))

    def half_width(self, axis: int) -> float:
        """Eq. 7's Δτ along an axis in use; NaN if the beam never falls to half power."""
        return self._unit_half_widths[axis] / self.spacing_wavelengths[axis]

    @cached_property
    def _unit_half_widths(self) -> dict[int, float]:
        return _HalfWidths(self)

    @cached_property
    def positions(self) -> Floats:
        """3 × elements: x, y and z in wavelengths."""
        flat = self.places * np.array(self.spacing_wavelengths)[:, None]
        return np.vstack([flat, np.zeros(self.count)])

    @cached_property
    def d_r(self) -> Floats:
        """The spacing in radians along x and y."""
        return np.array([2 * np.pi * spacing for spacing in self.spacing_wavelengths])

    @cached_property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def steers(self) -> Marks:
        """Whether each of x and y is an axis in use."""
        return self.extent > 1

    @cached_property
    def in_use(self) -> Sequence[float]:
        """`steers`, as 1 and 0."""
        return parts(self.steers.astype(float))

    @cached_property
    def linear(self) -> bool:
        return not self.steers.all()

    @cached_property
    def swing_per_t(self) -> Floats:
        return self.d_r * self.extent

    @cached_property
    def t_per_swing(self) -> Floats:
        return self.steers / self.swing_per_t

    @cached_property
    def spread(self) -> Sums:
        """The sums of the weights alone."""
        return self.weigh(np.ones((1, self.count), np.float32))

    def t_plane(self, direction: Floats) -> Floats:
        """Eq. 9's T, as (x, y). A linear array knows only the cosine along its line."""
        return direction[..., :2] * self.steers if self.linear else direction[..., :2]

    def psi(self, direction: Floats) -> Floats:
        """Eq. 8: the delays between neighbours, in radians, that steer to a direction."""
        return self.t_plane(direction) * self.d_r

    def scan_deg(self, direction: Floats) -> Column:
        """θs: from the normal or, for a linear array, from the broadside plane."""
        x, y, cosine = parts(direction)
        if self.linear:
            along_x, along_y = self.in_use
            cosine = length(length(x * (1 - along_x), y * (1 - along_y)), cosine)
            x, y = x * along_x, y * along_y
        return arctan2(length(x, y), cosine) * DEGREES

    def direction(self, t: Floats, target: Floats) -> Floats:
        """The direction at T, inverting eq. 11; NaN outside the unit circle.

        A linear array's beam is a cone (eq. 21), and this is its point nearest `target`.
        """
        x, y = parts(t)
        square = x * x + y * y
        lost = where(square > 1 + 2 * _READBACK_RIM, np.nan, 0.0)
        radius, height = sqrt(larger(square, 1.0)) + lost, sqrt(larger(1 - square, 0.0))
        if not self.linear:
            return joined(x / radius, y / radius, height + lost)
        (along_x, along_y), (side_x, side_y, up) = self.in_use, parts(target)
        side_x, side_y = side_x * (1 - along_x), side_y * (1 - along_y)
        up = up + 1e-30  # A target on the line itself has no side.
        height = height / length(length(side_x, side_y), up) + lost
        return joined(x / radius + height * side_x, y / radius + height * side_y, height * up)


class _HalfWidths(dict[int, float]):
    """By axis, at a spacing of one wavelength. Each is found when it is first asked for."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    def __missing__(self, axis: int) -> float:
        self[axis] = half_width(self._geometry.profile(axis)._replace(spacing_wavelengths=1.0))
        return self[axis]
