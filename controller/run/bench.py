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
    """What a device says of itself. Arrays are nx × ny, or None where it cannot tell.

    `delay_codes` has one for each subarray.
    """

    evidence: Evidence
    codes: Codes | None
    delays_deg: Floats | None
    amplitudes: Floats | None
    attenuator_codes: Codes | None = None
    delay_codes: Codes | None = None

    def as_dict(self) -> dict[str, Any]:
        items = vars(self).items()
        return {name: getattr(value, "tolist", lambda v=value: v)() for name, value in items}


def checked_codes(
    rig: Rig,
    codes: ArrayLike,
    attenuator_codes: ArrayLike | None = None,
    delay_codes: ArrayLike | None = None,
) -> Codes:
    """A whole beam. Attenuators that are not given lose least, and such lines delay nothing."""
    encoder = rig.encoder
    beam = encoder.with_rest(_checked(codes, rig.shape, encoder.states, "code"))
    planes = encoder.planes.split(beam)
    if attenuator_codes is not None:
        if encoder.attenuator is None:
            raise InputError(f"{rig.path}: has no [attenuator] table, so it takes no such codes.")
        states = encoder.attenuator.states
        planes["attenuator"][:] = _checked(attenuator_codes, rig.shape, states, "attenuator code")
    if delay_codes is not None:
        if (lines := encoder.subarrays) is None:
            raise InputError(f"{rig.path}: has no [subarrays] table, so it takes no delay codes.")
        planes["delay"][:] = _checked(delay_codes, (lines.count, 1), 1 << lines.bits, "delay code")
    return beam


def _checked(codes: ArrayLike, shape: tuple[int, int], states: int, noun: str) -> Codes:
    """One code for all, a flat list in order, or an array of that shape."""
    given, (nx, ny) = np.asarray(codes), shape
    if given.size not in (1, nx * ny) or (given.ndim > 1 and given.shape != shape):
        raise InputError(f"give one {noun} for all, or {nx} × {ny} = {nx * ny}; not {given.size}.")
    if given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= states:
        raise InputError(f"{noun}s are whole decimal numbers from 0 to {states - 1}.")
    return np.resize(given.astype(np.uint16), nx * ny)


def readback_of(rig: Rig, held: dict[str, Codes], reading: Readings) -> Readback:
    delays_deg = amplitudes = None
    codes, levels = (
        rig.wiring.to_elements(held[name]).reshape(rig.shape) if name in held else None
        for name in ("phase", "attenuator")
    )
    if reading.delays is not None:
        delays_deg = reading.delays.reshape(rig.shape).astype(float) * (360 / 65536)
    if reading.amplitudes is not None:
        amplitudes = reading.amplitudes.reshape(rig.shape).astype(float)
        amplitudes /= max(1.0, amplitudes.max())
    return Readback(reading.evidence, codes, delays_deg, amplitudes, levels, held.get("delay"))
