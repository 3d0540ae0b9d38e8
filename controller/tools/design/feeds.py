"""The feeds of section V side by side, with ideal, lossless shifters."""

import math

import numpy as np

from controller.antenna.accuracy import parallel_slope_gain, worst_error
from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg
from controller.antenna.grid import Grid
from firmware_proto.description import FeedKind

# Whether the shifters along x and along y form a chain.
CHAINS: dict[FeedKind, tuple[bool, bool]] = {
    "parallel": (False, False),
    "hybrid": (False, True),
    "series": (True, True),
}


def offset_gain(aperture: Grid, feed: FeedKind, scan: float) -> float:
    """Eq. 37: pointing error for each unit of an offset that every shifter shares."""
    return _pointing_gain(aperture, np.array(CHAINS[feed], float), scan)


def worst_gain(aperture: Grid, feed: FeedKind, scan: float) -> float:
    """The same for errors alike along chains, and in their worst pattern elsewhere."""
    slopes = [
        1.0 if chained or len(weights) == 1 else parallel_slope_gain(weights)
        for chained, weights in zip(CHAINS[feed], aperture.tapers, strict=True)
    ]
    return _pointing_gain(aperture, np.array(slopes), scan)


def bits_for(tolerance_deg: float) -> int:
    """The fewest bits whose half step is within a tolerance."""
    return max(1, math.ceil(math.log2(180 / tolerance_deg)))


def squint_deg(
    aperture: Grid, feed: FeedKind, line_wavelengths: int, target: Floats, detuning: float
) -> float:
    """Eq. 8 off frequency, where d_r and each line of a chain grow. NaN past endfire."""
    lines = 2 * np.pi * line_wavelengths * detuning * (np.array(CHAINS[feed]) & aperture.steers)
    t = (aperture.psi(target) + lines) / (aperture.d_r * (1 + detuning))
    return float(arc_deg(target, aperture.direction(t, target)))


def power_share(aperture: Grid, feed: FeedKind) -> float:
    """Of the most loaded shifter. The first of a chain carries the whole chain's power."""
    return math.prod(
        1.0 if chained else float(weights.max() ** 2 / (weights @ weights))
        for chained, weights in zip(CHAINS[feed], aperture.tapers, strict=True)
    )


def _pointing_gain(aperture: Grid, slopes: Floats, scan: float) -> float:
    return float(worst_error(math.hypot(*slopes * aperture.steers / aperture.d_r), np.array(scan)))
