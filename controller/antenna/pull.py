"""The element's pull on the beam, and its removal (section IV-A)."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from controller.antenna.beam import Pull
from controller.antenna.beamwidth import HALF_POWER_X
from controller.antenna.columns import Floats, Rows
from controller.antenna.coupling import Embedded
from controller.antenna.elements import Element
from controller.antenna.geometry import Geometry, within
from controller.antenna.grid import Grid
from controller.antenna.peak import Slopes, climb
from controller.antenna.profile import Profile, centred
from controller.antenna.tapers import Taper, taper_weights

_PROBE = 1e-6
_MOST_TERMS = 1 << 17  # dwells times elements, at a time
_STEEPEST = 0.5  # of a log field, for each radian of swing; a uniform lobe's is 0.32 at 4 dB down


def first_order_pull(element_slope: float, array_curvature: float) -> float:
    """Eq. 26: ΔT ≈ F_e′(Ts) / F_a″(0), toward the normal."""
    return element_slope / array_curvature


def array_curvature(profile: Profile) -> float:
    """Eq. 26's F_a″(0) for any taper."""
    return -((2 * math.pi * profile.spacing_wavelengths) ** 2) * profile.mean_square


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


def corrected_t(aperture: Geometry, element: Element, target: Floats, reach: float) -> Floats:
    """Where to put the array factor's peak, so that eq. 23's product peaks at the target.

    This solves eq. 24 as it stands, of which eq. 26 is the first order: the array factor's log
    slope at the target must cancel the element's. The answer is kept within `reach` of
    the origin, so that a small error cannot take it out of visible space.
    """
    t = aperture.t_plane(target)
    if not element.pulls:
        return t
    if isinstance(element, Embedded) or not isinstance(aperture, Grid):
        return within(_countered(aperture, element, target), reach)
    inside = within(t, 1 - 3 * _PROBE)
    corrected = t.copy()
    for axis in np.flatnonzero(aperture.steers).tolist():
        nudge = _PROBE * np.eye(2)[axis]
        up, down = (
            element.field(aperture.direction(inside + way, target)) for way in (nudge, -nudge)
        )
        slope = np.log(np.maximum(up, 1e-300) / np.maximum(down, 1e-300)) / (2 * _PROBE)
        swing_per_t = aperture.swing_per_t[axis]
        falls, swings = _log_slopes(aperture.shape[axis], aperture.taper, aperture.sidelobe_db)
        corrected[..., axis] += np.interp(-slope / swing_per_t, falls, swings) / swing_per_t
    return within(corrected, reach)


@lru_cache(maxsize=16)
def _log_slopes(count: int, taper: Taper, sidelobe_db: float) -> tuple[Floats, Floats]:
    """−F_a′ across the main lobe, out to where a uniform one has fallen by 4 dB; and where."""
    weights = taper_weights(count, taper, sidelobe_db)
    positions = centred(len(weights)) / len(weights)
    swings = np.pi * np.linspace(-1, 1, 513) ** 3
    falls = [
        (weights * positions * np.sin(swing * positions)).sum()
        / (weights * np.cos(swing * positions)).sum()
        for swing in swings
    ]
    return np.array(falls), swings


def _countered(aperture: Geometry, element: Element, target: Floats) -> Floats:
    """`corrected_t` for a pattern that is no product of two lines."""
    size = max(1, _MOST_TERMS // aperture.count)
    if target.ndim > 1 and len(target) > size:
        some = (target[start : start + size] for start in range(0, len(target), size))
        return np.concatenate([_countered(aperture, element, each) for each in some])
    t = within(aperture.t_plane(target), 1 - 1e-3)
    in_phase = np.zeros((*t.shape[:-1], 2, aperture.count), np.float32)
    in_phase[..., 0, :] = 1
    counter = _Counter(Pull(aperture, element, t, target, in_phase))
    swing = short = np.zeros(t.shape)
    for _ in range(3 if aperture.raised else 1):  # What a height counts for depends on the answer.
        swing = climb(aperture.toward(t - short), in_phase, swing, factor=counter).swing
        short = np.clip(swing, -np.pi, np.pi) * aperture.t_per_swing
    return aperture.t_plane(target) - short


@dataclass(frozen=True)
class _Counter:
    """The element's slope at the target, while the array factor's peak is a swing short of it.

    A climb up this and the array factor together ends where their slopes cancel.
    """

    pull: Pull

    def __getitem__(self, rows: Rows) -> Self:
        return replace(self, pull=self.pull[rows])

    def slopes(self, swing: Floats) -> Slopes:
        short = swing * self.pull.geometry.t_per_swing
        x, y, *_ = replace(self.pull, aimed=self.pull.aimed - short).slopes(swing)
        return np.clip(x, -_STEEPEST, _STEEPEST), np.clip(y, -_STEEPEST, _STEEPEST), 0.0, 0.0, 0.0
