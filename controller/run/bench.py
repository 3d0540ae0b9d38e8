"""Raw codes, for a bench's first day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.link.readings import Evidence, Readings
from controller.rig.rig import Rig
from controller.steering.encoder import Codes


@dataclass(frozen=True)
class Readback:
    """What a device says of itself. Arrays are nx × ny, or None where it cannot tell."""

    evidence: Evidence
    codes: Codes | None
    delays_deg: Floats | None
    amplitudes: Floats | None

    def as_dict(self) -> dict[str, Any]:
        items = vars(self).items()
        return {name: getattr(value, "tolist", lambda v=value: v)() for name, value in items}


def checked_codes(rig: Rig, codes: ArrayLike) -> Codes:
    """One code for all, a flat list in element order, or nx × ny."""
    given, (nx, ny) = np.asarray(codes), rig.shape
    if given.size not in (1, nx * ny) or (given.ndim > 1 and given.shape != rig.shape):
        raise InputError(f"give one code for all, or {nx} × {ny} = {nx * ny}; not {given.size}.")
    top = rig.encoder.states - 1
    if given.dtype.kind not in "iu" or given.min() < 0 or given.max() > top:
        raise InputError(f"codes are whole decimal numbers from 0 to {top}.")
    return np.resize(given.astype(np.uint16), rig.shape)


def readback_of(rig: Rig, held: Codes | None, reading: Readings) -> Readback:
    codes = delays_deg = amplitudes = None
    if held is not None:
        codes = rig.wiring.to_elements(held).reshape(rig.shape)
    if reading.delays is not None:
        delays_deg = reading.delays.reshape(rig.shape).astype(float) * (360 / 65536)
    if reading.amplitudes is not None:
        amplitudes = reading.amplitudes.reshape(rig.shape).astype(float)
        amplitudes /= max(1.0, amplitudes.max())
    return Readback(reading.evidence, codes, delays_deg, amplitudes)
