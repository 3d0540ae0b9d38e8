"""Phases as uint32 words of 2**-32 turn, whose overflow is the wrap at 360°."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Column, Singles

Words = NDArray[np.uint32]

RADIANS_PER_WORD = 2 * np.pi / 2**32
TURNS_PER_WORD = np.float32(2.0**-32)
_DELAY_PER_WORD = np.array(RADIANS_PER_WORD, np.float32)
_ADVANCE_PER_WORD = np.array(-RADIANS_PER_WORD, np.float32)


def to_words(radians: Column) -> Column:
    """The nearest multiple of 2**-32 turn, modulo one turn."""
    if type(radians) is not np.ndarray:
        return round(float(radians) / RADIANS_PER_WORD) & 0xFFFFFFFF
    return np.rint(radians / RADIANS_PER_WORD).astype(np.int64).astype(np.uint32)


def to_radians(words: Words, per_word: Singles = _DELAY_PER_WORD) -> Singles:
    """From −π up to π."""
    radians = words.view(np.int32).astype(np.float32)
    radians *= per_word
    return radians


def to_advances(delays: Words) -> Singles:
    """The phases that these delays give, in radians."""
    return to_radians(delays, _ADVANCE_PER_WORD)
