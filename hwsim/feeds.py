"""The feed network: how the shifters' delays and losses add up on the way to each element."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from firmware_proto.description import FeedKind

_Number = TypeVar("_Number", np.uint32, np.float32)


def through_feed(each: NDArray[_Number], feed: FeedKind) -> NDArray[_Number]:
    """For each beam, the sum over the shifters that lie between the source and each element."""
    if feed == "parallel":
        return each
    total = each.copy()
    if feed == "series":
        np.cumsum(each[..., 0], axis=-1, dtype=each.dtype, out=total[..., 0])
    np.cumsum(total, axis=-1, dtype=each.dtype, out=total)
    return total


def lines_before(shape: tuple[int, int], feed: FeedKind) -> NDArray[np.float32]:
    """1 at each shifter that is fed by a line from its neighbour; 0 at those fed in parallel."""
    lines = np.zeros(shape, np.float32)
    lines[:, 1:], lines[1:, 0] = feed != "parallel", feed == "series"
    return lines
