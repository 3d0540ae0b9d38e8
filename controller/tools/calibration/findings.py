"""What a method finds, and how it is told from the measurement's own noise."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from controller.antenna.columns import Floats, Marks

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


def stuck_shifters(
    own: Floats, expected: Floats, swept: Marks, sigma: float
) -> tuple[Marks, Floats]:
    """From shifters × codes of error and of expected delay. Also gives the delay that each holds.

    Raises ValueError if most of those that were swept are stuck, or run backward.
    """
    actual, nominal = np.exp(1j * (own + expected)).mean(axis=1), np.exp(1j * expected).mean(axis=1)
    stuck = swept & (1 - np.abs(actual) < min(0.02 + sigma**2, 0.5) * (1 - np.abs(nominal)))
    if 2 * stuck.sum() > swept.sum():
        raise ValueError(
            f"the phases of {stuck.sum():,} of {swept.sum():,} shifters do not follow their codes. "
            "Check their supply and latch, and that the readback is fresh and in the right unit."
        )
    # Mending this would mirror every beam if the readback is what is wrong, and it would all pass.
    forward, backward = (np.abs(np.exp(1j * (own + way * expected)).mean(axis=1)) for way in (0, 2))
    if 2 * (swept & (backward > forward + 0.25)).sum() > swept.sum():
        raise ValueError(
            "the phases run backward as the codes rise. Either shifter.sense, or the sign of any "
            "shifter.table, is wrong; or the readback gives S21's phase, which is the negative of "
            "the delay. Find out which, since one of them mirrors every beam."
        )
    return stuck, np.where(stuck, np.angle(actual), 0)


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
