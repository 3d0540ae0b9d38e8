"""Random numbers for rounding that depend on the direction alone, on every machine."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.words import Words
from controller.steering.response import Draws

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def draws_of(psi: Words, count: int) -> Draws:
    """Dwells × elements, from a generator seeded with the two ψ words."""
    wide = psi.astype(np.uint64)
    seeds = _mixed(wide[:, :1] << np.uint64(32) | wide[:, 1:])
    draws = _mixed(seeds + np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN)
    # Odd numbers lie evenly about ½, and never move a delay that is exactly on a state.
    return (draws >> 48 | 1).astype(np.uint32)


def _mixed(value: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    value = (value ^ value >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> 27) * np.uint64(0x94D049BB133111EB)
    return value ^ value >> np.uint64(31)
