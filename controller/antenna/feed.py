"""The controller's model of the feed (figure 19): a tree, in which a shifter may feed others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Marks
from controller.antenna.words import Words, to_words
from firmware_proto.description import FeedKind

Shifters = NDArray[np.intp]  # Each has the number of its element.


@dataclass(frozen=True)
class Feed:
    """Arrays of values have the shifters along their last axis."""

    kind: FeedKind
    shape: tuple[int, int]

    @cached_property
    def shifters(self) -> Shifters:
        return np.arange(self.shape[0] * self.shape[1])

    @cached_property
    def chains(self) -> list[Shifters]:
        """Tables with a chain in each row. Each hangs from the source, or an earlier table."""
        grid = self.shifters.reshape(self.shape)
        if self.kind == "series":
            return [table for table in (grid[:, :1].T, grid[:, 1:]) if table.size]
        return [grid if self.kind == "hybrid" else grid.reshape(-1, 1)]

    @cached_property
    def parents(self) -> Shifters:
        """The shifter that feeds each; −1 for the source."""
        parents = np.full(len(self.shifters), -1)
        for table in self.chains:
            parents[table[:, 1:]] = table[:, :-1]
        for table in self.chains[1:]:  # The rows hang from the spine.
            parents[table[:, 0]] = self.chains[0][0]
        return parents

    @cached_property
    def follows(self) -> Marks:
        """Whether each is fed by another shifter."""
        return self.parents >= 0

    @cached_property
    def chained(self) -> bool:
        return bool(self.follows.any())

    def totals(self, each: NDArray[Any]) -> NDArray[Any]:
        """What reaches each element, given what each shifter adds."""
        if not self.chained:
            return each
        total = each.reshape(*each.shape[:-1], *self.shape).copy()
        if self.kind == "series":
            total[..., 0] = np.cumsum(total[..., 0], axis=-1, dtype=each.dtype)
        return np.cumsum(total, axis=-1, dtype=each.dtype).reshape(each.shape)

    def carried(self, each: NDArray[Any]) -> NDArray[Any]:
        """For each shifter, the sum over all the elements that it feeds."""
        if not self.chained:
            return each
        total = each.reshape(*each.shape[:-1], *self.shape)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        if self.kind == "series":
            total[..., 0] = total[..., ::-1, 0].cumsum(axis=-1)[..., ::-1]
        return total.reshape(each.shape)

    def shares(self, total: Words) -> Words:
        """The inverse of `totals`: what each shifter must add."""
        return total - self.before(total, self.shifters) if self.chained else total

    def before(self, total: Words, shifters: Shifters) -> Words:
        """The delay at the input of each of those shifters."""
        delays: Words = total.take(self.parents[shifters], axis=-1) * self.follows[shifters]
        return delays

    def line_delays(self, turns: float) -> Words:
        """What the lines add at each element, if each line between two shifters adds `turns`."""
        return self.totals(to_words(2 * np.pi * turns * self.follows))
