"""Scans made from a few numbers."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.frames import ground_angles, ground_vector
from controller.errors import InputError
from controller.schedule.arcs import BLOCK, Resampling, check_count
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Schedule

Span = tuple[float, float]
Directions = Callable[[NDArray[np.intp]], tuple[Floats, Floats]]


def clockwise(az_deg: Span) -> Span:
    """A sector runs clockwise from its first azimuth, so 350 to 10 crosses north."""
    first, last = az_deg
    if abs(last - first) > 360:
        raise InputError(f"azimuths {first:g} to {last:g} span more than a turn. Give less.")
    return first, last if last >= first else last + 360


def evenly_timed(count: int, directions: Directions, dwell_s: float) -> Schedule:
    indices = (np.arange(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK))
    return Schedule(Dwells(*directions(index), np.round(index * dwell_s, 9)) for index in indices)


def raster(
    az_deg: Span, el_deg: Span, step_deg: Span, dwell_s: float, serpentine: bool = False
) -> Schedule:
    """Rows of constant elevation. A full turn does not repeat its first azimuth."""
    first, last = clockwise(az_deg)
    az_step, el_step = step_deg
    columns = math.floor((last - first) / az_step + 1e-9) + 1
    columns -= (columns - 1) * az_step > 360 - 1e-9
    rows = math.floor(abs(el_deg[1] - el_deg[0]) / el_step + 1e-9) + 1
    check_count(rows * columns, "Choose a larger step.")

    def directions(index: NDArray[np.intp]) -> tuple[Floats, Floats]:
        row, column = np.divmod(index, columns)
        if serpentine:
            column = np.where(row % 2, columns - 1 - column, column)
        el = el_deg[0] + row * math.copysign(el_step, el_deg[1] - el_deg[0])
        return np.round(first + column * az_step, 10), np.round(el, 10)

    return evenly_timed(rows * columns, directions, dwell_s)


def conical(
    az_deg: float, el_deg: float, radius_deg: float, points: int, turns: int, dwell_s: float
) -> Schedule:
    """A circle about a direction: from its top, clockwise as seen from the antenna."""
    check_count(points * turns, "Choose fewer points or turns.")
    axis, up = ground_vector(az_deg, el_deg), ground_vector(az_deg, el_deg + 90)
    right, radius = ground_vector(az_deg + 90, 0.0), math.radians(radius_deg)

    def directions(index: NDArray[np.intp]) -> tuple[Floats, Floats]:
        angle = (2 * np.pi * (index % points) / points)[:, None]
        outward = np.cos(angle) * up + np.sin(angle) * right
        return ground_angles(math.cos(radius) * axis + math.sin(radius) * outward)

    return evenly_timed(points * turns, directions, dwell_s)


def track(waypoints: Sequence[tuple[float, float, float]], step_s: float) -> Schedule:
    """Great-circle arcs at steady rates, through rows of time, azimuth and elevation."""
    time_s, az_deg, el_deg = np.array(waypoints, float).reshape(-1, 3).T
    if len(time_s) < 2 or (np.diff(time_s) <= 0).any():
        raise InputError("a track needs two waypoints or more, each later than the one before.")
    legs = [
        Resampling(Schedule.of(az_deg[leg], el_deg[leg], time_s=time_s[leg]), step_s, math.inf)
        for leg in (slice(start, start + 2) for start in range(len(time_s) - 1))
    ]
    check_count((time_s[-1] - time_s[0]) / step_s, "Choose a longer step.")
    # Each leg ends with the waypoint that starts the next, so every waypoint is a dwell.
    return Schedule(
        block if leg is legs[-1] else block[np.asarray(block.time_s) < end_s]
        for leg, end_s in zip(legs, time_s[1:], strict=True)
        for block in leg.blocks()
    )
