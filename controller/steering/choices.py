"""The delays that a bank can put on the aperture, as each way of rounding sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from controller.antenna.columns import Singles
from controller.antenna.feed import Feed
from controller.antenna.words import Words
from controller.steering.response import EVEN, Draws, Response, States

_FAINT = np.float32(1e-9)


class Setting(NamedTuple):
    """Each is dwells × elements."""

    states: States
    delays: Words  # at each element, after the feed
    gains: Singles


class Choices(Protocol):
    @property
    def step(self) -> int:
        """The mean distance between states, in words."""

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        """The nearest setting or, with `draws`, one on either side of it."""

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        """Each element's delay and gain one step down and one up: dwells × 2 × elements."""


@dataclass(frozen=True)
class Nominal:
    """Equal steps. Their sums are steps too, so a chain can reach all that a parallel feed can."""

    bits: int
    feed: Feed

    @property
    def step(self) -> int:
        return 1 << 32 - self.bits

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        shift = 32 - self.bits
        lift = self.step // 2 if draws is None else draws << shift - 16
        total = np.asarray((wanted + lift) >> shift, np.uint32)
        states = (self.feed.shares(total) & (1 << self.bits) - 1).astype(np.intp)
        return Setting(states, total * np.uint32(self.step), np.ones(wanted.shape, np.float32))

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        step = np.uint32(self.step)
        return np.stack([setting.delays - step, setting.delays + step], 1), setting.gains[:, None]


@dataclass(frozen=True)
class Tabled:
    response: Response
    feed: Feed

    @property
    def step(self) -> int:
        return 2**32 // self.response.states

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        if not self.feed.chained:
            states = self.response.nearest(
                wanted, self.feed.shifters, EVEN if draws is None else draws
            )
        else:
            states = self._along_chains(
                wanted, np.full_like(wanted, EVEN) if draws is None else draws
            )
        delays = self.feed.totals(self.response.delay_of(states, self.feed.shifters))
        return Setting(states, delays, self.gains(states))

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        """In a chain this is a forecast: it holds if the next shifter can take the step back."""
        states, moves = self._beside(setting.states)
        delays = setting.delays[:, None] + moves
        gains = self.response.gain_of(states, self.feed.shifters)
        if self.feed.chained:
            now = self.response.gain_of(setting.states, self.feed.shifters)
            gains *= (setting.gains / np.maximum(now, _FAINT))[:, None]
        return delays, gains

    def gains(self, states: States) -> Singles:
        """A chain's couplers are taken to allow for each shifter's mean loss; the rest adds up."""
        gains = self.response.gain_of(states, self.feed.shifters)
        if not self.feed.chained or self.response.gains is None:
            return gains
        own = np.log(np.maximum(gains, _FAINT)) - self._mean_nepers
        before = self.feed.totals(own) - own
        return np.asarray(gains * np.exp(before - before.max(-1, keepdims=True)), np.float32)

    def _beside(self, states: States) -> tuple[States, Words]:
        """The state on either side of each, and how far its delay lies from that one's."""
        response, shifters = self.response, self.feed.shifters
        own = response.delay_of(states, shifters)
        below, _ = response.neighbours(own - np.uint32(1), shifters)
        others = np.stack([below, response.neighbours(own, shifters)[1]], 1)
        return others, response.delay_of(others, shifters) - own[:, None]

    @cached_property
    def _mean_nepers(self) -> Singles:
        assert self.response.gains is not None
        means = np.log(np.maximum(self.response.gains, _FAINT)).mean(1)
        return np.resize(means, len(self.feed.shifters))

    def _along_chains(self, wanted: Words, draws: Draws) -> States:
        states, reached = np.empty(wanted.shape, np.intp), np.zeros_like(wanted)
        for table in self.feed.chains:
            fed = self.feed.before(reached, table[:, :1])
            states[..., table] = chosen = self.response.chain(
                wanted[..., table] - fed, table, draws[..., table]
            )
            own = self.response.delay_of(chosen, table)
            reached[..., table] = fed + own.cumsum(-1, np.uint32)
        return states
