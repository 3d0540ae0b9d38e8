"""Removing the element's pull on the beam (section IV-A)."""

from functools import lru_cache

import numpy as np

from controller.antenna.aperture import Aperture
from controller.antenna.elements import Element
from controller.antenna.excitation import axes_of
from controller.antenna.frames import Floats

_PROBE = 1e-6


def corrected_t(aperture: Aperture, element: Element, target: Floats) -> Floats:
    """Where to put the array factor's peak, so that eq. 23's product peaks at the target.

    This solves eq. 24 as it stands, of which eq. 26 is the first order: the array factor's log
    slope at the target must cancel the element's. The answer is kept in the unit circle.
    """
    t = aperture.t_plane(target)
    if not element.pulls:
        return t
    inside = (
        t * ((1 - 3 * _PROBE) / np.maximum(np.hypot(t[:, 0], t[:, 1]), 1 - 3 * _PROBE))[:, None]
    )
    corrected = t.copy()
    for axis in np.flatnonzero(aperture.steers).tolist():
        nudge = _PROBE * np.eye(2)[axis]
        up, down = (
            element.field(aperture.direction(inside + way, target)) for way in (nudge, -nudge)
        )
        slope = np.log(np.maximum(up, 1e-300) / np.maximum(down, 1e-300)) / (2 * _PROBE)
        tilt_per_t = aperture.d_r[axis] * aperture.shape[axis]
        falls, tilts = _log_slopes(aperture, axis)
        corrected[:, axis] += np.interp(-slope / tilt_per_t, falls, tilts) / tilt_per_t
    corrected /= np.maximum(np.hypot(corrected[:, 0], corrected[:, 1]), 1.0)[:, None]
    return corrected


@lru_cache(maxsize=16)
def _log_slopes(aperture: Aperture, axis: int) -> tuple[Floats, Floats]:
    """−F_a′ across the main lobe, out to where a uniform one has fallen by 4 dB; and where."""
    positions, weights = axes_of(aperture)[axis].positions, aperture.weights[axis]
    tilts = np.pi * np.linspace(-1, 1, 513) ** 3
    falls = [
        (weights * positions * np.sin(tilt * positions)).sum()
        / (weights * np.cos(tilt * positions)).sum()
        for tilt in tilts
    ]
    return np.array(falls), tilts
