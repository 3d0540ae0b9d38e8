"""Where a beam goes: the array factor's peak, moved by the element pattern (eqs. 23, 24)."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from controller.antenna.columns import (
    Floats,
    Rows,
    Singles,
    amended,
    larger,
    length,
    no,
    parts,
    picked,
    rows_of,
    unknown,
)
from controller.antenna.coupling import Embedded
from controller.antenna.elements import Element
from controller.antenna.excitation import Excitation
from controller.antenna.geometry import Geometry, within
from controller.antenna.peak import Peak, Slopes, climb, highest_peak

_PROBE = 1e-3
_STENCIL = _PROBE * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
_CLEAR_OF_RIM = 0.3  # radians of swing: about a twentieth of a beamwidth


class Beam(NamedTuple):
    """Directions are in the array's frame, and NaN for a peak outside visible space."""

    peak: Peak
    t: Floats
    unpulled: Floats
    direction: Floats

    def rows(self, rows: Rows) -> "Beam":
        peak = Peak(*(picked(column, rows) for column in self.peak))
        return Beam(peak, self.t[rows], self.unpulled[rows], self.direction[rows])


def find_beam(
    excitation: Excitation, aimed: Floats, target: Floats, element: Element, twins: bool = False
) -> Beam:
    """`aimed` is the T of the wanted delays, against which the excitation holds its errors."""
    geometry = excitation.geometry
    peak = highest_peak(excitation, twins)
    t = aimed + peak.swing * geometry.t_per_swing
    unpulled = geometry.direction(t, target)
    if not element.pulls or (rows := rows_of(no(unknown(parts(unpulled)[2])))) is None:
        return Beam(peak, t, unpulled, unpulled)
    seen = picked(t, rows)
    pull = Pull(geometry, element, aimed, target, excitation.currents)[rows]
    # An element's null on the rim would hold the first steps to nothing.
    radius = larger(length(*parts(seen)), 0.5)
    swing_per_radius = larger(length(*parts(seen * geometry.swing_per_t)) / radius, 1e-9)
    inside = within(seen, larger(0.5, 1 - _CLEAR_OF_RIM / swing_per_radius))
    start = (inside - pull.aimed) * geometry.swing_per_t
    swing = climb(geometry.rows(rows), pull.currents, start, factor=pull).swing
    pulled = amended(t, rows, within(pull.aimed + swing * geometry.t_per_swing, 1.0))
    return Beam(peak, t, unpulled, geometry.direction(pulled, target))


@dataclass(frozen=True)
class Pull:
    """The element pattern around each dwell's aim, with what coupling makes of those currents."""

    geometry: Geometry
    element: Element
    aimed: Floats
    target: Floats
    currents: Singles

    def __getitem__(self, rows: Rows) -> Self:
        if rows is ...:
            return self
        aimed, target, currents = self.aimed[rows], self.target[rows], self.currents[rows]
        return replace(self, aimed=aimed, target=target, currents=currents)

    def slopes(self, swing: Floats) -> Slopes:
        t_per_swing = self.geometry.t_per_swing
        around = self.aimed[..., None, :] + (swing[..., None, :] + _STENCIL) * t_per_swing
        # Past the rim the pattern falls away steeply, which turns a climb back.
        beyond = np.maximum(length(*parts(around)) - (1 - 1e-7), 0.0)
        inside = around / (1 + beyond[..., None])
        field = self.element.field(self.geometry.direction(inside, self.target[..., None, :]))
        if isinstance(self.element, Embedded):
            beams = self.geometry, self.currents, self.aimed
            coupled, plain = self.element.factors(*beams, inside, self.target)
            field = field * coupled / (plain + 1e-300)
        log = np.log(np.maximum(field, 1e-300)) - beyond / t_per_swing.max()
        here, x_up, x_down, y_up, y_down, both_up, both_down = parts(log)
        xx, yy = x_up + x_down - 2 * here, y_up + y_down - 2 * here
        xy = (both_up + both_down - 2 * here - xx - yy) / 2
        first = (x_up - x_down) / (2 * _PROBE), (y_up - y_down) / (2 * _PROBE)
        return *first, xx / _PROBE**2, yy / _PROBE**2, xy / _PROBE**2
