"""How large a pointing error a rig allows at each scan."""

import math

import numpy as np

from controller.antenna.accuracy import worst_error
from controller.antenna.columns import (
    DEGREES,
    RADIANS,
    Column,
    larger,
    sin,
    smaller,
    where,
)
from controller.antenna.geometry import Geometry
from controller.rig.rig import Rig

ENDFIRE_DEG = 90 - 1e-6


def allowed_deg(rig: Rig, scan_deg: Column) -> Column:
    """The tightest of the limits that the rig gives."""
    limits, scan = rig.settings.verify, scan_deg * RADIANS
    allowed = limits.max_error_deg or np.inf
    if limits.max_error_beamwidths:
        # Eq. 14, with a half-power point that lies past the rim taken at the rim.
        sine, half = sin(scan), _narrowest(rig.aperture)
        inner = np.arcsin(larger(sine - half, -1.0)) * DEGREES
        outer = np.arcsin(smaller(sine + half, 1.0)) * DEGREES
        allowed = smaller(allowed, limits.max_error_beamwidths * (outer - inner))
    if limits.limits_the_slope:
        # At a scan of 90° eq. 37 is unbounded, so the exact effect of the tolerance is the bar.
        at_rim = math.acos(max(0.0, 1 - rig.tolerance_t))
        by_eq37 = where(scan_deg < ENDFIRE_DEG, worst_error(rig.tolerance_t, scan), at_rim)
        allowed = smaller(allowed, by_eq37 * DEGREES)
    return allowed


def stated_deg(rig: Rig, scan_deg: Column, allowed: Column) -> Column:
    """The column `limit_deg`: empty where eq. 37 alone would set it, and is unbounded."""
    if rig.settings.verify.limits_the_error:
        return allowed
    return where(scan_deg < ENDFIRE_DEG, allowed, np.nan)


def _narrowest(aperture: Geometry) -> float:
    """Δτ along the axis where it is least, so that a fan beam gets no slack from its wide side.

    It is infinite if the beam never falls to half power. A NaN would make every error pass.
    """
    widths = (aperture.half_width(axis) for axis in (0, 1) if aperture.steers[axis])
    return min((width for width in widths if not math.isnan(width)), default=math.inf)
