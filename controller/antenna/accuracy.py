"""Section V: the pointing error that an error in the phase slope causes."""

import numpy as np

from controller.antenna.frames import Floats


def eq37(delta_t: Floats, scan: Floats, phi_s: Floats) -> Floats:
    """Eq. 37: Δγ = |Δψ|/d_r · √(1 + tan²θs · cos²(ε − φs)), in radians.

    `delta_t` is eq. 33's Δψ/d_r as (x, y). θs and φs are in the array's frame, not the ground's.
    """
    size = np.hypot(delta_t[..., 0], delta_t[..., 1])
    epsilon = np.arctan2(delta_t[..., 1], delta_t[..., 0])
    error: Floats = size * np.sqrt(1 + np.tan(scan) ** 2 * np.cos(epsilon - phi_s) ** 2)
    return error


def worst_error(delta_t: float, scan: Floats) -> Floats:
    """Eq. 37 with ε = φs, its worst direction, for |Δψ|/d_r = `delta_t`; in radians."""
    return delta_t / np.cos(scan)
