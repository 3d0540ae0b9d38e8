"""A slow, plain judge of beams: direct sums and grid searches, sharing no code with the product.

Positions are rows of (x, y, z) in wavelengths, in the array's frame, and may lie anywhere. A
current is a complex number whose phase is minus its element's delay. (u, v) are a direction's first
two cosines, which the paper calls T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

SAMPLES_PER_LOBE = {1: 50, 2: 10}  # by the number of axes


def db(ratio):
    return 20 * math.log10(max(ratio, 1e-15))


def arc_deg(one, other):
    return math.degrees(math.atan2(np.linalg.norm(np.cross(one, other)), one @ other))


def isotropic(directions):
    return np.ones(len(directions))


@dataclass
class Array:
    """`period` is how far apart in u and v its pattern repeats, or 2 where it does not."""

    positions: np.ndarray
    taper: np.ndarray
    spacing: tuple[float, float]
    period: tuple[float, float] = (2.0, 2.0)
    element: Callable = isotropic
    window_deg: float | None = None  # The element steps down at this angle, and pulls no beam.
    one_bit: bool = False

    @cached_property
    def axes(self):
        return np.ptp(self.positions[:, :2], axis=0) > 0

    @cached_property
    def cell(self):
        """The step of a search along u and v."""
        extent = np.ptp(self.positions[:, :2], axis=0) + self.spacing
        return np.minimum(1 / (SAMPLES_PER_LOBE[self.axes.sum()] * extent), 0.02) * self.axes


@dataclass
class Limits:
    phase_tolerance_deg: float | None = None
    max_error_deg: float | None = None
    max_error_beamwidths: float | None = None
    max_gain_loss_db: float = 3.0
    max_element_loss_db: float = 20.0
    max_sidelobe_db: float | None = None


@dataclass
class Judgement:
    """`excess` is how far each figure is over its limit: a share of it for `error`, else dB."""

    figures: dict = field(default_factory=dict)
    excess: dict = field(default_factory=dict)
    beam: np.ndarray | None = None
    rival_db: float = -math.inf  # the array factor's second peak, against its first

    @property
    def status(self):
        return "fail" if max(self.excess.values()) > 0 else "pass"


class Pattern:
    """The field of some currents. A line's beams are cones, cut here through the target."""

    def __init__(self, array, currents, target):
        self.array, self.currents, self.target = array, currents, target
        # On a flat array, elements that share an x or a y share that part of their phase.
        self.flat = not array.positions[:, 2].any()
        (self.xs, rows), (self.ys, columns) = (
            np.unique(array.positions[:, axis], return_inverse=True) for axis in (0, 1)
        )
        self.table = np.zeros((len(self.xs), len(self.ys)), complex)
        self.table[rows, columns] = currents

    def directions(self, uv):
        rest = np.sqrt(np.maximum(1 - (uv**2).sum(axis=1), 0))
        across = np.append(~self.array.axes, True) * self.target + [0, 0, 1e-20]
        return np.column_stack([uv, 0 * rest]) + np.outer(rest, across / np.linalg.norm(across))

    def factor(self, uv):
        """Eq. 1, which goes on past the rim of visible space."""
        if self.flat:
            rows = waves(uv[:, 0], self.xs) @ self.table
            return np.abs((rows * waves(uv[:, 1], self.ys)).sum(axis=1))
        turns = self.directions(uv) @ self.array.positions.T
        return np.abs(np.exp(2j * np.pi * turns) @ self.currents)

    def level(self, uv):
        return self.factor(uv) * self.array.element(self.directions(uv))

    def on_grid(self, us, vs):
        """The points of a grid, and `factor` at each."""
        uv = np.stack(np.meshgrid(us, vs, indexing="ij"), axis=-1).reshape(-1, 2)
        if self.flat:
            return uv, np.abs(waves(us, self.xs) @ self.table @ waves(vs, self.ys).T).ravel()
        return uv, np.concatenate([self.factor(row) for row in np.split(uv, len(us))])


def waves(cosines, places):
    return np.exp(2j * np.pi * np.outer(cosines, places))


def visible(uv):
    return uv / np.maximum(np.hypot(*uv.T), 1)[:, None]


def zoom(height, start, step, inside=lambda uv: uv, finest=1e-4):
    """Move to the best point of a small grid, and halve the grid whenever that is its middle."""
    ways = [(0, -1, 1, -2, 2) if size else (0,) for size in step]
    offsets, best, scale = np.array(list(product(*ways))) * step / 2, np.array(start, float), 1.0
    while scale > finest:
        points = inside(best + offsets * scale)
        heights = height(points)
        if heights.max() > heights[0] * (1 + 1e-13):
            best = points[heights.argmax()]
        else:
            best, scale = points[0], scale / 3
    return best


def hilltops(heights, shape):
    """Flat indices of the points that no neighbour tops, highest first."""
    grid = heights.reshape(shape)
    padded, top = np.pad(grid, 1, constant_values=-1), grid > 0
    for i, j in product(range(3), repeat=2):
        top &= grid >= padded[i : i + shape[0], j : j + shape[1]]
    found = np.flatnonzero(top)
    return found[np.argsort(-heights[found], kind="stable")]


def spanning(middle, half, step):
    return middle + step * np.arange(-(n := math.ceil(half / step)), n + 1) if step else np.zeros(1)


def factor_peak(pattern, aimed):
    """Eq. 1's highest peak, as its repeat nearest `aimed`; and the next peak's level in dB."""
    array, period = pattern.array, np.array(pattern.array.period)
    us, vs = map(spanning, aimed, period / 2 + array.cell, array.cell)
    uv, heights = pattern.on_grid(us, vs)
    peaks = []
    for index in hilltops(heights, (len(us), len(vs)))[:12]:
        if heights[index] > 0.85 * heights.max():
            top = zoom(pattern.factor, uv[index], array.cell, finest=1e-6)
            top -= period * np.rint((top - aimed) / period)
            if all(np.abs(top - other).max() > 1e-4 for _, other in peaks):
                peaks.append((pattern.factor(top[None])[0], top))
    peaks.sort(key=lambda peak: -peak[0])
    tie_db = 0.5 if array.one_bit else 1e-4
    below = [db(height / peaks[0][0]) for height, _ in peaks]
    equals = [top for (_, top), by in zip(peaks, below, strict=True) if by > -tie_db]
    rival_db = next((by + tie_db for by in below if by <= -tie_db), -math.inf)
    return min(equals, key=lambda top: np.hypot(*(top - aimed))), rival_db


def rim_tops(pattern, radius):
    """The level and place of each top along a circle."""
    cell = pattern.array.cell
    if not cell.all():
        ends = np.outer([-radius, radius], pattern.array.axes)
        return list(zip(pattern.level(ends), ends, strict=True))
    turn = np.arange(0, 2 * np.pi, cell.min())
    rim = radius * np.column_stack([np.cos(turn), np.sin(turn)])
    edge = pattern.level(rim)
    tops = (edge >= np.roll(edge, 1)) & (edge >= np.roll(edge, -1))
    return list(zip(edge[tops], rim[tops], strict=True))


def other_lobes(pattern, beam, beam_level):
    """The place and level of every high lobe in view but the beam, counting those the rim cuts."""
    cell = pattern.array.cell
    us, vs = (spanning(0, 1, step) for step in cell)
    uv, heights = pattern.on_grid(us, vs)
    heights *= pattern.array.element(pattern.directions(uv)) * (np.hypot(*uv.T) <= 1)
    starts = [(heights[k], uv[k]) for k in hilltops(heights, (len(us), len(vs)))]
    starts += rim_tops(pattern, 1.0)
    if (window_deg := pattern.array.window_deg) and cell.all():
        starts += rim_tops(pattern, math.sin(math.radians(window_deg)) - 1e-9)
    lobes = []
    for height, start in sorted(starts, key=lambda each: -each[0]):
        best = max((level for _, level in lobes), default=0)
        if height < 0.8 * min(best, 0.5 * beam_level) or len(lobes) >= 40:
            break
        top = zoom(pattern.level, start, cell, visible, 2e-3)
        level = pattern.level(top[None])[0]
        apart = (np.abs(top - beam) > (3 if pattern.array.window_deg else 1) * cell).any()
        if level > 1e-9 * beam_level and (apart or level > 1.01 * beam_level):
            lobes.append((top, level))
    return lobes


def half_width(array):
    """The design's Δτ along its narrower axis."""
    flat = replace(array, positions=array.positions * [1, 1, 0])
    design = Pattern(flat, array.taper, np.array([0.0, 0.0, 1.0]))
    widths = []
    for way, step in zip(np.eye(2)[array.axes], array.cell[array.axes], strict=True):
        low, high = 0.0, step
        while design.factor(high * way[None])[0] > array.taper.sum() / math.sqrt(2):
            low, high = high, high + step
        for _ in range(40):
            middle = (low + high) / 2
            inside = design.factor(middle * way[None])[0] > array.taper.sum() / math.sqrt(2)
            low, high = (middle, high) if inside else (low, middle)
        widths.append(low)
    return min(widths)


def limit_deg(array, limits, scan):
    """For a scan short of 90°, in radians."""
    given = [limits.max_error_deg]
    if limits.max_error_beamwidths:
        half = half_width(array)
        inner, outer = (math.asin(np.clip(math.sin(scan) + way, -1, 1)) for way in (-half, half))
        given.append(limits.max_error_beamwidths * math.degrees(outer - inner))
    if limits.phase_tolerance_deg or not any(given):
        d_r = 2 * np.pi * np.array(array.spacing)[array.axes].min()
        given.append((limits.phase_tolerance_deg or 1.0) / (d_r * math.cos(scan)))
    return min(filter(None, given))


def slope(pattern, peak, aimed):
    """Eq. 34's Δψ/d_r: a plane through the delays' errors, weighted by amplitude.

    A height counts as the step across the face that moves a beam by as much.
    """
    array, currents = pattern.array, pattern.currents
    (toward, at_peak), heights = pattern.directions(np.array([aimed, peak])), array.positions[:, 2:]
    places = (array.positions[:, :2] - heights * toward[:2] / max(toward[2], 1e-9))[:, array.axes]
    turns = array.positions[:, :2] @ peak + heights[:, 0] * at_peak[2]
    left = currents * np.exp(2j * np.pi * turns)
    errors, root = -np.angle(left / left.sum()), np.sqrt(np.abs(currents))
    plane = np.column_stack([2 * np.pi * places, np.ones(len(places))])
    fitted = np.linalg.lstsq(plane * root[:, None], errors * root, rcond=None)[0]
    delta = peak - aimed
    delta[array.axes] += fitted[:-1]
    return delta


def judge(array, currents, target, limits=None, aimed=None):
    """With no fault, `currents` have the taper's sizes. `aimed` is the T of the wanted ramp."""
    limits, pattern = limits or Limits(), Pattern(array, currents, target)
    wanted = target[:2] * array.axes
    aimed = wanted if aimed is None else aimed
    scan = math.asin(min(1, np.hypot(*wanted)))
    peak, rival_db = factor_peak(pattern, aimed)
    summit = pattern.factor(peak[None])[0]
    delta = slope(pattern, peak, aimed)
    along = np.arctan2(delta[1], delta[0]) - np.arctan2(wanted[1], wanted[0])
    psi = np.degrees(2 * np.pi * delta * array.spacing)
    figures = {
        "scan_deg": math.degrees(scan),
        "dpsi_deg": np.hypot(*psi),
        "epsilon_deg": math.degrees(np.arctan2(psi[1], psi[0])) % 360,
        "eq37_deg": math.degrees(np.hypot(*delta) * np.hypot(1, np.tan(scan) * np.cos(along))),
        "limit_deg": limit_deg(array, limits, scan),
        "gain_loss_db": max(0.0, -db(summit / array.taper.sum())),
        "element_loss_db": -db(array.element(target[None])[0]),
    }
    excess = {
        "gain": figures["gain_loss_db"] - limits.max_gain_loss_db,
        "element": figures["element_loss_db"] - limits.max_element_loss_db,
    }
    if np.hypot(*peak) > 1:
        return Judgement(figures, excess | {"invisible": np.hypot(*peak) - 1}, None, rival_db)

    if array.window_deg:
        beam = peak
        beam_level = summit * array.element(pattern.directions(np.array([peak, wanted]))).max()
    else:
        beam = zoom(pattern.level, peak, array.cell, visible, 1e-6)
        beam_level = pattern.level(beam[None])[0]
    direction = pattern.directions(beam[None])[0]
    figures["error_deg"] = arc_deg(target, direction)
    figures["pointing_loss_db"] = max(0.0, -db(pattern.level(wanted[None])[0] / beam_level))
    excess["error"] = figures["error_deg"] / figures["limit_deg"] - 1
    excess["target"] = excess["gain"] + figures["pointing_loss_db"]

    lobes = other_lobes(pattern, beam, beam_level)
    if lobes:
        figures["sidelobe_db"] = max(db(level / beam_level) for _, level in lobes)
        if limits.max_sidelobe_db is not None:
            excess["lobe"] = figures["sidelobe_db"] - limits.max_sidelobe_db
        else:

            def designed(beam, top):
                turns = array.positions @ (*beam, pattern.directions(beam[None])[0, 2])
                ideal = array.taper / array.taper.sum() * np.exp(-2j * np.pi * turns)
                return Pattern(array, ideal, target).factor(top[None])[0]

            beams = np.array([peak])
            if array.one_bit:
                image = zoom(pattern.factor, -peak, array.cell)
                if db(pattern.factor(image[None])[0] / summit) > -1:
                    beams = np.array([peak, image])
            over = [figures["sidelobe_db"] - 1]
            for top, level in lobes:
                design = max(designed(each, top) for each in beams)
                raised = db(pattern.factor(top[None])[0] / summit / design)
                over.append(min(db(level / beam_level) + 6, raised - 3))
            excess["lobe"] = max(over)
    return Judgement(figures, excess, direction, rival_db)
