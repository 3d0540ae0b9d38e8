"""The usual tapers: the |I| of eq. 1, along a row and across a disc."""

import warnings
from typing import Literal

import numpy as np

from controller.antenna.columns import Floats

Taper = Literal["uniform", "chebyshev", "taylor", "hann", "hamming", "blackman"]

# The weights of cos 0, cos πr and cos 2πr, where r is 1 at the edge.
_COSINES = {"hann": (0.5, 0.5, 0.0), "hamming": (0.54, 0.46, 0.0), "blackman": (0.42, 0.5, 0.08)}


def taper_weights(count: int, taper: Taper, sidelobe_db: float) -> Floats:
    """Along a row, with the largest at 1. Hann's and Blackman's are 0 at both ends."""
    if taper == "uniform" or count < 3:
        return np.ones(count)
    if taper in _COSINES:
        weights = _cosines(np.linspace(-1, 1, count), taper)
        return np.asarray(weights / weights.max())
    from scipy.signal import windows

    if taper == "chebyshev":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Its advice on levels is for spectral analysis.
            weights = windows.chebwin(count, sidelobe_db)
    else:
        level_lobes = min(_taylor(sidelobe_db)[1], count // 2 + 1)
        weights = windows.taylor(count, level_lobes, sidelobe_db)  # type: ignore[call-overload]
    return np.asarray(np.abs(weights) / weights.max(), np.float64)


def radial_weights(radius: Floats, taper: Taper, sidelobe_db: float, *, linear: bool) -> Floats:
    """For elements at these distances from the middle, where the edge is at 1.

    Chebyshev's design needs evenly spaced rows, so it has no such form.
    """
    if taper == "uniform":
        return np.ones(len(radius))
    if taper in _COSINES:
        weights = _cosines(radius, taper)
    elif linear:
        fine = taper_weights(2000, taper, sidelobe_db)
        weights = np.interp(radius, np.linspace(-1, 1, 4001)[1::2], fine)
    else:
        weights = np.abs(_circular_taylor(radius, sidelobe_db))
    return np.asarray(weights / weights.max())


def _cosines(radius: Floats, taper: str) -> Floats:
    terms = np.cos(np.pi * np.outer(radius, range(3))) @ _COSINES[taper]
    return np.asarray(np.maximum(terms.round(15), 0.0))


def _taylor(sidelobe_db: float) -> tuple[float, int]:
    """Taylor's A, and his rule for the fewest level sidelobes that hold the level: n̄ ≥ 2A² + ½."""
    a = float(np.arccosh(10 ** (sidelobe_db / 20)) / np.pi)
    return a, int(np.ceil(2 * a * a + 0.5))


def _circular_taylor(radius: Floats, sidelobe_db: float) -> Floats:
    """T. T. Taylor, "Design of circular apertures for narrow beamwidth and low sidelobes", 1960."""
    from scipy import special

    a, level_lobes = _taylor(sidelobe_db)
    roots, orders = special.jn_zeros(1, level_lobes) / np.pi, np.arange(1, level_lobes + 1)
    moved = np.hypot(a, orders - 0.5) * roots[-1] / np.hypot(a, level_lobes - 0.5)
    weights = np.ones(len(radius))
    for place, root in enumerate(roots[:-1]):
        others = np.delete(roots[:-1], place)
        share = np.prod(1 - (root / moved[:-1]) ** 2) / np.prod(1 - (root / others) ** 2)
        weights -= share / special.j0(np.pi * root) * special.j0(np.pi * root * radius)
    return weights
