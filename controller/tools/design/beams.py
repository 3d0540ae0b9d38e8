"""Several beams at once, in ground angles (sections III-B and III-C)."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna import monopulse
from controller.antenna.angles import finite_columns
from controller.antenna.columns import Floats
from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.antenna.grid import Grid
from controller.errors import InputError
from controller.rig.rig import Rig


def stacked_beams(rig: Rig, az_deg: float, el_deg: float, count: int) -> tuple[Floats, Floats]:
    """Azimuths and elevations of `count` beams along the array's y axis, crossing at half power."""
    most = int(rig.aperture.extent[1])
    if not isinstance(count, Integral) or not 1 <= count <= most:
        raise InputError(f"count is {count!r}; give a whole number from 1 to ny, {most}.")
    centre = _direction(rig, az_deg, el_deg)[:2]
    return _angles(rig, monopulse.stack(rig.aperture, centre, count))


class BeamCluster:
    """Four ideal beams around a direction. `az_deg` and `el_deg` are those of A, B, C and D."""

    def __init__(self, rig: Rig, az_deg: float, el_deg: float) -> None:
        self._rig, self._centre = rig, _direction(rig, az_deg, el_deg)[:2]
        if not isinstance(rig.aperture, Grid):
            raise InputError(
                f"{rig.path}: a cluster's error signals can be turned into angles only on a full "
                "rectangular lattice, whose taper is a product of two."
            )
        self._grid = rig.aperture
        self._beams = monopulse.cluster(self._grid, self._centre)
        self.az_deg, self.el_deg = _angles(rig, self._beams)

    def voltages(self, az_deg: float, el_deg: float) -> Floats:
        """What A, B, C and D receive from a target (eq. 23), signed, with 1 at a broadside peak."""
        target = _direction(self._rig, az_deg, el_deg)
        array_factor = monopulse.fields(self._grid, self._beams, target[:2])
        return np.asarray(array_factor * self._rig.element.field(target))

    def error_signals(self, voltages: ArrayLike) -> Floats:
        """The differences along the array's x and y, each over the sum."""
        (values,) = finite_columns(voltages=voltages)
        if values.shape != (4,) or not values.sum():
            raise InputError("voltages must be four numbers, for A to D, whose sum is not 0.")
        return monopulse.error_signals(values)

    def locate(self, voltages: ArrayLike) -> tuple[float, float]:
        """The azimuth and elevation of a target that lies between the four beams."""
        tau = monopulse.offset(self._grid, self.error_signals(voltages))
        if np.isnan(tau).any():
            raise InputError("these voltages put the target outside the cluster; steer nearer.")
        az, el = _angles(self._rig, self._centre + tau)
        return float(az), float(el)


def _direction(rig: Rig, az_deg: float, el_deg: float) -> Floats:
    if rig.alone().aperture.linear:
        raise InputError(f"{rig.path}: is a linear array; stacks and clusters need a planar one.")
    az, el = finite_columns(az_deg=az_deg, el_deg=el_deg)
    if az.ndim:
        raise InputError("az_deg and el_deg must each be one number.")
    direction = to_array(rig.mount, ground_vector(az, el))
    if direction[2] < 0:
        raise InputError(f"azimuth {az:g}°, elevation {el:g}° is behind the array.")
    return direction


def _angles(rig: Rig, t: Floats) -> tuple[Floats, Floats]:
    directions = rig.aperture.direction(t, np.array([0.0, 0.0, 1.0]))
    if np.isnan(directions).any():
        raise InputError("a beam would lie past endfire; scan less, or use fewer beams.")
    return ground_angles(to_ground(rig.mount, directions))
