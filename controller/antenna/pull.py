"""The element's pull on the beam, and its removal (section IV-A)."""

import math
from functools import lru_cache

import numpy as np

from controller.antenna.accuracy import mean_square_position
from controller.antenna.beamwidth import HALF_POWER_X
from controller.antenna.columns import Floats
from controller.antenna.elements import Element
from controller.antenna.geometry import within
from controller.antenna.grid import Grid, centred

_PROBE = 1e-6


def first_order_pull(element_slope: float, array_curvature: float) -> float:
    """Eq. 26: ΔT ≈ F_e′(Ts) / F_a″(0), toward the normal."""
    return element_slope / array_curvature


def array_curvature(weights: Floats, d_r: float) -> float:
    """Eq. 26's F_a″(0) for any taper."""
    return -(d_r**2) * mean_square_position(weights)


def sinc_slope(x: float, t: float) -> float:
    """Eq. 28, the slope of eq. 27's F = log(sin x / x): −(1 − x cot x) / T."""
    return -(1 - x / math.tan(x)) / t


def peak_curvature(array_width: float) -> float:
    """Eq. 30, which is eq. 29 at the peak: F_a″(0) = −2.582 / (2Δτ_a)²."""
    return -((2 * HALF_POWER_X / array_width) ** 2) / 3


def half_power_slope(element_width: float) -> float:
    """Eq. 31: F_e′ = −1.496 / 2Δτ_e, at the element's half-power point."""
    return sinc_slope(HALF_POWER_X, element_width / 2)


def largest_pull(array_width: float, element_width: float) -> float:
    """Eq. 32: ΔT = 0.579 (2Δτ_a)² / 2Δτ_e, if both patterns are sin x / x."""
    return first_order_pull(half_power_slope(element_width), peak_curvature(array_width))


def corrected_t(aperture: Grid, element: Element, target: Floats, reach: float) -> Floats:
    """Where to put the array factor's peak, so that eq. 23's product peaks at the target.

    This solves eq. 24 as it stands, of which eq. 26 is the first order: the array factor's log
    slope at the target must cancel the element's. The answer is kept within `reach` of
    the origin, so that a small error cannot take it out of visible space.
    """
    t = aperture.t_plane(target)
    if not element.pulls:
        return t
    inside = within(t, 1 - 3 * _PROBE)
    corrected = t.copy()
    for axis in np.flatnonzero(aperture.steers).tolist():
        nudge = _PROBE * np.eye(2)[axis]
        up, down = (
            element.field(aperture.direction(inside + way, target)) for way in (nudge, -nudge)
        )
        slope = np.log(np.maximum(up, 1e-300) / np.maximum(down, 1e-300)) / (2 * _PROBE)
        swing_per_t = aperture.swing_per_t[axis]
        falls, swings = _log_slopes(aperture, axis)
        corrected[..., axis] += np.interp(-slope / swing_per_t, falls, swings) / swing_per_t
    return within(corrected, reach)


@lru_cache(maxsize=16)
def _log_slopes(aperture: Grid, axis: int) -> tuple[Floats, Floats]:
    """−F_a′ across the main lobe, out to where a uniform one has fallen by 4 dB; and where."""
    weights = aperture.tapers[axis]
    positions = centred(len(weights)) / len(weights)
    swings = np.pi * np.linspace(-1, 1, 513) ** 3
    falls = [
        (weights * positions * np.sin(swing * positions)).sum()
        / (weights * np.cos(swing * positions)).sum()
        for swing in swings
    ]
    return np.array(falls), swings
