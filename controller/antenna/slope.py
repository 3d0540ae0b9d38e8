"""Eq. 34's Δψ, from an aperture's phases and amplitudes."""

import numpy as np

from controller.antenna.columns import Floats, arctan2, joined, larger, parts
from controller.antenna.excitation import Excitation
from controller.antenna.peak import Peak
from controller.antenna.words import to_radians


def slope_error(excitation: Excitation, peak: Peak) -> Floats:
    """Δψ as (x, y) in radians per spacing: the plane of least squares, weighted by amplitude.

    The peak's plane is taken off first and added back after, so that no phase needs unwrapping.
    """
    geometry = excitation.geometry
    plane = geometry.plane(peak.swing, -arctan2(peak.imaginary, peak.real))
    left = to_radians(np.subtract(excitation.errors, plane, plane))
    if excitation.amplitudes is not None:
        left *= excitation.amplitudes
    total = excitation.in_phase + 1e-30
    mean, by_x, by_y = [each / total for each in geometry.weigh(left[..., None, :])[:3]]
    x, y, xx, yy, xy = [each / total for each in excitation.spread[1:]]
    # The small constant leaves the slope alone along an axis with only one live element.
    xx, yy, xy = xx - x * x + 1e-8, yy - y * y + 1e-8, xy - x * y
    by_x, by_y, determinant = by_x - x * mean, by_y - y * mean, larger(xx * yy - xy * xy, 1e-16)
    (swing_x, swing_y), (extent_x, extent_y) = parts(peak.swing), parts(geometry.extent)
    return joined(
        (swing_x + (yy * by_x - xy * by_y) / determinant) / extent_x,
        (swing_y + (xx * by_y - xy * by_x) / determinant) / extent_y,
    )


def slope_covariance(excitation: Excitation) -> Floats:
    """Of that Δψ, as xx, yy and xy, if each phase has its own noise of one radian."""
    weights, places = excitation.geometry.weights, excitation.geometry.levers
    if excitation.amplitudes is not None:
        weights = weights * excitation.amplitudes
    weights = (weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-30))[..., None, :]
    arms = places - (weights * places).sum(axis=-1, keepdims=True)
    levers = arms * weights
    spread, noise = (
        (levers[..., None, :] * each[..., None, :, :]).sum(axis=-1) for each in (arms, levers)
    )
    inverse = np.linalg.inv(spread + 1e-9 * np.eye(2))
    covariance = inverse @ noise @ inverse
    return np.asarray(covariance[..., (0, 1, 0), (0, 1, 1)])
