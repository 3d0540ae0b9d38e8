"""What a method finds, and how it is told from the measurement's own noise."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from controller.antenna.columns import Floats

SenseCheck = Literal["confirmed", "unchecked"]
Progress = Callable[[int, int], object]  # measurements done, and planned so far
FALSE_ALARM = 1e-7  # The odds that one test takes noise for a fault.


class Findings(NamedTuple):
    keys: dict[str, Any]  # of the calibration file
    measurements: int
    noise: float  # rms of one reading: degrees for readback, dB for power
    checks: int = 0  # further readings, which tested the probe and the fit
    missed_t: float = 0.0  # rms of the pointing, in T, that those showed the file to miss
    sense: SenseCheck = "confirmed"


def beyond_chance(ratio: float, freedom: float, noise_freedom: float) -> bool:
    """The F test of a variance, as a ratio to that of the noise."""
    return bool(special.fdtrc(freedom, noise_freedom, max(ratio, 0.0)) < FALSE_ALARM)


def above_noise(values: Floats, sigma: float, noise_freedom: float) -> Floats:
    """Keep what stands out alone. Shrink the rest by its share of noise, to 0 if that is all."""
    if not values.size:
        return values
    alone = np.abs(values) > -sigma * special.stdtrit(noise_freedom, FALSE_ALARM / values.size)
    rest, share = values[~alone], 0.0
    # Neighbours in a chain share a reading, so only half of the values count as independent.
    ratio = float(np.mean(rest**2)) / sigma**2 if rest.size else 0.0
    if beyond_chance(ratio, max(1, rest.size / 2), noise_freedom):
        share = 1 - 1 / ratio
    return np.where(alone, values, values * share)


def shared_and_own(rows: Floats, sigma: float, freedom: int, finest: float) -> Floats:
    """What all elements share is known more finely than what each has alone, down to `finest`."""
    shared = above_noise(rows.mean(axis=0), max(sigma / len(rows) ** 0.5, finest), freedom)
    return shared + above_noise(rows - shared, sigma, freedom)


def wrapped(radians: Floats) -> Floats:
    return (radians + np.pi) % (2 * np.pi) - np.pi


def stored(radians: Floats) -> Any:
    """In degrees, to a fifth of a readback's step. Zeros are left out, and equal rows are one."""
    return stored_as_is(np.degrees(radians))


def stored_as_is(values: Floats) -> Any:
    values = np.round(values, 3) + 0.0
    if values.ndim == 2 and (values == values[0]).all():
        values = values[:1]
    return values.tolist() if values.any() else []
