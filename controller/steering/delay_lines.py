"""True time delay: shifters that are delay lines, and delay lines in front of subarrays.

Both hold each delay less the smallest, and nothing wraps. Delays are in turns of the carrier.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats, Marks, Singles
from controller.antenna.words import Words, to_words
from controller.steering.choices import Setting
from controller.steering.ladder import Ladder
from controller.steering.response import Draws, Response, States

_ROOM_TURNS = 0.25  # what is left free below the smallest delay, if codes are yet to be moved


def signed_turns(words: Words) -> Floats:
    return np.asarray(words.view(np.int32) / 2**32, np.float64)


class Lines:
    """`turns` are each state's delay by the table, and `response` has any calibration too."""

    def __init__(self, turns: Floats, response: Response, count: int) -> None:
        turns = turns[:, :: response.stride]
        turns = turns + signed_turns(response.delays - to_words(2 * np.pi * turns))
        self.response, self.ladder = response, Ladder(turns, count)
        spans = self.ladder.most - self.ladder.least
        self.step_turns = float(np.median(spans)) / (turns.shape[1] - 1)
        # A stuck line has one delay, which is no reason to move the others, or to refuse a beam.
        self._working = spans > np.median(spans) / 2

    def reaches(self, turns: Floats) -> Marks:
        return np.asarray(self._spare(self._lowered(turns))[..., 0] > -self.step_turns / 2)

    def holding(self, turns: Floats, *, with_room: bool) -> "HeldLines":
        turns = self._lowered(turns)
        if with_room:
            turns += np.clip(self._spare(turns) / 2, 0, _ROOM_TURNS)
        return HeldLines(self, turns, to_words(2 * np.pi * turns))

    def _lowered(self, turns: Floats) -> Floats:
        above = (turns - self.ladder.least)[..., self._working]
        return np.asarray(turns - above.min(axis=-1, keepdims=True))

    def _spare(self, turns: Floats) -> Floats:
        return np.asarray((self.ladder.most - turns)[..., self._working].min(-1, keepdims=True))


class HeldLines(NamedTuple):
    """The lines as `Choices`, for delays that are within half a turn of these."""

    lines: Lines
    turns: Floats
    delays: Words

    @property
    def step(self) -> int:
        return min(round(self.lines.step_turns * 2**32), 1 << 31)

    def rows(self, rows: slice) -> "HeldLines":
        return HeldLines(self.lines, self.turns[rows], self.delays[rows])

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        turns = self.turns + signed_turns(wanted - self.delays)
        states = self.lines.ladder.nearest(turns, 0.5 if draws is None else draws / 2**16)
        return Setting(states, *self._of(states))

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        return self._of(self.lines.ladder.neighbours(setting.states))

    def _of(self, states: States) -> tuple[Words, Singles]:
        response, shifters = self.lines.response, np.arange(states.shape[-1])
        return response.delay_of(states, shifters), response.gain_of(states, shifters)


@dataclass(frozen=True, eq=False)
class Subarrays:
    """Each line serves the middle of its group, and the phase shifters make up the rest."""

    lines: States  # that of each element
    bits: int
    step_turns: float

    @cached_property
    def count(self) -> int:
        return int(self.lines.max()) + 1

    def scaled(self, ratio: float) -> "Subarrays":
        return replace(self, step_turns=self.step_turns * ratio)

    def codes(self, turns: Floats) -> States:
        """For each element's wanted delay. They may be past the end of the lines."""
        order, starts, sizes = self._groups
        middles = np.add.reduceat(turns.take(order, axis=-1), starts, axis=-1) / sizes
        middles -= middles.min(axis=-1, keepdims=True)
        return np.asarray(np.floor(middles / self.step_turns + 0.5), np.intp)

    def reaches(self, turns: Floats) -> Marks:
        return np.asarray(self.codes(turns).max(axis=-1) < 1 << self.bits)

    def turns_of(self, codes: States) -> Floats:
        """At each element."""
        return np.asarray(codes.take(self.lines, axis=-1) * self.step_turns)

    @cached_property
    def _groups(self) -> tuple[States, States, States]:
        sizes = np.bincount(self.lines)
        return np.argsort(self.lines, kind="stable"), sizes.cumsum() - sizes, sizes
