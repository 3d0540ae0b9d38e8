"""What an element does to a beam scanned along one axis (section IV). `axis` is 0 for x."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.beamwidth import HALF_POWER, scan_of
from controller.antenna.columns import Floats
from controller.antenna.elements import Element
from controller.antenna.geometry import Geometry
from controller.antenna.pull import array_curvature, first_order_pull

_PROBE = 1e-6
_NULL = 1e-12  # of the field at broadside


def in_plane(axis: int, scan: ArrayLike) -> Floats:
    """Directions at these scans, in radians, toward one axis."""
    direction = np.zeros((*np.shape(scan), 3))
    direction[..., axis], direction[..., 2] = np.sin(scan), np.cos(scan)
    return direction


def scan_loss_db(element: Element, axis: int, scan: float) -> float:
    """Eq. 23's S_e against its value at broadside; NaN in a null."""
    broadside, scanned = element.field(in_plane(axis, [0.0, scan]))
    return 20 * math.log10(broadside / scanned) if scanned > _NULL * broadside else math.nan


def half_power_scan(element: Element, axis: int) -> float:
    """The least scan, to either side, that costs half the power; NaN if none does."""
    scans = np.radians(np.linspace(0, 90, 90_001))
    field = np.minimum(*(element.field(in_plane(axis, way * scans)) for way in (1, -1)))
    below = np.flatnonzero(field <= HALF_POWER * field[0])
    return float(scans[below[0]]) if len(below) else math.nan


def pull(aperture: Geometry, element: Element, axis: int, scan: float) -> float:
    """Eq. 26 as an angle toward the normal; NaN where the element has no slope to measure."""
    if not element.pulls:
        return 0.0
    t = math.sin(scan)
    if abs(t) + _PROBE > 1 or math.isnan(scan_loss_db(element, axis, scan)):
        return math.nan
    up, down = element.field(in_plane(axis, np.arcsin([t + _PROBE, t - _PROBE])))
    curvature = array_curvature(aperture.profile(axis))
    shift = first_order_pull(math.log(up / down) / (2 * _PROBE), curvature)
    return (scan - scan_of(t - shift)) * math.copysign(1, scan)
