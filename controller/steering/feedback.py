"""Closed loop: learning each shifter's error from readback, and trimming the next beam by it.

The loop estimates what each shifter adds beyond its code, not the beam's error. So rounding, which
no feedback can remove, never winds it up, and one bad shifter cannot move the others' estimates.
"""

from typing import Any

import numpy as np

from controller.antenna.columns import Floats, Marks
from controller.antenna.feed import Feed
from controller.antenna.words import RADIANS_PER_WORD, Words, to_words

# The share of each new surprise that is believed. At ½, the estimate has 58 % of the noise.
_GAIN = 0.5
# What all shifters of a chain have in common is the slope, and averages the noise away. It is
# believed whole, with its rate of change, so that it follows a warm-up without lagging.
_RATE_GAIN = 0.3
_WAIT = np.radians(25.0)
_OUTLIER = np.radians(8.0)
# A shifter is stuck if it stays within _STILL while its code moves by _FAR, twice running.
_FAR, _STILL, _DOUBTS = np.radians(60.0), np.radians(12.0), 2


class Feedback:
    def __init__(self, feed: Feed, bits: int, *, wraps_at_0: bool = True) -> None:
        self._feed, shape = feed, feed.shifters.shape
        self._error = np.zeros(shape)
        self._rate = np.zeros(shape)
        self._doubts = np.zeros(shape, np.intp)
        self._anchor: tuple[Words, Words] | None = None  # asked and found, when it last moved
        chains = (np.isin(feed.shifters, table) & feed.follows for table in feed.chains)
        self._chains = [chain for chain in chains if chain.any()]
        self._last: Words = np.zeros(shape, np.uint32)  # what each shifter was last asked for
        self._margin = 2 * 2 * np.pi / 2**bits  # clear of the wrap, however codes are rounded
        # Steps of the golden ratio spread the waits evenly, with no two neighbours alike.
        self._patience = _WAIT * (feed.shifters * 0.618034 % 1)
        self._may_wait = feed.follows & (self._margin < _WAIT / 2 and wraps_at_0)

    @property
    def stuck(self) -> Marks:
        return self._doubts >= _DOUBTS

    def error(self) -> Words:
        """The delay that each element is expected to have beyond what the codes ask."""
        return self._feed.totals(to_words(self._error + self._rate))

    def trim(self, wanted: Words) -> Words:
        """What to add to the wanted delays, so that the aperture has them."""
        asked = wanted - self.error()
        each = self._feed.shares(asked)
        if self._anchor is None or np.array_equal(self._allowed(each, np.s_[:]), each):
            return asked - wanted
        # What one shifter cannot give, the next in its chain makes up.
        for here in (column for table in self._feed.chains for column in table.T):
            reached = self._feed.before(asked, here)
            asked[here] = reached + self._allowed(asked[here] - reached, here)
        return asked - wanted

    def _allowed(self, each: Words, where: Any) -> Words:
        """A stuck shifter is asked for what it gives, and one at the end of its range waits there.

        A ferrite's error jumps when its code wraps from 360° to 0°. Near broadside a whole chain
        would wrap at once, and throw the beam. Made to wait, its shifters wrap a few at a time.
        """
        assert self._anchor is not None
        last = _signed(self._last[where])
        side = np.where(last < 0, -1.0, 1.0)
        inward = side * _signed(each)
        waits = (
            self._may_wait[where]
            & (np.abs(last) < _FAR)
            & (inward > -self._patience[where])
            & (inward < self._margin)
        )
        each = np.where(waits, to_words(side * self._margin), each)
        return np.where(self.stuck[where], self._anchor[1][where], each)

    def learn(self, expected: Words, found: Words, live: Marks | None = None) -> None:
        """Take one beam's delays: as its codes should give them, and as they were read back."""
        asked, given = self._feed.shares(expected), self._feed.shares(found)
        usable = np.ones(asked.shape, np.bool_)
        if live is not None:  # A dead element's phase is noise, in its own share and the next.
            usable = live & (live[self._feed.parents] | ~self._feed.follows)
        self._watch(asked, given, usable)
        usable &= ~self.stuck
        self._error += self._rate
        surprise = np.where(usable, _signed(given - asked - to_words(self._error)), 0.0)
        # After a wrap, what was known of a shifter is stale, and says nothing of the others.
        wrapped = np.abs(asked.astype(float) - self._last) > 0.75 * 2**32
        self._last = asked
        self._error += np.where(wrapped, 1.0, _GAIN) * surprise
        for chain in self._chains:
            if len(theirs := surprise[chain & usable & ~wrapped]):
                middle = np.sort(theirs)[len(theirs) // 2]
                spread = max(_OUTLIER, 5 * np.median(np.abs(theirs - middle)))
                common = theirs[np.abs(theirs - middle) <= spread].mean()
                self._error[chain & ~wrapped] += (1 - _GAIN) * common
                # The first surprise is a step from nothing, not a rate.
                self._rate[chain] += _RATE_GAIN * common * (abs(common) < _OUTLIER / 4)
        self._error[self.stuck] = self._rate[self.stuck] = 0.0

    def _watch(self, asked: Words, given: Words, usable: Marks) -> None:
        if self._anchor is None:
            self._anchor = asked.copy(), given.copy()
        then_asked, then_given = self._anchor
        # Once found stuck, it takes more than noise to clear a shifter.
        moved = np.abs(_signed(given - then_given)) > np.where(self.stuck, 2 * _STILL, _STILL)
        moved |= ~usable
        then_asked[moved], then_given[moved], self._doubts[moved] = asked[moved], given[moved], 0
        self._doubts += np.abs(_signed(asked - then_asked)) > _FAR


def _signed(words: Words) -> Floats:
    return np.asarray(words.view(np.int32) * RADIANS_PER_WORD, np.float64)
