"""Rounding whose errors do not tilt the beam.

From the nearest setting, each round proposes other delays, settles the bank on them, works out
where the peak then lies, and keeps the proposal for those dwells that it serves better.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.excitation import Singles, Words
from controller.steering.choices import Choices, Setting, Tabled
from controller.steering.response import States
from controller.steering.tilt import Lattice, Peak, radians

MAX_EXTRA_LOSS_DB = 0.5
# Radians of tilt that are worth the whole power: 0.1 dB must buy a 2,000th of a beamwidth.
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


def point(lattice: Lattice, bank: Choices, psi: Words, wanted: Words) -> tuple[States, Singles]:
    """The states, and the tilt that is left."""
    search = _Search(lattice, bank, wanted)
    nearest, before = search.setting, search.peak
    # Where the errors' sawtooth wraps sets its tilt, and moving that place costs next to no gain.
    for quarters in (-1, 1, 2):
        search.offer(wanted + np.uint32(quarters * bank.step // 4 % 2**32))
    if isinstance(bank, Tabled) and not bank.response.even:
        search.aim_off(_BIAS_ROUNDS if bank.feed == "parallel" else _CHAIN_BIAS_ROUNDS)
    for strictness in _LINE_ROUNDS if lattice.aperture.linear else _PLANE_ROUNDS:
        search.offer(search.bulk(strictness))
    for _ in range(_FINE_ROUNDS):
        search.offer(search.fine())
    after = search.peak
    better = lattice.arc(psi, after.tilt) < _CLEARLY * lattice.arc(psi, before.tilt)
    better &= _size(after.tilt) < _size(before.tilt)
    if bank.step >= 1 << 31:
        # One bit makes a mirror beam too, and where the two merge the estimate is poor.
        better &= (_size(before.tilt) < 1) & (4 * _size(after.tilt) < _size(before.tilt))
    states = _either(better, search.setting.states, nearest.states)
    return states, _either(better, after.tilt, before.tilt)


class _Search:
    def __init__(self, lattice: Lattice, bank: Choices, wanted: Words) -> None:
        self._lattice, self._bank, self._wanted = lattice, bank, wanted
        self._dwells = np.arange(len(wanted))
        self.setting = bank.settle(wanted)
        self.peak = lattice.peak(self.setting.delays - wanted, self.setting.gains)
        self._floor = self.peak.summit * np.float32(10 ** (-MAX_EXTRA_LOSS_DB / 10))
        self._places = np.tile(lattice.positions, 2)

    def offer(self, delays: Words) -> Peak:
        setting = self._bank.settle(delays)
        peak = self._lattice.peak(setting.delays - self._wanted, setting.gains)
        gain = _size(self.peak.tilt) - _size(peak.tilt) + _PRICE * (peak.power - self.peak.power)
        keep = (gain > _NOISE) & (peak.power >= self._floor)
        self.setting = Setting._make(_merged(keep, setting, self.setting))
        self.peak = Peak._make(_merged(keep, peak, self.peak))
        return peak

    def aim_off(self, rounds: int) -> None:
        """Aim off by the tilt. A stuck shifter or a gap can cause more than single steps undo."""
        bias, peak = np.zeros_like(self.peak.tilt), self.peak
        for done in range(rounds):
            # Shorter strides close in on a jump, where whole ones would hop across it for ever.
            bias = bias - np.clip(peak.tilt, -2, 2) * np.float32(0.8**done)
            peak = self.offer(self._wanted + self._lattice.ramp(bias))

    def bulk(self, strictness: int) -> Words:
        """Rank the helpful moves by their loss for the tilt they undo, and take the best run."""
        moves, count, tilt = self._moves(), len(self._lattice.weights), self.peak.tilt
        turns, gains = self._effects(moves, self.peak.sums)
        helps = -sum(turn * tilt[:, axis, None] for axis, turn in enumerate(turns))
        if strictness:
            helps -= strictness * np.abs(turns[0] * tilt[:, 1:] - turns[1] * tilt[:, :1])
        rank = np.where(helps > 1e-25, -gains / np.maximum(helps, 1e-25), np.inf)
        order = np.minimum(rank[:, :count], rank[:, count:]).argsort(axis=1)
        order += count * np.take_along_axis(rank[:, count:] < rank[:, :count], order, 1)
        flat = order + 2 * count * self._dwells[:, None]
        left = [tilt[:, axis, None] + turn.take(flat).cumsum(1) for axis, turn in enumerate(turns)]
        last = self._scores(left, gains.take(flat).cumsum(1)).argmin(1)
        dwells, ranks = np.nonzero(np.arange(count) <= last[:, None])
        return self._moved(moves, dwells, order[dwells, ranks])

    def fine(self) -> Words:
        """The best single move or, where there are few to choose from, the best pair."""
        moves, count, dwells = self._moves(), len(self._lattice.weights), self._dwells
        turns, gains = self._effects(moves, self.peak.sums)
        left = [self.peak.tilt[:, axis, None] + turn for axis, turn in enumerate(turns)]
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
        angles = radians(delays - self._wanted[:, None]).reshape(count, 2, -1)
        levels = gains.reshape(count, gains.shape[1], -1) * self._lattice.weights
        real, imag = (
            (levels * part(angles) - self.peak.terms[:, k, None]).reshape(count, -1)
            for k, part in enumerate((np.cos, np.sin))
        )
        return _Moves(delays.reshape(count, -1), real, imag)

    def _effects(self, moves: _Moves, sums: Singles) -> tuple[list[Singles], Singles]:
        """What each move adds to the tilt along each axis, and to the power."""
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

    def _scores(self, tilts: list[Singles], gains: Singles) -> Singles:
        size = np.abs(tilts[0]) if len(tilts) == 1 else np.sqrt(tilts[0] ** 2 + tilts[1] ** 2)
        allowed = (self._floor - self.peak.power).reshape(-1, *[1] * (gains.ndim - 1))
        return np.where(gains < allowed, np.float32(np.inf), size - _PRICE * gains)

    def _moved(self, moves: _Moves, dwells: States, which: States) -> Words:
        delays = self.setting.delays.reshape(len(self._dwells), -1).copy()
        delays[dwells, which % delays.shape[1]] = moves.delays[dwells, which]
        return delays.reshape(self._wanted.shape)


def _size(tilt: Singles) -> Singles:
    return np.asarray(np.sqrt((tilt**2).sum(1)))


def _merged(first: NDArray[np.bool_], one: Iterable[Any], other: Iterable[Any]) -> list[Any]:
    return [_either(first, *pair) for pair in zip(one, other, strict=True)]


def _either(first: NDArray[np.bool_], one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """For each dwell."""
    return np.where(first.reshape(-1, *[1] * (one.ndim - 1)), one, other)
