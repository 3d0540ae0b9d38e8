"""The feed network: how the shifters' delays and losses add up on the way to each element."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from firmware_proto.description import Feed

_Number = TypeVar("_Number", np.uint32, np.float32)


def through_feed(each: NDArray[_Number], feed: Feed) -> NDArray[_Number]:
    """The sum over the shifters that lie between the source and each element."""
    if feed == "parallel":
        return each
    total = each.copy()
    if feed == "series":
        np.cumsum(each[:, 0], dtype=each.dtype, out=total[:, 0])
    np.cumsum(total, axis=1, dtype=each.dtype, out=total)
    return total
