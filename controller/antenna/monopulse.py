"""Stacked beams and the four-beam cluster on the T plane (sections III-B and III-C)."""

import math

import numpy as np

from controller.antenna.beamwidth import half_width, line_factor
from controller.antenna.columns import Floats
from controller.antenna.grid import Grid, centred

# Beams A, B, C and D of figure 14: A − C is a difference along x, and A − B one along y.
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)], float)


def stack(aperture: Grid, t: Floats, count: int) -> Floats:
    """Figure 13: rows of T along y, centred on `t`, that cross at half power."""
    step = 2 * half_width(aperture.tapers[1], aperture.spacing_wavelengths[1])
    beams: Floats = t + np.outer(centred(count), [0.0, step])
    return beams


def cluster(aperture: Grid, t: Floats) -> Floats:
    """Figure 14: the T of A, B, C and D around `t`. Neighbours cross at half power."""
    axes = zip(aperture.tapers, aperture.spacing_wavelengths, strict=True)
    beams: Floats = t + _CORNERS * np.array([half_width(*axis) for axis in axes])
    return beams


def fields(aperture: Grid, beams: Floats, t: Floats) -> Floats:
    """Eq. 1 over its peak, for each of these beams, at T."""
    axes = aperture.tapers, aperture.spacing_wavelengths
    return np.array([math.prod(map(line_factor, *axes, t - beam)) for beam in beams])


def error_signals(voltages: Floats) -> Floats:
    """(A − C) + (B − D) and (A − B) + (C − D), each over A + B + C + D."""
    signals: Floats = voltages @ _CORNERS / voltages.sum()
    return signals


def offset(aperture: Grid, signals: Floats) -> Floats:
    """Eq. 10's τ from the cluster's centre that gives these signals; NaN beyond its beams."""
    return np.array(list(map(_offset, aperture.tapers, aperture.spacing_wavelengths, signals)))


def _offset(weights: Floats, spacing_wavelengths: float, signal: float) -> float:
    from scipy.optimize import brentq

    squint = half_width(weights, spacing_wavelengths)

    def excess(tau: float) -> float:
        near, far = (line_factor(weights, spacing_wavelengths, tau + s) for s in (-squint, squint))
        return (near - far) / (near + far) - signal

    edge = squint * (1 + 1e-6)  # A target on a beam's own axis is still within.
    return float(brentq(excess, -edge, edge)) if excess(-edge) <= 0 <= excess(edge) else math.nan
