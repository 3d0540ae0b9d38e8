"""A block of consecutive dwells, as columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError

# A commit carries its time as 64 bits of nanoseconds.
MAX_TIME_S = 9e9


def check_time(time_s: float, fix: str) -> None:
    if not time_s <= MAX_TIME_S:
        raise InputError(
            f"a dwell's time reaches {time_s:.3g} s, and the wire holds {MAX_TIME_S:g} s. {fix}"
        )


@dataclass(frozen=True)
class Dwells:
    az_deg: Floats
    el_deg: Floats
    time_s: Floats | None = None
    label: NDArray[np.object_] | None = None
    attitude_deg: Floats | None = None  # rows of heading, pitch, roll
    utc_s: Floats | None = None  # seconds since 1970, where the source has dates
    frequency_hz: Floats | None = None
    actual_deg: Floats | None = None  # the true attitude, if `attitude_deg` is only believed
    receives: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.az_deg)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Dwells":
        columns = vars(self).items()
        return Dwells(**{name: cells[rows] for name, cells in columns if cells is not None})


def joined(one: Dwells, other: Dwells) -> Dwells:
    columns = {}
    for name, first in vars(one).items():
        second = getattr(other, name)
        if first is None and second is None:
            continue
        # A column that only one of the blocks fills is empty in the other.
        known, empty = second if first is None else first, "" if name == "label" else 0
        parts = [
            np.full((len(block), *known.shape[1:]), empty, known.dtype) if cells is None else cells
            for block, cells in ((one, first), (other, second))
        ]
        columns[name] = np.concatenate(parts)
    return Dwells(**columns)
