"""Elements that lie anywhere, at any heights, with any weights. Eq. 1 is then a plain sum."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from controller.antenna.chart import Chart
from controller.antenna.columns import (
    Column,
    Floats,
    Rows,
    Singles,
    across,
    larger,
    length,
    parts,
    sqrt,
    where,
)
from controller.antenna.geometry import RIM, Geometry, Sums
from controller.antenna.peak import climb
from controller.antenna.profile import Profile
from controller.antenna.sampling import Phasors, Sampler, angles_of, phasors
from controller.antenna.words import Words, to_words

# A lobe of the design within 3 dB of the beam is a secondary maximum; and within 1 dB, its equal.
_SECONDARY, _EQUAL = 0.7, 0.89
_MOST_SECONDARIES, _MOST_RISES = 256, 25
_DESIGN_SAMPLES, _DESIGN_MISS = 3, 1.12  # to a lobe; and how far a top may then be above them
_MOST_TERMS = 1 << 15  # directions times elements at a time, which then stay in the cache
_PAST_THE_RIM = 0.1  # of T: so much is surveyed too, to find a beam that has just left the view
_FLATTEST = 0.01  # The cosine of a scan, below which a height's slopes are held.
_HEIGHT_ERROR = 1e-5


class Secondaries(NamedTuple):
    """Those of the design's pattern, as offsets from its beam."""

    offsets: Floats  # rows of T
    levels: Floats
    sidelobe: float  # a bound on all its other lobes


class Scatter(Geometry):
    """`places` are 2 × elements, and `heights` are along the normal, in spacings along x."""

    def __init__(
        self,
        places: Floats,
        weights: Floats,
        spacing_wavelengths: tuple[float, float],
        heights: Floats | None = None,
    ) -> None:
        self.spacing_wavelengths, self._weights = spacing_wavelengths, weights / weights.max()
        self._places = places - _middle(places)
        self._heights = None if heights is None else heights - _middle(heights)
        self.raised, self._aimed = heights is not None, np.zeros(2)
        self._unaimed: Self | None = None
        # Shared with every copy, at any frequency.
        self._profiles: dict[int, tuple[Floats, Floats]] = {}
        self._samplers: dict[Any, Sampler] = {}
        self._surveys: dict[float, Secondaries] = {}
        axes = [*self._places / self.extent[:, None]]
        x, y = axes
        powers = [np.ones(len(x)), x, y, x * x, y * y, x * y]
        if (z := self._heights) is not None:
            axes.append(z)
            powers += [z, x * z, y * z, z * z]
        self._axes = np.array(axes, np.float32)
        self._basis = (np.array(powers) * self._weights).astype(np.float32).T
        self._sums = parts(self._basis.sum(axis=0, dtype=float))

    @property
    def places(self) -> Floats:
        return self._places

    @property
    def weights(self) -> Floats:
        return np.asarray(self._weights)

    @cached_property
    def extent(self) -> Floats:
        return np.asarray(np.ptp(self._places, axis=1) + 1)

    @cached_property
    def positions(self) -> Floats:
        x, y = self.spacing_wavelengths
        z = np.zeros(self.count) if self._heights is None else self._heights
        return np.array([self._places[0] * x, self._places[1] * y, z * x])

    @cached_property
    def spread(self) -> Sums:
        return self._sums[:6]

    def profile(self, axis: int) -> Profile:
        if axis not in self._profiles:
            places, which = np.unique(self._places[axis].round(9), return_inverse=True)
            weights = np.asarray(np.bincount(which, self._weights), float)
            self._profiles[axis] = weights, places - weights @ places / weights.sum()
        return Profile(*self._profiles[axis], self.spacing_wavelengths[axis])

    def toward(self, aimed: Floats) -> Self:
        _ = self.t_per_swing, self.in_use, self.linear, self.count, self.positions, self.spread
        other = copy.copy(self)  # It takes those with it.
        other._aimed, other._unaimed = aimed, self.unaimed
        if self._heights is not None:
            other.spread = other._leaning(self._sums, aimed)
        return other

    @property
    def unaimed(self) -> Self:
        return self._unaimed or self

    def rows(self, rows: Rows | tuple[int, ...]) -> Self:
        return self if rows is ... or self._aimed.ndim == 1 else self.toward(self._aimed[rows])

    @property
    def levers(self) -> Floats:
        if self._heights is None:
            return self._places
        leans = np.stack(self._rise(self._aimed)[:2], axis=-1) * self.extent
        levers: Floats = self._places + leans[..., None] * self._heights
        return levers

    def turns(self, t: Floats) -> Floats:
        turns = super().turns(t)
        if self._heights is not None:
            turns += across(_height(t)) * self.positions[2]
        return turns

    def delays(self, t: Floats) -> Words:
        turns = self.turns(t)
        turns -= turns[..., :1].copy()
        words: Words = to_words(2 * np.pi * turns)
        return words

    def plane(self, swing: Floats, centre: Column) -> Words:
        words: Words = to_words(self._angles(swing).astype(float) + across(centre))
        return words

    def weigh(self, values: Singles) -> Sums:
        return [each for sums in self._raw(values) for each in self._leaning(sums, self._aimed)]

    def moments(self, currents: Singles, swing: Floats) -> Sums:
        angle = self._angles(swing)
        cosine, sine = np.cos(angle), np.sin(angle)
        real, imaginary = currents[..., 0, :], currents[..., 1, :]
        turned = np.empty(currents.shape, np.float32)
        np.subtract(real * cosine, imaginary * sine, turned[..., 0, :])
        np.add(real * sine, imaginary * cosine, turned[..., 1, :])
        a, b = self._raw(turned)
        if self._heights is None:
            return [*a, *b]
        # A height's phase curves across the T plane, which turns a quarter of a turn into the sums.
        t = self._aimed + swing * self.t_per_swing
        bends, first, second = self._rise(t)[2:], self._leaning(a, t), self._leaning(b, t)
        return [
            *first[:3],
            *(each + bend * b[6] for each, bend in zip(first[3:], bends, strict=True)),
            *second[:3],
            *(each - bend * a[6] for each, bend in zip(second[3:], bends, strict=True)),
        ]

    def rough_swing(self, currents: Singles) -> Floats:
        """There are no neighbours in step, so a beam that has moved far is left to `survey`."""
        return np.zeros((*currents.shape[:-2], 2))

    def survey(self, currents: Singles, share: float) -> Floats:
        chart = self.chart(self.terms(currents), self._aimed)
        t, levels = chart.hilltops(0.88 * share * float(chart.levels.max()))
        if not len(t):
            return np.zeros((1, 2))
        swings = self.nearest_replica((t - self._aimed) * self.swing_per_t)
        heights = np.round(levels / levels.max(), 4)
        return np.asarray(swings[np.lexsort((np.abs(swings).sum(axis=1), -heights))])

    def nearest_replica(self, swing: Floats) -> Floats:
        offsets, levels, _ = self.secondaries
        if self._spoiling > 1 - _EQUAL:
            return swing
        shifts = np.vstack([np.zeros(2), offsets[levels > _EQUAL]])
        misses = (swing * self.t_per_swing)[..., None, :] - shifts
        nearest: Floats = swing - shifts[np.square(misses).sum(-1).argmin(-1)] * self.swing_per_t
        return nearest

    def replicas(self, t: Floats, reach: float) -> Floats:
        lobes: Floats = t + self.secondaries.offsets
        return lobes.compress(np.hypot(*lobes.T) <= reach, axis=0)

    def grating_lobe_in_view(self, t: Floats, beyond: float = RIM) -> Column:
        lobes = t[..., None, :] + self.secondaries.offsets
        seen = (np.square(lobes).sum(axis=-1) <= (1 + beyond) ** 2).any(axis=-1)
        return seen if t.ndim > 1 else bool(seen)

    @property
    def skirt(self) -> tuple[float, float]:
        return self._main_lobe_t, self.secondaries.sidelobe

    def terms(self, currents: Singles) -> Phasors:
        return np.asarray((currents[0] + 1j * currents[1]) * self._weights, np.complex64)

    def factor(self, terms: Phasors, aimed: Floats, t: Floats) -> Floats:
        offsets = np.column_stack([t - aimed, _height(t) - _height(aimed)])
        pairs, size = terms.view(np.float32).reshape(-1, 2), max(1, _MOST_TERMS // self.count)
        levels = np.empty(len(t))
        for rows in (slice(start, start + size) for start in range(0, len(t), size)):
            angle = angles_of(offsets[rows] @ self.positions)
            (a, b), (c, d) = (np.cos(angle) @ pairs).T, (np.sin(angle) @ pairs).T
            levels[rows] = np.hypot(a - d, b + c)
        return levels

    def chart(self, terms: Phasors, aimed: Floats) -> Chart:
        step = self.chart_step(16 if self.linear else 5)
        half = np.ceil((1 + _PAST_THE_RIM) / np.where(self.steers, step, np.inf)).astype(int)
        currents, counts = terms * phasors(-self.turns(aimed)), 2 * half + 1
        levels = np.abs(self.sampled(currents, -half * step, step, (counts[0], counts[1])))
        return Chart(levels, -half * step, step, np.full(2, np.inf))

    def sampled(
        self, currents: Phasors, origin: Floats, step: Floats, counts: tuple[int, int]
    ) -> Phasors:
        """Eq. 1 at [i, j] for T = origin + (i, j) · step."""
        key = (self.spacing_wavelengths, *step.tolist(), *counts)
        if (sampler := self._samplers.get(key)) is None:
            self._samplers.clear()
            sampler = self._samplers[key] = Sampler(self.positions[:2], step, counts)
        if self._heights is None:
            return sampler.fields(currents, origin)
        # Each element is shared among a few flat layers, by interpolation at Chebyshev's nodes.
        z, top = self.positions[2], float(self.positions[2].max())
        layers = 2
        while layers * math.log(np.pi * top / 2) - math.lgamma(layers + 1) > math.log(
            _HEIGHT_ERROR
        ):
            layers += 1
        nodes, basis = np.polynomial.chebyshev.chebpts1(layers), np.polynomial.chebyshev.chebvander
        shares = np.linalg.solve(basis(nodes, layers - 1).T, basis(z / top, layers - 1).T)
        t = origin + np.indices(counts).transpose(1, 2, 0) * step
        cosines, currents = _height(t) - 0.5, currents * phasors(z / 2)
        fields = np.zeros(counts, np.complex64)
        for node, share in zip(nodes, shares.astype(np.float32), strict=True):
            fields += sampler.fields(currents * share, origin) * phasors(node * top * cosines)
        return fields

    @property
    def secondaries(self) -> Secondaries:
        """Those that can come into view. Heights are left out, and so is a lobe's skirt."""
        spacing = np.array(self.spacing_wavelengths)
        # One survey, in turns between neighbours, serves every lower frequency too.
        reach = 2 * (1 + _PAST_THE_RIM) * spacing[0]
        if not (enough := [known for known in self._surveys if reach <= known < 1.6 * reach]):
            enough = [reach * (1.25 if self._surveys else 1)]
            self._surveys[enough[0]] = self._survey_design(enough[0] / spacing[0])
        found = self._surveys[min(enough)]
        return found._replace(offsets=found.offsets / spacing)

    def _survey_design(self, reach: float) -> Secondaries:
        """Half of the plane is enough, since real weights make the other half its mirror."""
        flat = Scatter(self._places, self._weights, self.spacing_wavelengths)
        step = flat.chart_step(_DESIGN_SAMPLES)
        last = np.ceil(reach / np.where(self.steers, step, np.inf)).astype(int)
        first = -last if self.linear else -np.array([last[0], 2])
        counts, design = (
            last - first + 1,
            (self._weights / self._weights.sum()).astype(np.complex64),
        )

        def hilltops(currents: Phasors) -> tuple[Floats, Floats]:
            fields = flat.sampled(design * currents, first * step, step, (counts[0], counts[1]))
            return Chart(np.abs(fields), first * step, step, np.full(2, np.inf)).hilltops(0.0)

        t, levels = hilltops(np.ones(1, np.complex64))
        others = (np.abs(t) > step / 2).any(axis=1) & (np.hypot(*t.T) <= reach)
        order = np.argsort(np.hypot(*t[others].T), kind="stable")
        t, levels = t[others][order], levels[others][order]
        high = np.flatnonzero(levels * _DESIGN_MISS > _SECONDARY)[:_MOST_SECONDARIES]
        in_phase = np.array([np.ones(self.count), np.zeros(self.count)], np.float32)
        for row in high:
            top = climb(flat, in_phase, t[row] * flat.swing_per_t)
            t[row], levels[row] = top.swing * flat.t_per_swing, top.level / flat.spread[0]
        secondary = high[(levels[high] > _SECONDARY) & (np.abs(t[high]) > step / 2).any(axis=1)]
        offsets = np.vstack([t[secondary], -t[secondary]])
        cells = np.rint(offsets * flat.swing_per_t / 2 + 0.123)
        once = np.sort(np.unique(cells, return_index=True, axis=0)[1])
        sidelobe = _DESIGN_MISS * float(np.delete(levels, secondary).max(initial=0.0))
        if self._heights is not None:
            skirts = np.vstack([np.zeros(2), offsets[once]])
            sidelobe = self._raised_sidelobe(hilltops, skirts, reach / (2 + 2 * _PAST_THE_RIM))
        levels = np.tile(levels[secondary], 2)
        return Secondaries(offsets[once] * self.spacing_wavelengths, levels[once], sidelobe)

    def _raised_sidelobe(
        self, hilltops: Callable[[Phasors], tuple[Floats, Floats]], skirts: Floats, most_rise: float
    ) -> float:
        """The bound, for every difference between the cosines of the beam's scan and a lobe's."""
        heights, highest = self.positions[2], 0.0
        count = 2 * math.ceil(most_rise * _DESIGN_SAMPLES * np.ptp(heights)) + 1
        if count > _MOST_RISES:
            return 1.0
        for rise in np.linspace(-most_rise, most_rise, count):
            t, levels = hilltops(phasors(rise * heights))
            high = np.argsort(-levels)[: 8 * len(skirts)]
            apart = (
                np.linalg.norm(t[high, None] - skirts, axis=2).min(axis=1) > self._main_lobe_t / 4
            )
            highest = max(highest, float(levels[high][apart].max(initial=levels[high[-1]])))
        return math.pow(_DESIGN_MISS, 1.5) * highest

    @property
    def _main_lobe_t(self) -> float:
        """Twice the first null of a uniform line that has the array's least spread."""
        total, x, y, xx, yy, xy = self._sums[:6]
        across_x, across_y = self.extent * self.spacing_wavelengths / total
        xx, yy = (xx * total - x * x) * across_x**2, (yy * total - y * y) * across_y**2
        xy = (xy * total - x * y) * across_x * across_y
        least = xx + yy if self.linear else (xx + yy) / 2 - length((xx - yy) / 2, xy)
        return 0.6 / math.sqrt(max(least, 1e-12))

    @property
    def _spoiling(self) -> float:
        """The most that heights can change the design's pattern by, as a share of its peak."""
        if self._heights is None:
            return 0.0
        return float(self.d_r[0] * math.sqrt(self._sums[9] / self._sums[0]))

    def _angles(self, swing: Floats) -> Singles:
        """The phase that a swing adds at each element."""
        swings = [*parts(swing)]
        if self._heights is not None:
            rise = _height(self._aimed + swing * self.t_per_swing) - _height(self._aimed)
            swings.append(rise * self.d_r[0])
        x, y, *z = (
            across(np.asarray(each, np.float32)) * axis
            for each, axis in zip(swings, self._axes, strict=True)
        )
        angles: Singles = x + y + z[0] if z else x + y
        return angles

    def _raw(self, values: Singles) -> list[Sums]:
        sums = values @ self._basis
        return [parts(sums[..., which, :]) for which in range(sums.shape[-2])]

    def _rise(self, t: Floats) -> list[Column]:
        """The slopes, by swing, of the phase of a unit of height at T: x, y, xx, yy and xy."""
        (u, v), (per_x, per_y), height = parts(t), parts(self.t_per_swing), _height(t)
        w, scale = larger(height, _FLATTEST), where(height > 0, -float(self.d_r[0]), 0.0)
        cubed = scale / (w * w * w)
        return [
            scale * u / w * per_x,
            scale * v / w * per_y,
            cubed * (w * w + u * u) * per_x * per_x,
            cubed * (w * w + v * v) * per_y * per_y,
            cubed * u * v * per_x * per_y,
        ]

    def _leaning(self, sums: Sums, t: Floats) -> Sums:
        """The six sums, where a height counts as a place further along x and y, as it does at T."""
        if self._heights is None:
            return sums
        (total, x, y, xx, yy, xy, z, xz, yz, zz), (a, b, *_) = sums, self._rise(t)
        return [
            total,
            x + a * z,
            y + b * z,
            xx + a * (2 * xz + a * zz),
            yy + b * (2 * yz + b * zz),
            xy + a * yz + b * (xz + a * zz),
        ]


def _middle(values: Floats) -> Floats:
    return np.asarray((values.max(-1, keepdims=True) + values.min(-1, keepdims=True)) / 2)


def _height(t: Floats) -> Column:
    """The cosine from the normal, which is 0 past the rim."""
    x, y = parts(t)
    return sqrt(larger(1 - x * x - y * y, 0.0))
