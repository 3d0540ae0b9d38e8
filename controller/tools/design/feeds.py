"""The feeds of section V side by side, with ideal, lossless shifters."""

import math

import numpy as np

from controller.antenna.accuracy import parallel_slope_gain, worst_error
from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg
from controller.antenna.geometry import Geometry
from firmware_proto.description import FeedKind

# Whether the shifters along x and along y form a chain.
CHAINS: dict[FeedKind, tuple[bool, bool]] = {
    "parallel": (False, False),
    "hybrid": (False, True),
    "series": (True, True),
}


def offset_gain(aperture: Geometry, feed: FeedKind, scan: float) -> float:
    """Eq. 37: pointing error for each unit of an offset that every shifter shares."""
    return _pointing_gain(aperture, np.array(CHAINS[feed], float), scan)


def worst_gain(aperture: Geometry, feed: FeedKind, scan: float) -> float:
    """The same for errors alike along chains, and in their worst pattern elsewhere."""
    slopes = [
        1.0 if chained or not aperture.steers[axis] else parallel_slope_gain(aperture.profile(axis))
        for axis, chained in enumerate(CHAINS[feed])
    ]
    return _pointing_gain(aperture, np.array(slopes), scan)


def bits_for(tolerance_deg: float) -> int:
    """The fewest bits whose half step is within a tolerance."""
    return max(1, math.ceil(math.log2(180 / tolerance_deg)))


def squint_deg(
    aperture: Geometry, feed: FeedKind, line_wavelengths: int, target: Floats, detuning: float
) -> float:
    """Eq. 8 off frequency, where d_r and each line of a chain grow. NaN past endfire."""
    lines = 2 * np.pi * line_wavelengths * detuning * (np.array(CHAINS[feed]) & aperture.steers)
    t = (aperture.psi(target) + lines) / (aperture.d_r * (1 + detuning))
    return float(arc_deg(target, aperture.direction(t, target)))


def power_share(weights: Floats, feed: FeedKind) -> float:
    """Of the most loaded shifter, for nx × ny weights. The first of a chain carries it all."""
    chained = tuple(np.flatnonzero(CHAINS[feed]).tolist())
    return float(np.square(weights).sum(axis=chained).max() / np.square(weights).sum())


def _pointing_gain(aperture: Geometry, slopes: Floats, scan: float) -> float:
    return float(worst_error(math.hypot(*slopes * aperture.steers / aperture.d_r), np.array(scan)))
