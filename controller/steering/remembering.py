"""What a bank of ferrites can put on the aperture next, from the state that it is in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.antenna.columns import Singles
from controller.antenna.words import TURNS_PER_WORD, Words
from controller.steering.choices import Setting, Tabled
from controller.steering.ferrite import Ferrite
from controller.steering.response import EVEN, Draws, Response, States

_AROUND = np.array([[0], [-1], [1]])  # Of equals, the first is taken.
_PASSES, _SETTLED_STEPS = 4, 6


@dataclass(frozen=True, eq=False)
class Hysteresis:
    """A ferrite, beside the `response` that holds its midline and any calibration of that."""

    ferrite: Ferrite
    response: Response

    def added(self, states: States, magnetisations: Singles) -> Words:
        """What the history adds in each shifter."""
        return self.ferrite.departures(states, magnetisations) * self._moves

    def aimed(self, turns: Singles, states: States) -> Singles:
        """What to ask of the model, for a calibrated shifter to give those turns, near there."""
        if self._extra is None:
            return turns
        rows = np.arange(turns.shape[-1]) * (len(self._extra) > 1)
        return np.asarray(turns - self._extra.take(rows * self.response.states + states))

    def first_aim(self, delays: Words, plays: Singles | None = None) -> tuple[Singles, Singles]:
        """Those delays as the model's turns; and as `aimed`, from the midline's states.

        With `plays`, a shifter whose range is over a turn stays at the end that it is near, each
        for another distance. A closed loop would otherwise chase the error from end to end.
        """
        turns, midline = self.ferrite.turns_of(delays), self.ferrite.midline
        if plays is not None and (spare := (np.ptp(midline) - 1) / 2) > 0:
            now = np.interp(plays[0], self.ferrite.fields, midline) - midline[[0, -1]].mean()
            most = 0.5 + spare * (0.4 + 0.5 * (np.arange(len(now)) * 0.618034 % 1))
            other = turns - np.sign(turns)
            turns = np.where((np.abs(other) < most) & (np.abs(other - now) < 0.25), other, turns)
        if self._extra is None:
            return turns, turns
        return turns, self.aimed(turns, self.ferrite.states_near(turns))

    @cached_property
    def gap_turns(self) -> float:
        """What its range lacks of a whole turn."""
        return max(1 - float(np.ptp(self.ferrite.midline)), 0.0)

    @cached_property
    def smooth(self) -> bool:
        """Whether a calibration changes so little from code to code that a `first_aim` will do."""
        extra = self._extra
        return extra is None or bool(np.abs(np.diff(extra)).max() * self.response.states < 1)

    @cached_property
    def _moves(self) -> Words:
        """0 for a shifter that is known to be stuck."""
        return np.asarray(np.ptp(self.response.delays, axis=1) > 0, np.uint32)

    @cached_property
    def _extra(self) -> Singles | None:
        words = (self.response.delays - self.ferrite.midline_words) * self._moves[:, None]
        return words.view(np.int32).astype(np.float32) * TURNS_PER_WORD if words.any() else None


@dataclass(frozen=True)
class Remembering(Tabled):
    """For one dwell. Each row of delays that it is given is another try at that dwell."""

    hysteresis: Hysteresis
    plays: Singles
    lingers: bool  # as `first_aim` has it

    def settle(self, wanted: Words, draws: Draws | None = None) -> Setting:
        if draws is not None:
            wanted = wanted + ((draws.astype(np.int64) - EVEN) * self.step >> 16).astype(np.uint32)
        states = np.array([self._nearest(row) for row in self.feed.shares(wanted)])
        return Setting(states, self.feed.totals(self._delays(states)), self.gains(states))

    def _beside(self, states: States) -> tuple[States, Words]:
        others = (states[:, None] + _AROUND[1:]) % self.response.states
        both = np.concatenate([others, states[:, None]], axis=1)
        delays = self._delays(both.reshape(-1, states.shape[1])).reshape(both.shape)
        return others, delays[:, :2] - delays[:, 2:]

    def _delays(self, states: States) -> Words:
        magnetisations = self.hysteresis.ferrite.magnetisations(self.plays, states)
        own = self.response.delay_of(states, self.feed.shifters)
        return own + self.hysteresis.added(states, magnetisations)

    def _around(self, shares: Words) -> States:
        """Three states for each shifter, of which one is the nearest. The range's ends adjoin."""
        hysteresis, ferrite = self.hysteresis, self.hysteresis.ferrite
        turns, aimed = hysteresis.first_aim(shares[None], self.plays if self.lingers else None)
        states = ferrite.reach(self.plays, aimed, move=False)
        if not hysteresis.smooth:
            states = ferrite.reach(self.plays, hysteresis.aimed(turns, states), move=False)
        return np.asarray((states + _AROUND) % self.response.states)

    def _nearest(self, shares: Words) -> States:
        """In a chain each shifter makes up what those before it missed, in a few passes at most."""
        shifters, asked = self.feed.shifters, shares
        far = _SETTLED_STEPS * self.step + self.hysteresis.gap_turns * 2**31
        for _ in range(_PASSES):
            delays = self._delays(states := self._around(asked))
            misses = (delays - shares).view(np.int32)
            if not self.feed.chained:
                return np.asarray(states[np.abs(misses.astype(float)).argmin(axis=0), shifters])
            choices = _along(misses, self.feed.parents.tolist())
            # Three states cannot make up for a shifter that is stuck, or is asked for its gap.
            short = delays[choices, shifters] - asked
            short *= np.abs(short.view(np.int32).astype(float)) > far
            if np.array_equal(asked, asked := shares - self.feed.before(short, shifters)):
                break
        return np.asarray(states[choices, shifters])


def _along(misses: np.ndarray, parents: list[int]) -> States:
    """Which of its three misses each shifter takes, to leave the least at its element."""
    choices, left, half = [], [0] * (len(parents) + 1), 1 << 31  # The last is the source's.
    for element, (parent, near, below, above) in enumerate(
        zip(parents, *misses.tolist(), strict=True)
    ):
        before = left[parent]
        choice, best = 0, before + near
        if abs(before + below) < abs(best):
            choice, best = 1, before + below
        if abs(before + above) < abs(best):
            choice, best = 2, before + above
        choices.append(choice)
        left[element] = best if -half < best < half else (best + half) % (2 * half) - half
    return np.array(choices)
