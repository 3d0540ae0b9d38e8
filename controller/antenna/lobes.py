"""Sidelobes and secondary maxima (sections II-C and IV). Angles are in radians."""

import math

import numpy as np

from controller.antenna.beamwidth import line_factor
from controller.antenna.columns import Floats
from controller.antenna.geometry import RIM
from controller.antenna.grid import Grid

_SAMPLES_PER_LOBE = 64


def sidelobe_db(weights: Floats) -> float:
    """The highest lobe of eq. 20 between the beam and its secondary maximum; NaN if none."""
    from scipy.optimize import minimize_scalar

    size = _SAMPLES_PER_LOBE * len(weights)
    field = np.abs(np.fft.rfft(weights, size))
    rising = np.flatnonzero(np.diff(field) > 0)
    if not len(rising):
        return math.nan
    top = rising[0] + np.argmax(field[rising[0] :])
    found = minimize_scalar(
        lambda shift: -abs(line_factor(weights, 1.0, (top + shift) / size)),
        bounds=(-1, 1),
        method="bounded",
    )
    return 20 * math.log10(-found.fun)


def secondary_maxima(aperture: Grid, t: Floats) -> Floats:
    """Section II-C: rows of T for those in the unit circle, nearest the normal first."""
    lobes = aperture.replicas(t, 1 + RIM)
    return np.asarray(lobes[np.argsort(np.hypot(*lobes.T), kind="stable")])


def grating_free_scan(spacing_wavelengths: float) -> float:
    """Section II-C: sin θs = λ/d − 1 brings a secondary maximum to endfire. NaN if d > λ."""
    sine = 1 / spacing_wavelengths - 1
    return math.asin(min(max(sine, 0.0), 1.0)) if sine >= -RIM else math.nan


def clean_spacing(delta_tau: float, scan: float) -> float:
    """λ/d = 1 + sin θs + Δτ holds a secondary maximum's half-power point at endfire. Gives d/λ."""
    return 1 / (1 + math.sin(scan) + delta_tau)


def widest_spacing(delta_tau: float, scan: float) -> float:
    """Eq. 22: λ/d = 2(sin θs + Δτ), which needs the ideal element. Gives d/λ."""
    return 1 / (2 * (math.sin(scan) + delta_tau))
