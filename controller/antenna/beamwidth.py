"""The width and shape of the main beam (sections II-A and II-E to II-G).

`delta_tau` is the paper's Δτ, half the half-power width on the T plane. Angles are in radians,
and NaN where a half-power point lies outside the unit circle.
"""

import math

from controller.antenna.profile import Profile

HALF_POWER = math.sqrt(0.5)
HALF_POWER_X = 1.3915573782515103  # where eq. 5's sin x / x is HALF_POWER
C0 = 2 * HALF_POWER_X / math.pi


def half_width(profile: Profile, field: float = HALF_POWER) -> float:
    """Eq. 7's Δτ for any taper, from where eq. 20 first falls to half power, or to that `field`."""
    from scipy.optimize import brentq

    def excess(tau: float) -> float:
        return abs(profile.field(tau)) - field

    step = uniform_half_width(profile.length * profile.spacing_wavelengths) / 4
    steps = range(1, 5 * math.ceil(profile.length))
    if (outside := next((n * step for n in steps if excess(n * step) < 0), None)) is None:
        return math.nan
    return float(brentq(excess, outside - step, outside, xtol=step * 1e-12))


def uniform_half_width(aperture_wavelengths: float) -> float:
    """Eq. 6: 2Δτ = C0 / (A/λ)."""
    return C0 / (2 * aperture_wavelengths)


def broadening(profile: Profile) -> float:
    """Eq. 7's Cb/C0: the width against eq. 6's for the same aperture."""
    return half_width(profile) / uniform_half_width(profile.length * profile.spacing_wavelengths)


def scan_of(sine: float) -> float:
    """Eq. 11, from |T| to θ."""
    return math.asin(sine) if abs(sine) <= 1 else math.nan


def broadside_width(delta_tau: float) -> float:
    """Eq. 12: B0 = 2 asin Δτ."""
    return 2 * scan_of(delta_tau)


def half_power_angles(delta_tau: float, scan: float) -> tuple[float, float]:
    """Eq. 13's θ1 and θ2: sin θ = sin θs ∓ Δτ."""
    return scan_of(math.sin(scan) - delta_tau), scan_of(math.sin(scan) + delta_tau)


def scanned_width(delta_tau: float, scan: float) -> float:
    """Eq. 14: Bθ = θ2 − θ1."""
    inner, outer = half_power_angles(delta_tau, scan)
    return outer - inner


def narrow_scanned_width(delta_tau: float, scan: float) -> float:
    """Eq. 15: Bθ ≈ B0 / cos θs."""
    return broadside_width(delta_tau) / math.cos(scan)


def eccentricity(delta_tau: float, scan: float) -> float:
    """Eq. 16's e: 2e = ((θ2 − θs) − (θs − θ1)) / (θ2 − θ1). Eq. 17 approximates it."""
    inner, outer = half_power_angles(delta_tau, scan)
    return (outer + inner - 2 * scan) / (outer - inner) / 2


def narrow_eccentricity(delta_tau: float, scan: float) -> float:
    """Eq. 18: e ≈ Bθ · tan θs / 8."""
    return narrow_scanned_width(delta_tau, scan) * math.tan(scan) / 8


def endfire_width(delta_tau: float) -> float:
    """Eq. 19 before its approximation √(2Δτ): from the array's plane to the half-power point."""
    return math.pi / 2 - scan_of(1 - delta_tau)
