"""The sky that several faces cover (section VI).

The faces share one tilt and are evenly spaced in azimuth, the first facing north. At every
elevation the scan is largest on a seam, midway between two faces, where
cos(scan) = cos(tilt) cos θ + cos(π/N) sin(tilt) sin θ.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg, ground_vector

_SLACK = 1e-9


@dataclass(frozen=True)
class Coverage:
    faces: int
    tilt_deg: float
    max_scan_deg: float
    best_tilt_deg: float
    hemisphere_scan_deg: float
    lowest_covered_el_deg: float | None


def coverage_of(
    faces: int, tilt_deg: float | None = None, max_scan_deg: float | None = None
) -> Coverage:
    """By default at the best tilt, with the scan that the hemisphere needs, up to 90°."""
    best = best_tilt_deg(faces)
    tilt = best if tilt_deg is None else tilt_deg
    needed = hemisphere_scan_deg(faces, tilt)
    scan = min(needed, 90.0) if max_scan_deg is None else max_scan_deg
    return Coverage(faces, tilt, scan, best, needed, lowest_covered_el_deg(faces, tilt, scan))


def best_tilt_deg(faces: int) -> float:
    """The tilt that covers the hemisphere with the least scan.

    From three faces on, the zenith and a seam's foot then need the same scan. Two faces need
    90° at any tilt, and 45° centres each on its half of the sky.
    """
    if faces < 3:
        return 45.0 * (faces - 1)
    return math.degrees(math.atan2(1, math.cos(math.pi / faces)))


def hemisphere_scan_deg(faces: int, tilt_deg: float) -> float:
    """The largest scan above the horizon: at the zenith, or at the foot of a seam."""
    foot = math.acos(math.cos(math.pi / faces) * math.sin(math.radians(tilt_deg)))
    return max(tilt_deg, math.degrees(foot))


def lowest_covered_el_deg(faces: int, tilt_deg: float, max_scan_deg: float) -> float | None:
    """Every direction above this is covered. None if the zenith is not."""
    if tilt_deg > max_scan_deg + _SLACK:
        return None
    tilt = math.radians(tilt_deg)
    up, out = math.cos(tilt), math.cos(math.pi / faces) * math.sin(tilt)
    nearest = math.hypot(up, out)  # The cosine of the least scan on a seam.
    if nearest < _SLACK:
        return -90.0  # Two upright faces, back to back, that scan to endfire.
    beyond = math.acos(min(math.cos(math.radians(max_scan_deg)) / nearest, 1))
    return min(round(90 - math.degrees(math.atan2(out, up) + beyond), 9), 90.0) + 0.0


def least_scan_deg(faces: int, tilt_deg: float, az_deg: Floats, el_deg: Floats) -> Floats:
    """The scan of the face that scans least, at each direction."""
    pitch_deg = 360 / faces
    normal = ground_vector(np.rint(az_deg / pitch_deg) * pitch_deg, 90 - tilt_deg)
    return np.asarray(arc_deg(ground_vector(az_deg, el_deg), normal))
