"""Section V: the pointing error that an error in the phase slope causes."""

import numpy as np

from controller.antenna.columns import (
    Column,
    Floats,
    cos,
    larger,
    length,
    parts,
    sin,
    sqrt,
    tan,
    where,
)
from controller.antenna.profile import Profile


def eq37(delta_t: Floats, scan: Column, phi_s: Column) -> Column:
    """Eq. 37: Δγ = |Δψ|/d_r · √(1 + tan²θs · cos²(ε − φs)), in radians.

    `delta_t` is eq. 33's Δψ/d_r as (x, y). θs and φs are in the array's frame, not the ground's.
    """
    x, y = parts(delta_t)
    stretched = tan(scan) * (x * cos(phi_s) + y * sin(phi_s))  # |Δψ|/d_r · tan θs · cos(ε − φs)
    return sqrt(x * x + y * y + stretched * stretched)


def worst_error(delta_t: float, scan: Column) -> Column:
    """Eq. 37 with ε = φs, its worst direction, for |Δψ|/d_r = `delta_t`; in radians."""
    return delta_t / cos(scan)


def error_spread(covariance: Floats, target: Floats, beam: Floats) -> tuple[Column, Column]:
    """The standard deviation, in radians, of the arc between two points of T, if the beam's has
    that covariance, as xx, yy and xy: as the error lies, and in eq. 37's worst direction."""
    (xx, yy, xy), (x, y), (moved_x, moved_y) = parts(covariance), parts(beam), parts(beam - target)
    widest_t = sqrt((xx + yy) / 2 + length((xx - yy) / 2, xy))
    # Near the rim a step in T is worth its square root in angle, and no more.
    cosine = sqrt(larger(1 - x * x - y * y, widest_t / 2) + 1e-30)
    outward = (x * moved_x + y * moved_y) / cosine
    arc = length(length(moved_x, moved_y), outward)
    u, v = moved_x + x * outward / cosine, moved_y + y * outward / cosine
    along = sqrt(abs(u * u * xx + v * v * yy + 2 * u * v * xy)) / larger(arc, 1e-30)
    return where(arc > 1e-9, along, widest_t / cosine), widest_t / cosine


def required_tolerance(pointing: float, d_r: float, scan: float) -> float:
    """Eq. 37 solved for |Δψ| in its worst direction: Δγ · d_r · cos θs, in Δγ's unit."""
    return float(pointing * d_r * np.cos(scan))


def parallel_slope_gain(profile: Profile) -> float:
    """Section V: the largest Δψ that independent errors of ±1 can make; about 3/M if uniform."""
    weights, places, _ = profile
    return float(weights @ np.abs(places) / weights.sum()) / profile.mean_square
