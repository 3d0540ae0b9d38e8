"""The ground's grid, projected on the T plane (section VI, figure 21).

`mount` is eq. 40's matrix. A line is rows of (x', y'), with NaN where it is behind the face.
"""

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import ground_vector, to_array
from controller.antenna.geometry import RIM


def elevation_line(mount: Floats, el_deg: float, points: int = 721) -> Floats:
    """A line of constant θ: the ellipse of eqs. 45 and 46."""
    return projected(mount, ground_vector(np.linspace(0, 360, points), el_deg))


def azimuth_line(mount: Floats, az_deg: float, points: int = 361) -> Floats:
    """A line of constant φ, from the horizon to the zenith: the ellipse of eqs. 44 and 47."""
    return projected(mount, ground_vector(az_deg, np.linspace(0, 90, points)))


def projected(mount: Floats, ground: Floats) -> Floats:
    """Eq. 42, for the directions that the face can see."""
    seen = to_array(mount, ground)
    return np.where(seen[..., 2:] >= -RIM, seen[..., :2], np.nan)
