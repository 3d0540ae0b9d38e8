"""Directions and rotations (section VI).

The ground frame is the paper's: x north, y west, z up. Directions are unit vectors in a last
axis of 3, and any leading axes count dwells.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def ground_vector(az_deg: ArrayLike, el_deg: ArrayLike) -> Floats:
    """Eq. 41, with θ = 90° − elevation and φ = −azimuth."""
    az, el = np.broadcast_arrays(np.radians(np.mod(az_deg, 360.0)), np.radians(el_deg))
    level = np.cos(el)
    return np.stack([level * np.cos(az), -level * np.sin(az), np.sin(el)], axis=-1)


def ground_angles(vector: Floats) -> tuple[Floats, Floats]:
    """Azimuth in [0, 360) and elevation, in degrees."""
    north, west, up = vector[..., 0], vector[..., 1], vector[..., 2]
    elevation = np.degrees(np.arctan2(up, np.hypot(north, west)))
    return bearing_deg(np.arctan2(-west, north)), elevation


def bearing_deg(angle: Floats) -> Floats:
    """In [0, 360), even after rounding to a millionth of a degree."""
    degrees = np.degrees(angle) % 360
    return np.where(degrees >= 360 - 5e-7, 0.0, degrees)


def in_sector(
    vector: Floats, az_deg: Sequence[float], el_deg: Sequence[float]
) -> NDArray[np.bool_]:
    """Clockwise from one azimuth to the other, edges included. A pole has every azimuth."""
    az, el = ground_angles(vector)
    slack, width = 1e-6, az_deg[1] - az_deg[0]
    around = (az - az_deg[0] + slack) % 360 <= (width if width >= 360 else width % 360) + 2 * slack
    between = (el >= el_deg[0] - slack) & (el <= el_deg[1] + slack)
    return np.asarray(between & (around | (np.abs(el) > 90 - slack)))


def arc_deg(one: Floats, other: Floats) -> Floats:
    """The angle between two directions, accurate however small or large it is."""
    apart = np.sqrt(np.square(one - other).sum(axis=-1))
    together = np.sqrt(np.square(one + other).sum(axis=-1))
    arc: Floats = np.degrees(2 * np.arctan2(apart, together))
    return arc


def mount_matrix(tilt_deg: float, facing_deg: float = 0.0, roll_deg: float = 0.0) -> Floats:
    """Eq. 40's matrix A, from the ground or the platform to the array, with facing and roll."""
    return _turn(2, roll_deg) @ _turn(1, tilt_deg) @ _turn(2, -facing_deg)


def platform_matrix(attitude_deg: Floats) -> Floats:
    """From the ground to a platform, for rows of heading, pitch (nose up), roll (right down)."""
    heading, pitch, roll = np.moveaxis(attitude_deg, -1, 0)
    return _turn(0, roll) @ _turn(1, -pitch) @ _turn(2, -heading)


def to_array(matrix: Floats, ground: Floats) -> Floats:
    """Eq. 38. The first two components of the result are eq. 42's ψx/d_r and ψy/d_r."""
    turned: Floats = (matrix * ground[..., None, :]).sum(axis=-1)
    return turned


def to_ground(matrix: Floats, array: Floats) -> Floats:
    """Eqs. 39 and 43."""
    return to_array(matrix.swapaxes(-1, -2), array)


def _turn(axis: int, angle_deg: ArrayLike) -> Floats:
    """Into a frame that is turned by this angle, right-handed, about one axis."""
    angle = np.radians(np.mod(angle_deg, 360.0))
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = np.cos(angle)
    matrix[..., first, second] = np.sin(angle)
    matrix[..., second, first] = -np.sin(angle)
    return matrix
