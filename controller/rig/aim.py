"""Targets as one array face sees them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.antenna.excitation import Words
from controller.antenna.frames import Floats

# Why a target is unreachable, as its flag and in words. The first is no obstacle.
OBSTACLES = (
    ("", ""),
    ("behind", "it is behind the array"),
    ("scan-limit", "its scan is past steering.max_scan_deg"),
    ("elevation-limit", "it is below steering.min_el_deg"),
    ("keep-out", "it is in a sector of steering.keep_out"),
)


@dataclass(frozen=True)
class Aim:
    matrix: Floats  # from the ground to the array, for each dwell
    target: Floats  # in the array's frame
    t: Floats  # where the array factor should peak: past the target, if a pull is corrected
    psi: Words  # the wanted (ψx, ψy)
    scan_deg: Floats
    obstacle: NDArray[np.intp]  # a place in OBSTACLES

    @property
    def reachable(self) -> NDArray[np.bool_]:
        return np.asarray(self.obstacle == 0)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Aim":
        return Aim(*(column[rows] for column in vars(self).values()))
