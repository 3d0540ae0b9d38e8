"""A block of consecutive dwells, as columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.frames import Floats

# A commit carries its time as 64 bits of nanoseconds.
MAX_TIME_S = 9e9


@dataclass(frozen=True)
class Dwells:
    az_deg: Floats
    el_deg: Floats
    time_s: Floats | None = None
    label: NDArray[np.object_] | None = None
    attitude_deg: Floats | None = None  # rows of heading, pitch, roll
    utc_s: Floats | None = None  # seconds since 1970, where the source has dates

    def __len__(self) -> int:
        return len(self.az_deg)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Dwells":
        columns = vars(self).items()
        return Dwells(**{name: cells[rows] for name, cells in columns if cells is not None})
