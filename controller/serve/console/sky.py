"""The map of the sky: where each of its points looks, and what stands in the way there.

A map is a square from −1 to 1, with y upward. `static/sky.js` has the same three projections.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.frames import (
    ground_angles,
    ground_vector,
    platform_matrix,
    to_array,
    to_ground,
)
from controller.rig.rig import Rig

SIZE = 360  # points across
OFF_THE_MAP = 255
_UPRIGHT = 0.3  # A normal that rises less than this is drawn looking ahead.
_PAST_THE_HORIZON_DEG = 30
_KEEP_OUT = 4
_MOST_TERMS = 3e7  # directions times elements, where each must be tried against delay lines


class Sky(NamedTuple):
    """`above` and `below` are discs about a pole, with north at the top. `ahead` is a chart of
    azimuth and elevation."""

    kind: Literal["above", "below", "ahead"]
    span_deg: float  # from the middle to the edge
    middle_deg: float = 0.0  # the azimuth that lies ahead


def sky_of(rig: Rig, attitude_deg: Floats | None) -> Sky:
    """It holds still while a platform rolls, and turns with it only in steps."""
    normals = np.array([to_ground(face.mount, np.eye(3)[2]) for face in rig.faces or [rig]])
    if not rig.faces and abs(normals[0, 2]) < _UPRIGHT:
        az_deg = ground_angles(normals[0])[0] + (0 if attitude_deg is None else attitude_deg[0])
        return Sky("ahead", 90.0, float(15 * round(az_deg / 15) % 360))
    above = normals[:, 2].mean() > -_UPRIGHT
    lean_deg = np.degrees(np.arccos(np.clip((normals[:, 2] * (1 if above else -1)).min(), -1, 1)))
    past_deg = min(lean_deg, _PAST_THE_HORIZON_DEG)
    if above:
        past_deg = min(past_deg, max(10.0, -rig.settings.steering.min_el_deg))
    return Sky("above" if above else "below", 90.0 + round(past_deg))


@lru_cache(maxsize=4)
def points_of(sky: Sky, size: int = SIZE) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Row by row from the top: each point's direction, its elevation, and if it is on the map."""
    across = (np.arange(size) + 0.5) * 2 / size - 1
    x, y = (each.ravel() for each in np.meshgrid(across, -across))
    az_deg, el_deg, inside = sky.middle_deg + x * sky.span_deg, y * sky.span_deg, abs(x) <= 1
    if sky.kind != "ahead":
        az_deg, inside = np.degrees(np.arctan2(x, y)), np.hypot(x, y) <= 1
        el_deg = (90 - np.hypot(x, y) * sky.span_deg) * (1 if sky.kind == "above" else -1)
    return ground_vector(az_deg, el_deg), el_deg, inside


def obstacles_on(sky: Sky, faces: Sequence[Rig], attitude_deg: Floats | None) -> NDArray[np.uint8]:
    """A square of places in OBSTACLES. A point is free if any face can reach it."""
    size = SIZE if attitude_deg is None else SIZE // 2
    if faces[0].settings.subarrays or faces[0].settings.shifter.delay_step_s:
        size = int(np.clip((_MOST_TERMS / faces[0].aperture.count) ** 0.5, 16, size))
    ground, el_deg, inside = points_of(sky, size)
    found = []
    for face in faces:
        matrix = face.mount if attitude_deg is None else face.mount @ platform_matrix(attitude_deg)
        target, aperture = to_array(matrix, ground), face.aperture
        forms = ground, el_deg, target, aperture.t_plane(target), aperture.scan_deg(target)
        found.append(face.obstacle(*forms))
    each = np.array(found)
    obstacles = np.where((each == _KEEP_OUT).any(axis=0), _KEEP_OUT, each.max(axis=0))
    obstacles = np.where(inside, obstacles * each.all(axis=0), OFF_THE_MAP)
    return obstacles.astype(np.uint8).reshape(size, size)
