"""The delays that a bank can put on the aperture, as each way of rounding sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from controller.antenna.excitation import Singles, Words
from controller.steering.feeds import shares, totals
from controller.steering.response import EVEN, Draws, Response, Shifters, States
from firmware_proto.description import Feed

_FAINT = np.float32(1e-9)


class Setting(NamedTuple):
    """Each is dwells × nx × ny."""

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
        """Each element's delay and gain one step down and one up: dwells × 2 × nx × ny."""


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
        states = (shares(total, self.feed) & (1 << self.bits) - 1).astype(np.intp)
        return Setting(states, total * np.uint32(self.step), np.ones(wanted.shape, np.float32))

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        step = np.uint32(self.step)
        return np.stack([setting.delays - step, setting.delays + step], 1), setting.gains[:, None]


@dataclass(frozen=True)
class Tabled:
    response: Response
    shape: tuple[int, int]
    feed: Feed

    @property
    def step(self) -> int:
        return 2**32 // self.response.states

    @cached_property
    def shifters(self) -> Shifters:
        return np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        if self.feed == "parallel":
            states = self.response.nearest(wanted, self.shifters, EVEN if draws is None else draws)
        else:
            states = self._along_chains(
                wanted, np.full_like(wanted, EVEN) if draws is None else draws
            )
        delays = totals(self.response.delay_of(states, self.shifters), self.feed)
        return Setting(states, delays, self.gains(states))

    def steps(self, setting: Setting) -> tuple[Words, Singles]:
        """In a chain this is a forecast: it holds if the next shifter can take the step back."""
        own = self.response.delay_of(setting.states, self.shifters)
        below, _ = self.response.neighbours(own - np.uint32(1), self.shifters)
        _, above = self.response.neighbours(own, self.shifters)
        states = np.stack([below, above], 1)
        delays = self.response.delay_of(states, self.shifters) + (setting.delays - own)[:, None]
        gains = self.response.gain_of(states, self.shifters)
        if self.feed != "parallel":
            now = self.response.gain_of(setting.states, self.shifters)
            gains *= (setting.gains / np.maximum(now, _FAINT))[:, None]
        return delays, gains

    def gains(self, states: States) -> Singles:
        """A chain's couplers are taken to allow for each shifter's mean loss; the rest adds up."""
        gains = self.response.gain_of(states, self.shifters)
        if self.feed == "parallel" or self.response.gains is None:
            return gains
        own = np.log(np.maximum(gains, _FAINT)) - self._mean_nepers
        level = own.copy()
        if self.feed == "series":
            level[..., 0] = own[..., 0].cumsum(-1)
        before = level.cumsum(-1) - own
        return np.asarray(gains * np.exp(before - before.max((-2, -1), keepdims=True)), np.float32)

    @cached_property
    def _mean_nepers(self) -> Singles:
        assert self.response.gains is not None
        means = np.log(np.maximum(self.response.gains, _FAINT)).mean(1)
        return np.resize(means, self.shape)

    def _along_chains(self, wanted: Words, draws: Draws) -> States:
        response, shifters = self.response, self.shifters
        states = np.empty(wanted.shape, np.intp)
        pick = response.chain if self.feed == "series" else response.nearest
        states[..., 0] = pick(wanted[..., 0], shifters[:, 0], draws[..., 0])
        spine = totals(response.delay_of(states[..., :1], shifters[:, :1]), self.feed)
        if self.shape[1] > 1:
            states[..., 1:] = response.chain(
                wanted[..., 1:] - spine, shifters[:, 1:], draws[..., 1:]
            )
        return states
