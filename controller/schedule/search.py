"""Tiling a sector with beams on the T plane, where a beam's shape does not change with scan."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from controller.antenna.beamwidth import half_width
from controller.antenna.columns import Floats
from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.antenna.geometry import RIM, Geometry
from controller.errors import InputError
from controller.schedule.arcs import check_count
from controller.schedule.generators import Span, clockwise, evenly_timed
from controller.schedule.schedule import Schedule

_MAX_BEAMS = 1_000_000
# Lengths are in units where a beam covers a regular hexagon of circumradius 1.
_APOTHEM = math.sqrt(3) / 2
_PROBE = 0.1
_REACH = _APOTHEM - _PROBE  # A probe this near a beam vouches for all between it and the next.


@dataclass(frozen=True)
class _Sector:
    az_deg: Span
    el_deg: Span
    mount: Floats

    def vectors(self, across: Floats, up: Floats) -> Floats:
        """Directions in the array's frame, at fractions of the sector's width and height."""
        az, el = np.interp(across, (0, 1), self.az_deg), np.interp(up, (0, 1), self.el_deg)
        return to_array(self.mount, ground_vector(az, el))

    def outline(self, step_rad: float) -> Floats:
        across, up = (
            np.linspace(0, 1, math.ceil(math.radians(high - low) / step_rad) + 2)
            for low, high in (self.az_deg, self.el_deg)
        )
        sides = (
            (across, 0 * across),
            (0 * up + 1, up),
            (1 - across, 0 * across + 1),
            (0 * up, 1 - up),
        )
        return np.concatenate([self.vectors(*side) for side in sides])

    def angles(self, t: Floats) -> tuple[Floats, Floats]:
        height = np.sqrt(np.maximum(1 - np.square(t).sum(axis=1), 0))
        return ground_angles(to_ground(self.mount, np.column_stack([t, height])))

    def holds(self, t: Floats) -> NDArray[np.bool_]:
        az, el = self.angles(t)
        inside = (az - self.az_deg[0]) % 360 <= self.az_deg[1] - self.az_deg[0]
        inside &= (el >= self.el_deg[0]) & (el <= self.el_deg[1])
        return np.asarray(inside & (np.square(t).sum(axis=1) <= 1))


def search(
    aperture: Geometry, mount: Floats, az_deg: Span, el_deg: Span, level_db: float, dwell_s: float
) -> Schedule:
    """Beams inside a sector, with all of it within `level_db` of some beam's array factor."""
    sector = _Sector(clockwise(az_deg), (min(el_deg), max(el_deg)), mount)
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 721), np.linspace(0, 1, 181)), -1).reshape(-1, 2)
    vectors = sector.vectors(*grid.T)
    if vectors[:, 2].min() < -RIM:
        az, el = ground_angles(to_ground(mount, vectors[vectors[:, 2].argmin()]))
        raise InputError(
            f"azimuth {az:.1f}°, elevation {el:.1f}° of the sector is behind the array. "
            "Choose a smaller sector, or turn the mount."
        )
    field = 10 ** (-level_db / 20)
    if aperture.linear:
        axis = int(aperture.steers.argmax())
        ends = grid[[vectors[:, axis].argmin(), vectors[:, axis].argmax()]]
        az, el = _along_line(sector, ends, axis, _half_width(aperture, axis, field))
    else:
        height = _half_width(aperture, 1, field)
        width = _half_width(aperture, 0, field / abs(aperture.profile(1).field(height / 2)))
        scale = _covered(aperture, np.array([width / _APOTHEM, height]), field)
        az, el = sector.angles(_tiled(sector, scale))
    el = np.clip(el, *sector.el_deg)
    return evenly_timed(len(az), lambda index: (az[index], el[index]), dwell_s)


def _half_width(aperture: Geometry, axis: int, field: float) -> float:
    if math.isnan(width := half_width(aperture.profile(axis), field)):
        raise InputError("this array's beam never falls by --overlap-db. Choose a smaller one.")
    return width


def _covered(aperture: Geometry, scale: Floats, field: float) -> Floats:
    """A pattern that is no product of two lines may sag at a cell's corners, which then shrinks.

    Heights turn and stretch the beam as it scans, so it is tried at several scans too.
    """
    turns = np.pi / 6 + np.arange(6) * np.pi / 3
    corners = np.column_stack([np.cos(turns), np.sin(turns)])
    aims = np.vstack([np.zeros(2), *[0.5 * corners, 0.85 * corners] * aperture.raised])
    while min(aperture.design_field(t, t + corners * scale).min() for t in aims) < field * (
        1 - 1e-4
    ):
        scale = scale * 0.99
    return scale


def _along_line(sector: _Sector, ends: Floats, axis: int, half: float) -> tuple[Floats, Floats]:
    """A linear array's cones, evenly spaced in T, each named by a direction in the sector."""
    path = sector.vectors(*np.linspace(ends[0], ends[1], 20_001).T)
    t = np.maximum.accumulate(path[:, axis])
    count = math.ceil((t[-1] - t[0]) / (2 * half)) + 1
    check_count(count, "Choose a larger --overlap-db.", _MAX_BEAMS)
    wanted = np.linspace(t[0], t[-1], count)
    vectors = np.stack([np.interp(wanted, t, part) for part in path.T], axis=1)
    return ground_angles(to_ground(sector.mount, vectors))


def _tiled(sector: _Sector, scale: Floats) -> Floats:
    """T of each beam: a triangular lattice, and beams for the cells that the outline cuts."""
    pitch = np.array([2 * _APOTHEM, 1.5])
    outline = sector.outline(_PROBE / 2 * min(scale.min(), 1))[:, :2] / scale
    low, high = outline.min(axis=0) - 2, outline.max(axis=0) + 2
    columns, rows = np.ceil((high - low) / pitch).astype(int) + 1
    check_count(columns * rows, "Choose a smaller sector or a larger --overlap-db.", _MAX_BEAMS)
    row, column = np.divmod(np.arange(columns * rows), columns)
    centres = low + np.column_stack([column + row % 2 / 2, row]) * pitch
    inside = sector.holds(centres * scale)
    beams, outside = centres[inside], centres[~inside]

    cut = outside[KDTree(outline).query(outside, distance_upper_bound=1 + _PROBE)[0] < np.inf]
    ticks = np.arange(-1 - _PROBE, 1 + 1.5 * _PROBE, _PROBE)
    cell = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    cell = cell[np.hypot(*cell.T) <= 1 + _PROBE]
    probes = (cut[:, None] + cell).reshape(-1, 2)
    probes = np.concatenate([outline, probes[sector.holds(probes * scale)]])
    bare = np.ones(len(probes), bool)
    if len(beams):
        bare &= KDTree(beams).query(probes)[0] > _REACH
    tree, added = KDTree(probes), []
    for index in np.flatnonzero(bare):
        if bare[index]:
            # Of the probes that reach this one, take the one that reaches most of those left.
            near = np.array(tree.query_ball_point(probes[index], 2 * _REACH))
            left = probes[near[bare[near]]]
            choices = probes[near[np.hypot(*(probes[near] - probes[index]).T) <= 0.99 * _REACH]]
            choices = choices[:: len(choices) // 32 + 1]
            gains = (np.square(choices[:, None] - left).sum(axis=-1) <= _REACH**2).sum(axis=1)
            added.append(choices[gains.argmax()])
            bare[tree.query_ball_point(added[-1], _REACH)] = False
    beams = np.vstack([beams, *added])
    order = np.lexsort((beams[:, 0], np.round((beams[:, 1] - low[1]) / pitch[1])))
    t: Floats = beams[order] * scale
    return t
