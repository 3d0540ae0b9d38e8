"""The bank's geometry and code scale, as shifter models and errors see it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Single precision resolves 0.00003° in a turn, far below the readback's 0.0055°.
Values = NDArray[np.float32]
Codes = NDArray[np.uint16]


def single(number: float) -> Values:
    """A constant for `Values`, in the form that numpy takes fastest."""
    return np.array(number, np.float32)


@dataclass(frozen=True, eq=False)
class FacePlan:
    """Where the elements of a whole array face lie."""

    places: NDArray[np.float64]  # 2 × elements: x and y, in spacings
    sites: NDArray[np.intp]  # 2 × elements: the [m, n] by which a rig names each

    @classmethod
    def grid(cls, nx: int, ny: int) -> "FacePlan":
        sites = np.indices((nx, ny)).reshape(2, -1)
        return cls(sites.astype(float), sites)

    @property
    def count(self) -> int:
        return int(self.sites.shape[1])

    def check_each(self, key: str, values: list[float] | None) -> None:
        if values is not None and len(values) != self.count:
            raise ValueError(f"{key} has {len(values):,} values for {self.count:,} elements")

    def along(self, direction_deg: float) -> NDArray[np.float64]:
        """m·cos ε + n·sin ε at each element."""
        angle, (m, n) = math.radians(direction_deg), self.places
        return np.asarray(m * math.cos(angle) + n * math.sin(angle), np.float64)


@dataclass(frozen=True, eq=False)
class BankLayout:
    """A bank may be one board of a face. Errors and random draws are made for the whole face, and
    each board takes its own share, so that the boards together are just the one bank."""

    nx: int
    ny: int
    bits: int
    sign: int  # +1 if a code delays, -1 if it advances
    face: FacePlan
    members: NDArray[np.intp] | None = None  # a board's elements, by their numbers in the face
    attenuator_bits: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.nx, self.ny

    @property
    def step_deg(self) -> float:
        return 360 / (1 << self.bits)

    def own(self, whole: NDArray[Any]) -> NDArray[Any]:
        """Of a value for each element of the face, this bank's, as nx × ny."""
        return (whole if self.members is None else whole[self.members]).reshape(self.shape)
