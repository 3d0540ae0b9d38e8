"""What the controller believes each code does, where that is not the nominal delay."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Singles
from controller.antenna.feed import Shifters
from controller.antenna.words import Words

States = NDArray[np.intp]
# In 2**-16: a delay is rounded up if this, and its way from one state to the next, make a whole.
Draws = Words
EVEN = np.uint32(1 << 15)

# Past this many entries, a table for every shifter should hold only every `stride`-th code.
MAX_ENTRIES = 1 << 23
_GAP_RATIO = 1.5
_FEW_CHAINS = 16  # Below this, numpy's cost for each call outweighs plain Python's for each value.


@dataclass(frozen=True, eq=False)
class Response:
    """From a measured table or a calibration. Rows are shifters; a single row serves them all.

    State k is code k·`stride`. Delays are true delays, whatever the rig's sense, in any order.
    """

    delays: Words
    gains: Singles | None = None  # the field that each state passes; 0 for a dead element
    offsets: Words | None = None  # a fixed delay at each element, after the feed
    stride: int = 1

    @property
    def states(self) -> int:
        return int(self.delays.shape[1])

    def delay_of(self, states: States, shifters: Shifters) -> Words:
        return self.delays.take(self._rows(shifters) * self.states + states)

    def gain_of(self, states: States, shifters: Shifters) -> Singles:
        if self.gains is None:
            return np.ones(states.shape, np.float32)
        return self.gains.take(shifters * (len(self.gains) > 1) * self.states + states)

    def neighbours(self, wanted: Words, shifters: Shifters) -> tuple[States, States]:
        """The states on either side of each wanted delay, round the circle: below, then above."""
        order, keys = self._sorted
        rows = self._rows(shifters)
        first = rows * self.states
        place = np.searchsorted(keys, (rows.astype(np.int64) << 32) + wanted, "right") - first
        below, above = (
            order.take(first + at % self.states).astype(np.intp) for at in (place - 1, place)
        )
        return below, above

    def nearest(self, wanted: Words, shifters: Shifters, draws: Draws | np.uint32 = EVEN) -> States:
        """A tie goes up, as it does for nominal codes."""
        below, above = self.neighbours(wanted, shifters)
        short = (wanted - self.delay_of(below, shifters)).astype(np.int64)
        over = (self.delay_of(above, shifters) - wanted).astype(np.int64)
        return np.where((short + over) * draws < over << 16, below, above)

    def chain(self, wanted: Words, shifters: Shifters, draws: Draws) -> States:
        """For totals along the last axis: each shifter makes up what those before it missed."""
        states = np.empty(wanted.shape, np.intp)
        if wanted[..., 0].size < _FEW_CHAINS:
            rows = np.broadcast_to(self._rows(shifters), wanted.shape)
            for at in np.ndindex(wanted.shape[:-1]):
                states[at] = self._one_chain(*(each[at].tolist() for each in (wanted, rows, draws)))
            return states
        reached = np.zeros(wanted.shape[:-1], np.uint32)
        for n in range(wanted.shape[-1]):
            states[..., n] = self.nearest(wanted[..., n] - reached, shifters[..., n], draws[..., n])
            reached += self.delay_of(states[..., n], shifters[..., n])
        return states

    def mirrored(self, step: int) -> "Response":
        """As a wave sees it that travels the other way. `step` is a nominal code's delay."""
        ends = self.delays[:, :1] + self.delays[:, -1:] + np.uint32(step * self.stride % 2**32)
        return replace(self, delays=ends - self.delays)

    @cached_property
    def has_gap(self) -> bool:
        """Whether a working shifter leaves one arc of the circle far wider than any other."""
        arcs = np.sort(self._arcs(), axis=1)
        second = arcs[:, -min(2, self.states)]  # 0 if it is stuck
        alive = True if self.gains is None else self.gains.any(axis=1)
        return bool((alive & (second > 0) & (arcs[:, -1] > _GAP_RATIO * second)).any())

    @cached_property
    def even(self) -> bool:
        """Whether every shifter goes round the circle in equal steps, to a readback's precision."""
        return bool(np.ptp(self._arcs()) <= 1 << 17)

    def _arcs(self) -> NDArray[np.int64]:
        keys = self._sorted[1].reshape(self.delays.shape)
        return np.diff(keys, axis=1, append=keys[:, :1] + (1 << 32))

    def _one_chain(self, wanted: list[int], rows: list[int], draws: list[int]) -> list[int]:
        order, keys = (each.data for each in self._sorted)
        count, reached, states, turn = self.states, 0, [], 1 << 32
        for total, row, draw in zip(wanted, rows, draws, strict=True):
            first, key = row * count, (row << 32) + (total - reached) % turn
            place = bisect_right(keys, key, first, first + count)
            below, above = first + (place - 1) % count, first + place % count
            short, over = (key - keys[below]) % turn, (keys[above] - key) % turn
            chosen = below if (short + over) * draw < over << 16 else above
            reached = (reached + keys[chosen]) % turn
            states.append(order[chosen])
        return states

    def _rows(self, shifters: Shifters) -> Shifters:
        return shifters * (len(self.delays) > 1)

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.uint16], NDArray[np.int64]]:
        """With its row in the high bits of each delay, one search serves every shifter."""
        order = np.argsort(self.delays, axis=1, kind="stable")
        rows = np.arange(len(self.delays), dtype=np.int64)[:, None] << 32
        keys = rows + np.take_along_axis(self.delays, order, axis=1)
        return order.astype(np.uint16).ravel(), keys.ravel()
