"""From two phase words to codes, in integers, so that every host and device agrees bit for bit.

A word counts 2**-32 turn, so the overflow of a uint32 is the wrap at 360 degrees.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from firmware_proto.description import Description, FeedKind
from firmware_proto.packing import pack_beams

Words = NDArray[np.uint32]


def ramp_words(steps: Words, nx: int, ny: int, start: int = 0) -> Words:
    """start + m·x + n·y at element (m, n), for each row (x, y) of `steps`."""
    down = steps[:, :1] * _counting(nx)
    down += start
    words: Words = np.add(down[:, :, None], (steps[:, 1:] * _counting(ny))[:, None, :])
    return words


def ramp_codes(steps: Words, nx: int, ny: int, bits: int, feed: FeedKind) -> NDArray[np.uint16]:
    """The nearest code of every shifter, as beams × nx × ny."""
    half_step = 1 << (31 - bits)
    if feed == "parallel":
        words = ramp_words(steps, nx, ny, half_step)
    else:
        spine = _counting(nx)
        if feed == "series":
            spine = np.minimum(spine, 1)
        words = np.empty((len(steps), nx, ny), np.uint32)
        words[:] = steps[:, 1, None, None]
        words[:, :, 0] = steps[:, :1] * spine
        words += half_step
    words >>= 32 - bits
    return words.astype(np.uint16)


def packed_ramps(words: bytes, about: Description) -> list[bytes]:
    """The beams that a device makes from pairs of words, as they come on the wire."""
    steps = np.frombuffer(words, "<u4").reshape(-1, 2)
    codes = ramp_codes(steps, about.nx, about.ny, about.bits, about.feed)
    return pack_beams(codes.reshape(len(steps), -1), about.bits)


@lru_cache(maxsize=32)
def _counting(count: int) -> Words:
    return np.arange(count, dtype=np.uint32)
