"""What a ferrite's history adds to its phase, by the two laws of docs/models.md.

Each takes the degrees that are asked of some shifters, as beams × shifters in the order sent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats

_PLAYS = 8


def _latching(asked_deg: Floats, width_deg: float, saturation_deg: float) -> Floats:
    flux, before = np.arctanh(asked_deg / saturation_deg), np.full(asked_deg.shape[1], 180.0)
    for row in flux:
        row += (before - 180) * width_deg / 360 / saturation_deg
        row[:] = before = saturation_deg * np.tanh(row)
    return np.asarray(flux - asked_deg)


def _rod(asked_deg: Floats, width_deg: float, saturation_deg: float) -> Floats:
    half_deg = saturation_deg / 2
    fields = np.arctanh((asked_deg - 180) / half_deg)
    radii = np.linspace(0, width_deg / half_deg, _PLAYS)[:, None]
    plays = np.tile(fields[0], (_PLAYS, 1))
    for row in fields:
        plays = np.minimum(np.maximum(plays, row - radii), row + radii)
        row[:] = plays.mean(axis=0)
    return np.asarray(180 + half_deg * np.tanh(fields) - asked_deg)


class Memory(NamedTuple):
    """Its first three fields are keys of `[sim.shifter]`."""

    model: str
    hysteresis_deg: float
    saturation_deg: float
    law: Callable[[Floats, float, float], Floats]

    def added_deg(self, asked_deg: Floats) -> Floats:
        return self.law(asked_deg, self.hysteresis_deg, self.saturation_deg)


USUAL = Memory("latching", 1.0, 600.0, _latching), Memory("reggia-spencer", 10.0, 480.0, _rod)
