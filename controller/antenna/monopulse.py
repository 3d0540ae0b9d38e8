"""Stacked beams and the four-beam cluster on the T plane (sections III-B and III-C)."""

import math

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.geometry import Geometry
from controller.antenna.grid import Grid
from controller.antenna.profile import centred

# Beams A, B, C and D of figure 14: A − C is a difference along x, and A − B one along y.
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)], float)


def stack(aperture: Geometry, t: Floats, count: int) -> Floats:
    """Figure 13: rows of T along y, centred on `t`, that cross at half power."""
    step = 2 * aperture.half_width(1)
    beams: Floats = t + np.outer(centred(count), [0.0, step])
    return beams


def cluster(aperture: Grid, t: Floats) -> Floats:
    """Figure 14: the T of A, B, C and D around `t`. Neighbours cross at half power."""
    beams: Floats = t + _CORNERS * np.array([aperture.half_width(axis) for axis in (0, 1)])
    return beams


def fields(aperture: Grid, beams: Floats, t: Floats) -> Floats:
    """Eq. 1 over its peak, for each of these beams, at T."""
    x, y = aperture.profile(0), aperture.profile(1)
    return np.array([x.field(u).real * y.field(v).real for u, v in t - beams])


def error_signals(voltages: Floats) -> Floats:
    """(A − C) + (B − D) and (A − B) + (C − D), each over A + B + C + D."""
    signals: Floats = voltages @ _CORNERS / voltages.sum()
    return signals


def offset(aperture: Grid, signals: Floats) -> Floats:
    """Eq. 10's τ from the cluster's centre that gives these signals; NaN beyond its beams."""
    return np.array([_offset(aperture, axis, signal) for axis, signal in enumerate(signals)])


def _offset(aperture: Grid, axis: int, signal: float) -> float:
    from scipy.optimize import brentq

    profile, squint = aperture.profile(axis), aperture.half_width(axis)

    def excess(tau: float) -> float:
        near, far = (profile.field(tau + side).real for side in (-squint, squint))
        return (near - far) / (near + far) - signal

    edge = squint * (1 + 1e-6)  # A target on a beam's own axis is still within.
    return float(brentq(excess, -edge, edge)) if excess(-edge) <= 0 <= excess(edge) else math.nan
