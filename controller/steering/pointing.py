"""Rounding whose errors do not move the beam.

From the nearest setting, each round proposes other delays, settles the bank on them, works out
where the peak then lies, and keeps the proposal for those dwells that it serves better.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Singles
from controller.antenna.words import Words, to_radians
from controller.steering.choices import Choices, Setting, Tabled
from controller.steering.response import States
from controller.steering.swing import Estimate, Estimator

MAX_EXTRA_LOSS_DB = 0.5
# Radians of swing that are worth the whole power: 0.1 dB must buy a 2,000th of a beamwidth.
_PRICE = np.float32(0.13)
# A peak's place is an estimate, so a near thing goes to the nearest codes.
_CLEARLY = 0.8
_PAIRS, _MOST_PAIRED = 2048, 128
_BIAS_ROUNDS, _CHAIN_BIAS_ROUNDS, _FINE_ROUNDS = 3, 8, 3
# On a plane the cheap moves may all pull askew, so later rounds count that against them.
_LINE_ROUNDS, _PLANE_ROUNDS = (0, 0, 0), (0, 1, 2, 3, 1)
_NOISE = 2e-7  # of single precision, in a score


class _Moves(NamedTuple):
    """Every element's step down, then every element's step up."""

    delays: Words
    real: Singles  # the change in its term of eq. 1
    imag: Singles


def point(estimator: Estimator, bank: Choices, psi: Words, wanted: Words) -> tuple[States, Singles]:
    """The states, and the swing that is left."""
    search = _Search(estimator, bank, wanted)
    nearest, before = search.setting, search.peak
    # Where the errors' sawtooth wraps sets its swing, and moving that place costs next to no gain.
    for quarters in (-1, 1, 2):
        search.offer(wanted + np.uint32(quarters * bank.step // 4 % 2**32))
    if isinstance(bank, Tabled) and not bank.response.even:
        search.aim_off(_BIAS_ROUNDS if bank.feed.kind == "parallel" else _CHAIN_BIAS_ROUNDS)
    for strictness in _LINE_ROUNDS if estimator.geometry.linear else _PLANE_ROUNDS:
        search.offer(search.bulk(strictness))
    for _ in range(_FINE_ROUNDS):
        search.offer(search.fine())
    after = search.peak
    better = estimator.arc(psi, after.swing) < _CLEARLY * estimator.arc(psi, before.swing)
    better &= _size(after.swing) < _size(before.swing)
    if bank.step >= 1 << 31:
        # One bit makes a mirror beam too, and where the two merge the estimate is poor.
        better &= (_size(before.swing) < 1) & (4 * _size(after.swing) < _size(before.swing))
    states = _either(better, search.setting.states, nearest.states)
    return states, _either(better, after.swing, before.swing)


class _Search:
    def __init__(self, estimator: Estimator, bank: Choices, wanted: Words) -> None:
        self._estimator, self._bank, self._wanted = estimator, bank, wanted
        self._dwells = np.arange(len(wanted))
        self.setting = bank.settle(wanted)
        self.peak = estimator.estimate(self.setting.delays - wanted, self.setting.gains)
        self._floor = self.peak.summit * np.float32(10 ** (-MAX_EXTRA_LOSS_DB / 10))
        self._places = np.tile(estimator.positions, 2)

    def offer(self, delays: Words) -> Estimate:
        setting = self._bank.settle(delays)
        peak = self._estimator.estimate(setting.delays - self._wanted, setting.gains)
        gain = _size(self.peak.swing) - _size(peak.swing) + _PRICE * (peak.power - self.peak.power)
        keep = (gain > _NOISE) & (peak.power >= self._floor)
        self.setting = Setting._make(_merged(keep, setting, self.setting))
        self.peak = Estimate._make(_merged(keep, peak, self.peak))
        return peak

    def aim_off(self, rounds: int) -> None:
        """Aim off by the swing. A stuck shifter or a gap can cause more than single steps undo."""
        bias, peak = np.zeros_like(self.peak.swing), self.peak
        for done in range(rounds):
            # Shorter strides close in on a jump, where whole ones would hop across it for ever.
            bias = bias - np.clip(peak.swing, -2, 2) * np.float32(0.8**done)
            peak = self.offer(self._wanted + self._estimator.ramp(bias))

    def bulk(self, strictness: int) -> Words:
        """Rank the helpful moves by their loss for the swing they undo, and take the best run."""
        moves, count, swing = self._moves(), len(self._estimator.weights), self.peak.swing
        turns, gains = self._effects(moves, self.peak.sums)
        helps = -sum(turn * swing[:, axis, None] for axis, turn in enumerate(turns))
        if strictness:
            helps -= strictness * np.abs(turns[0] * swing[:, 1:] - turns[1] * swing[:, :1])
        rank = np.where(helps > 1e-25, -gains / np.maximum(helps, 1e-25), np.inf)
        order = np.minimum(rank[:, :count], rank[:, count:]).argsort(axis=1)
        order += count * np.take_along_axis(rank[:, count:] < rank[:, :count], order, 1)
        flat = order + 2 * count * self._dwells[:, None]
        left = [swing[:, axis, None] + turn.take(flat).cumsum(1) for axis, turn in enumerate(turns)]
        last = self._scores(left, gains.take(flat).cumsum(1)).argmin(1)
        dwells, ranks = np.nonzero(np.arange(count) <= last[:, None])
        return self._moved(moves, dwells, order[dwells, ranks])

    def fine(self) -> Words:
        """The best single move or, where there are few to choose from, the best pair."""
        moves, count, dwells = self._moves(), len(self._estimator.weights), self._dwells
        turns, gains = self._effects(moves, self.peak.sums)
        left = [self.peak.swing[:, axis, None] + turn for axis, turn in enumerate(turns)]
        scores = self._scores(left, gains)
        single = scores.argmin(1)
        if count > _MOST_PAIRED:
            return self._moved(moves, dwells, single)
        # Each of the cheapest moves, followed by every move of another element.
        idle = (moves.real == 0) & (moves.imag == 0)
        leads = np.where(idle, np.inf, -gains).argsort(axis=1)[:, : _PAIRS // (2 * count)]
        at = dwells[:, None], leads
        change = np.stack([moves.real[at], moves.imag[at]], -1)[..., None]
        arms = np.vstack([np.ones(2 * count, np.float32), self._places]).T[leads]
        more, further = self._effects(moves, self.peak.sums[:, None] + change * arms[:, :, None])
        left = [each[at][..., None] + turn for each, turn in zip(left, more, strict=True)]
        pairs = self._scores(left, gains[at][..., None] + further)
        pairs[(leads % count)[..., None] == np.arange(2 * count) % count] = np.inf
        lead, second = np.divmod(pairs.reshape(len(dwells), -1).argmin(1), 2 * count)
        paired = pairs[dwells, lead, second] < scores[dwells, single]
        both = np.where(paired, [leads[dwells, lead], second], single)
        return self._moved(moves, np.tile(dwells, 2), both.ravel())

    def _moves(self) -> _Moves:
        delays, gains = self._bank.steps(self.setting)
        count = len(delays)
        angles = to_radians(delays - self._wanted[:, None])
        levels = gains * self._estimator.weights
        real, imag = (
            (levels * part(angles) - self.peak.terms[:, k, None]).reshape(count, -1)
            for k, part in enumerate((np.cos, np.sin))
        )
        return _Moves(delays.reshape(count, -1), real, imag)

    def _effects(self, moves: _Moves, sums: Singles) -> tuple[list[Singles], Singles]:
        """What each move adds to the swing along each axis, and to the power."""
        shape = (len(sums), *[1] * (sums.ndim - 3), -1)
        real, imag = moves.real.reshape(shape), moves.imag.reshape(shape)
        cosines, sines = sums[..., 0, :, None], sums[..., 1, :, None]
        across = cosines[..., 0, :] * imag - sines[..., 0, :] * real
        turns = [
            (across * x + sines[..., axis + 1, :] * real - cosines[..., axis + 1, :] * imag)
            / self.peak.stiffness[:, axis].reshape(shape)
            for axis, x in enumerate(self._places)
        ]
        return turns, (2 * cosines[..., 0, :] + real) * real + (2 * sines[..., 0, :] + imag) * imag

    def _scores(self, swings: list[Singles], gains: Singles) -> Singles:
        size = np.abs(swings[0]) if len(swings) == 1 else np.sqrt(swings[0] ** 2 + swings[1] ** 2)
        allowed = (self._floor - self.peak.power).reshape(-1, *[1] * (gains.ndim - 1))
        return np.where(gains < allowed, np.float32(np.inf), size - _PRICE * gains)

    def _moved(self, moves: _Moves, dwells: States, which: States) -> Words:
        delays = self.setting.delays.copy()
        delays[dwells, which % delays.shape[1]] = moves.delays[dwells, which]
        return delays


def _size(swing: Singles) -> Singles:
    return np.asarray(np.sqrt((swing**2).sum(1)))


def _merged(first: NDArray[np.bool_], one: Iterable[Any], other: Iterable[Any]) -> list[Any]:
    return [_either(first, *pair) for pair in zip(one, other, strict=True)]


def _either(first: NDArray[np.bool_], one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """For each dwell."""
    return np.where(first.reshape(-1, *[1] * (one.ndim - 1)), one, other)
