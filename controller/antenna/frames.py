"""Directions and rotations (section VI).

The ground frame is the paper's: x north, y west, z up. Directions are unit vectors in a last
axis of 3, and any leading axes count dwells.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.columns import (
    DEGREES,
    RADIANS,
    Column,
    Floats,
    arctan2,
    cos,
    joined,
    length,
    parts,
    sin,
    sqrt,
    where,
)


def ground_vector(az_deg: ArrayLike, el_deg: ArrayLike) -> Floats:
    """Eq. 41, with θ = 90° − elevation and φ = −azimuth."""
    az, el = _numbers(az_deg) % 360.0 * RADIANS, _numbers(el_deg) * RADIANS
    level = cos(el)
    return joined(level * cos(az), -level * sin(az), sin(el))


def ground_angles(vector: Floats) -> tuple[Column, Column]:
    """Azimuth in [0, 360) and elevation, in degrees."""
    north, west, up = parts(vector)
    return bearing_deg(arctan2(-west, north)), arctan2(up, length(north, west)) * DEGREES


def bearing_deg(angle: Column) -> Column:
    """In [0, 360), even after rounding to a millionth of a degree."""
    degrees = angle * DEGREES % 360
    return where(degrees >= 360 - 5e-7, 0.0, degrees)


def in_sector(vector: Floats, az_deg: Sequence[float], el_deg: Sequence[float]) -> Column:
    """Clockwise from one azimuth to the other, edges included. A pole has every azimuth."""
    az, el = ground_angles(vector)
    slack, width = 1e-6, az_deg[1] - az_deg[0]
    around = (az - az_deg[0] + slack) % 360 <= (width if width >= 360 else width % 360) + 2 * slack
    between = (el >= el_deg[0] - slack) & (el <= el_deg[1] + slack)
    return between & (around | (abs(el) > 90 - slack))


def arc_deg(one: Floats, other: Floats) -> Column:
    """The angle between two directions, accurate however small or large it is."""
    (a, b, c), (x, y, z) = parts(one), parts(other)
    apart = (a - x) * (a - x) + (b - y) * (b - y) + (c - z) * (c - z)
    together = (a + x) * (a + x) + (b + y) * (b + y) + (c + z) * (c + z)
    return 2 * arctan2(sqrt(apart), sqrt(together)) * DEGREES


def mount_matrix(tilt_deg: float, facing_deg: float = 0.0, roll_deg: float = 0.0) -> Floats:
    """Eq. 40's matrix A, from the ground or the platform to the array, with facing and roll."""
    return _turn(2, roll_deg) @ _turn(1, tilt_deg) @ _turn(2, -facing_deg)


def platform_matrix(attitude_deg: Floats) -> Floats:
    """From the ground to a platform, for rows of heading, pitch (nose up), roll (right down)."""
    heading, pitch, roll = parts(attitude_deg)
    return _turn(0, roll) @ _turn(1, -pitch) @ _turn(2, -heading)


def to_array(matrix: Floats, ground: Floats) -> Floats:
    """Eq. 38. The first two components of the result are eq. 42's ψx/d_r and ψy/d_r."""
    return _times(parts(matrix.reshape(*matrix.shape[:-2], 9)), ground)


def to_ground(matrix: Floats, array: Floats) -> Floats:
    """Eqs. 39 and 43."""
    m = parts(matrix.reshape(*matrix.shape[:-2], 9))
    return _times([*m[::3], *m[1::3], *m[2::3]], array)


def _times(m: Sequence[Column], vector: Floats) -> Floats:
    x, y, z = parts(vector)
    return joined(
        m[0] * x + m[1] * y + m[2] * z,
        m[3] * x + m[4] * y + m[5] * z,
        m[6] * x + m[7] * y + m[8] * z,
    )


def _turn(axis: int, angle_deg: ArrayLike) -> Floats:
    """Into a frame that is turned by this angle, right-handed, about one axis."""
    angle = _numbers(angle_deg) % 360.0 * RADIANS
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = np.cos(angle)
    matrix[..., first, second] = np.sin(angle)
    matrix[..., second, first] = -np.sin(angle)
    return matrix


def _numbers(values: ArrayLike) -> Column:
    return values if isinstance(values, (float, int)) else np.asarray(values, float)


def about(angle_deg: Column, middle_deg: float) -> Column:
    """The same angle, within half a turn of the middle."""
    return (angle_deg - middle_deg + 180) % 360 - 180 + middle_deg
