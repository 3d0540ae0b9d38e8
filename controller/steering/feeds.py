"""The controller's model of the feed (figure 19), in words of 2**-32 turn."""

import numpy as np

from controller.antenna.excitation import Words, to_words
from firmware_proto.description import Feed


def totals(each: Words, feed: Feed) -> Words:
    """The delay at each element, given the delay of each shifter."""
    if feed == "parallel":
        return each
    total = each.copy()
    if feed == "series":
        total[..., 0] = np.cumsum(each[..., 0], axis=-1, dtype=np.uint32)
    return np.cumsum(total, axis=-1, dtype=np.uint32)


def shares(total: Words, feed: Feed) -> Words:
    """The inverse of `totals`: what each shifter must add."""
    if feed == "parallel":
        return total
    each = total.copy()
    each[..., 1:] -= total[..., :-1]
    if feed == "series":
        each[..., 1:, 0] -= total[..., :-1, 0]
    return each


def line_delays(shape: tuple[int, int], feed: Feed, turns: float) -> Words:
    """What the lines add at each element, if each line between neighbours adds `turns`."""
    each = np.zeros(shape)
    each[:, 1:], each[1:, 0] = feed != "parallel", feed == "series"
    return totals(to_words(2 * np.pi * turns * each), feed)
