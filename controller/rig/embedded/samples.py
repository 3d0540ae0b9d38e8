"""What every reader gives."""

from typing import NamedTuple

from controller.antenna.columns import Complexes, Floats


class Samples(NamedTuple):
    """One element's pattern at one frequency, in the file's own frame."""

    where: str  # for a message
    frequency_hz: float | None
    theta_deg: Floats
    phi_deg: Floats
    fields: Complexes  # directions × 1 if they are co-polar; or × 2, for Eθ and Eφ
