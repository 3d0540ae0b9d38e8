"""What came back from a device for one beam."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Evidence = Literal["simulated", "measured", "codes", "none"]


class Timing(NamedTuple):
    lateness_s: float
    late: bool
    dropped: bool = False


class Reading(NamedTuple):
    evidence: Evidence
    holds_codes: bool = True  # False if the device says that it holds others than were sent
    delays: NDArray[np.uint16] | None = None  # in 2**-16 turn, in element order
    amplitudes: NDArray[np.uint16] | None = None  # on any common scale
    timing: Timing | None = None  # only in real time


NOTHING = Reading("none")
