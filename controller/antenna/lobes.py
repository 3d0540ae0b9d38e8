"""Sidelobes and secondary maxima (sections II-C and IV). Angles are in radians."""

import math

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.geometry import RIM, Geometry
from controller.antenna.profile import Profile
from controller.antenna.sampling import Sampler

_SAMPLES_PER_LOBE = 64


def sidelobe_db(profile: Profile) -> float:
    """The highest lobe of eq. 20 between the beam and its secondary maximum; NaN if none.

    Elements that are not evenly spaced have no such maximum, and are followed across the view.
    """
    from scipy.optimize import minimize_scalar

    weights, places, spacing = profile
    gaps = np.diff(places)
    reach = 1 / (2 * spacing * gaps[0]) if np.ptp(gaps) < 1e-3 * gaps[0] else 1.0
    count = math.ceil(_SAMPLES_PER_LOBE * profile.length * spacing * reach)
    step = reach / count
    sampler = Sampler(np.outer([spacing, 0], places), np.array([step, 0]), (count + 1, 1))
    field = np.abs(sampler.fields(weights.astype(np.complex64), np.zeros(2))[:, 0])
    rising = np.flatnonzero((np.diff(field) > 0) & (field[1:] < 0.99 * field[0]))
    if not len(rising):
        return math.nan
    # The samples are too coarse in level to choose among lobes that are nearly equal, or faint.
    tops = rising[np.append(np.diff(rising) > 1, True)] + 1
    levels = [
        minimize_scalar(
            lambda tau: -abs(profile.field(tau)),
            bounds=(step * (top - 2), min(reach, step * (top + 2))),
            method="bounded",
            options={"xatol": step * 1e-5},
        ).fun
        for top in tops[np.argsort(-field[tops])[:4]]
    ]
    return 20 * math.log10(-min(levels))


def secondary_maxima(aperture: Geometry, t: Floats) -> Floats:
    """Section II-C: rows of T for those in the unit circle, nearest the normal first."""
    lobes = aperture.replicas(t, 1 + RIM)
    return np.asarray(lobes[np.argsort(np.hypot(*lobes.T), kind="stable")])


def grating_free_scan(spacing_wavelengths: float) -> float:
    """Section II-C: sin θs = λ/d − 1 brings a secondary maximum to endfire. NaN if d > λ."""
    sine = 1 / spacing_wavelengths - 1
    return math.asin(min(max(sine, 0.0), 1.0)) if sine >= -RIM else math.nan


def clear_scan(aperture: Geometry, axis: int | None = None) -> float:
    """`grating_free_scan` for any array: scanned along one axis, or in the worst direction."""
    offsets = aperture.replicas(np.zeros(2), 2.0)
    sines = np.hypot(*offsets.T) - 1
    if axis is not None:
        offsets = offsets[np.abs(offsets[:, 1 - axis]) <= 1]
        along, across = np.abs(offsets[:, axis]), offsets[:, 1 - axis]
        # A lobe that only lies beside the plane of the scan is the other plane's concern.
        sines = (along - np.sqrt(1 - across**2))[along > 1e-6]
    return grating_free_scan(1 / max(1 + sines.min(), RIM)) if len(sines) else math.pi / 2


def clean_spacing(delta_tau: float, scan: float) -> float:
    """λ/d = 1 + sin θs + Δτ holds a secondary maximum's half-power point at endfire. Gives d/λ."""
    return 1 / (1 + math.sin(scan) + delta_tau)


def widest_spacing(delta_tau: float, scan: float) -> float:
    """Eq. 22: λ/d = 2(sin θs + Δτ), which needs the ideal element. Gives d/λ."""
    return 1 / (2 * (math.sin(scan) + delta_tau))
