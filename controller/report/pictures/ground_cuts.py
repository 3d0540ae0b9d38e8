"""Cuts through a beam, in the ground's azimuth and elevation."""

from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Column, Floats
from controller.antenna.frames import about, ground_angles, ground_vector, to_array, to_ground
from controller.report.pictures.pattern_source import Pattern

_LEVEL_DEG = 30.0  # An array that is tilted less looks upward, and its map is round.
_NEAR_ZENITH_DEG, _BLIND = 88.0, 0.02


class GroundCut(NamedTuple):
    """The angle that is not `fixed_deg` varies. Past 90°, an elevation is beyond the zenith."""

    plane: str
    fixed_deg: float
    through_deg: float

    def ground(self, angle_deg: Column) -> Floats:
        angles = angle_deg, self.fixed_deg + 0 * angle_deg
        return ground_vector(*(angles if self.plane == "az" else angles[::-1]))


def looks_up(pattern: Pattern) -> bool:
    return abs(pattern.rig.settings.mount.tilt_deg) < _LEVEL_DEG


def middle_of(pattern: Pattern) -> float:
    """The azimuth that the face looks toward, written as the target's is."""
    if looks_up(pattern):
        return pattern.az_deg
    facing_deg = float(ground_angles(to_ground(pattern.matrix, np.array([0.0, 0.0, 1.0])))[0])
    return round(about(facing_deg, pattern.az_deg), 6) if abs(about(facing_deg, 0)) > 1e-6 else 0.0


def cuts_of(pattern: Pattern, through: Floats | None = None) -> list[GroundCut]:
    """By default through the peak. One along a line's cone shows nothing, and is left out."""
    aperture, mount = pattern.aperture, pattern.matrix
    through = pattern.peak_direction if through is None else through
    az_deg, el_deg = map(float, ground_angles(to_ground(mount, through)))
    az_deg = about(az_deg, middle_of(pattern))
    cuts = [GroundCut("az", el_deg, az_deg), GroundCut("el", az_deg, el_deg)]
    if el_deg > _NEAR_ZENITH_DEG:
        cuts[0] = GroundCut("el", az_deg + 90, 90.0)

    def keenness(cut: GroundCut) -> float:
        near = to_array(mount, cut.ground(cut.through_deg + np.array([-0.5, 0.5])))
        return float(np.linalg.norm(np.diff(aperture.t_plane(near), axis=0)) / np.radians(1))

    if aperture.linear:
        return [max(cuts, key=keenness)]
    return [cut for cut in cuts if keenness(cut) > _BLIND] or cuts


def ends_of(pattern: Pattern, cut: GroundCut) -> tuple[float, float]:
    """The angles between which the cut is in front of the face."""
    middle_deg = middle_of(pattern) if cut.plane == "az" else cut.through_deg
    angles_deg = middle_deg + np.linspace(-180, 180, 3601)
    seen_deg = angles_deg[to_array(pattern.matrix, cut.ground(angles_deg))[:, 2] >= -1e-9]
    return float(seen_deg.min()), float(seen_deg.max())


def levels_on(pattern: Pattern, cut: GroundCut, angles_deg: Floats) -> Floats:
    return pattern.along(
        lambda rows: to_array(pattern.matrix, cut.ground(angles_deg[rows])), len(angles_deg)
    )
