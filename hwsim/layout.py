"""The bank's geometry and code scale, as shifter models and errors see it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Single precision resolves 0.00003° in a turn, far below the readback's 0.0055°.
Values = NDArray[np.float32]
Codes = NDArray[np.uint16]


def single(number: float) -> Values:
    """A constant for `Values`, in the form that numpy takes fastest."""
    return np.array(number, np.float32)


@dataclass(frozen=True)
class BankLayout:
    nx: int
    ny: int
    bits: int
    sign: int  # +1 if a code delays, -1 if it advances

    @property
    def shape(self) -> tuple[int, int]:
        return self.nx, self.ny

    @property
    def step_deg(self) -> float:
        return 360 / (1 << self.bits)

    def along(self, direction_deg: float) -> NDArray[np.float64]:
        """m·cos ε + n·sin ε at each element."""
        angle = math.radians(direction_deg)
        m, n = np.indices(self.shape)
        return np.asarray(m * math.cos(angle) + n * math.sin(angle), np.float64)
