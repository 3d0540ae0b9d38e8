"""Codes that put nulls in given directions, and keep the beam where it is aimed.

A **condition** is a row of complex numbers, and it is met when the real part of its sum with the
currents is 0. Each null has two, for the parts of its field. Each axis has one, for the slope of
the pattern at the beam. The currents are first bent as little as will meet them all. They are then
rounded, and codes are moved a step at a time, singly and in pairs, to cancel what rounding left.
"""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Complexes, Floats, Marks, Singles
from controller.antenna.coupling import Embedded
from controller.antenna.geometry import RIM, Geometry
from controller.antenna.peak import field_at
from controller.antenna.words import Words, to_words
from controller.steering.channels import Channels, Chosen
from controller.steering.pointing import MAX_EXTRA_LOSS_DB

# Where the design's pattern is within 10 dB of the beam, a null would cost much of the beam.
NO_NULL_DB = -10.0
_IN_BEAM = 10 ** (NO_NULL_DB / 20)
_DEEP_ENOUGH = 10 ** (-110 / 20)  # A readback of 16 bits shows no more.
_BENDS, _LONGEST_BEND = 16, 0.6  # in radians or nepers
_MOST_PAIRED, _PASSES, _IDLE_PASSES = 1024, 40, 2
_FEW_MOVES = 1024  # With fewer, other common phases give the search more to choose from.
_MOST_STARTS = 8


def most_nulls(geometry: Geometry, attenuated: bool) -> int:
    """Each takes two of the numbers that can be set, and the beam one, and one for each axis."""
    free = int(np.count_nonzero(geometry.weights)) * (1 + attenuated)
    return max(0, (free - 1 - attenuated - int(geometry.steers.sum())) // 2)


def in_front(nulls: Floats) -> Marks:
    return nulls[..., 2] >= -RIM


def in_beam(geometry: Geometry, aimed: Floats, nulls: Floats) -> Marks:
    """For each dwell and null: whether it lies on the main lobe, or on a grating lobe."""
    in_phase = np.zeros((*aimed.shape[:-1], 2, geometry.count), np.float32)
    in_phase[..., 0, :] = 1
    levels = [
        field_at(geometry.toward(aimed), in_phase, aimed, null)
        for null in np.moveaxis(nulls, -2, 0)
    ]
    return np.asarray(in_front(nulls) & (np.stack(levels, axis=-1) > _IN_BEAM * geometry.spread[0]))


def conditions_of(
    geometry: Geometry, patterns: Embedded | None, aimed: Floats, nulls: Floats
) -> Complexes | None:
    """One dwell's, with the slopes last. None if it has no null that can be had."""
    nulls = nulls[in_front(nulls) & ~in_beam(geometry, aimed, nulls)]
    if not len(nulls):
        return None
    rows = np.exp(2j * np.pi * (geometry.turns(geometry.t_plane(nulls)) - geometry.turns(aimed)))
    if patterns is not None:
        rows *= patterns.ratios(nulls)
    shares = geometry.weights / geometry.weights.sum()
    levers = geometry.toward(aimed).levers[geometry.steers]
    levers = levers - (levers @ shares)[:, None]
    levers /= np.sqrt(np.square(levers) @ shares)[:, None]
    return np.vstack([rows, -1j * rows, -1j * levers])


def bent(conditions: Complexes, weights: Floats, attenuated: bool) -> Complexes:
    """The currents nearest to the taper that meet the conditions, by Newton's method.

    A change is weighed by its element's own weight, so that faint elements stay faint.
    """
    rows = np.vstack([conditions, np.full(len(weights), -1j)])  # The beam keeps its phase, too.
    currents, ease = weights.astype(complex), 1 / np.maximum(weights, 1e-30)
    for _ in range(_BENDS):
        terms = rows * currents
        unmet = terms.real.sum(axis=1)
        if np.abs(unmet).max() < _DEEP_ENOUGH * weights.sum():
            break
        levers = terms.conj() if attenuated else -1j * terms.imag
        stiffness = ((terms * ease) @ levers.T).real + 1e-7 * weights.sum() * np.eye(len(rows))
        step = -np.linalg.solve(stiffness, unmet) @ levers * ease
        currents *= np.exp(step * min(1.0, _LONGEST_BEND / np.abs(step).max()))
    return currents


def nulled(channels: Channels, conditions: Complexes, wanted: Words, steadiness: Floats) -> Chosen:
    """For one dwell. `steadiness` is what each condition counts for in the search."""
    ideal = bent(conditions, channels.weights, channels.attenuator is not None)
    bend = to_words(-channels.sign * np.angle(ideal))
    conditions = conditions * steadiness[:, None]
    moves = len(ideal) * (2 if channels.attenuator is None else 4)
    starts = min(_MOST_STARTS, max(1, _FEW_MOVES // moves))
    found = []
    for start in range(starts):
        turned = wanted + np.uint32(channels.bank.step * start // starts)
        search = _Search(
            channels, conditions, turned, channels.settle(turned + bend, np.abs(ideal))
        )
        search.run()
        found.append((search.size, start, search.chosen))
        if search.size < _DEEP_ENOUGH:
            break
    return min(found)[2]


class _Search:
    def __init__(
        self, channels: Channels, conditions: Complexes, wanted: Words, chosen: Chosen
    ) -> None:
        self._channels, self._conditions, self._wanted = channels, conditions, wanted
        self.size, self._floor = np.inf, 0.0
        self._offer(chosen)
        self._floor = self._focus * 10 ** (-MAX_EXTRA_LOSS_DB / 20)

    def run(self) -> None:
        idle = 0
        for turn in range(_PASSES):
            if self.size < _DEEP_ENOUGH:
                return
            currents, delays, levels = self._channels.steps(self.chosen, self._wanted)
            effects = self._effects(currents * self._scale - self._currents)
            moves = self._singles(effects) if not idle else []
            moves = moves if len(moves) > 2 else self._pair(effects, turn)
            ways, elements = np.divmod(moves, self._wanted.shape[1])
            moved, turned = self.chosen.setting.delays.copy(), self.chosen.levels.copy()
            moved[0, elements], turned[0, elements] = delays[ways, elements], levels[ways, elements]
            better = self._offer(Chosen(self._channels.bank.settle(moved), turned))
            idle = 0 if better else idle + 1
            if idle >= _IDLE_PASSES:
                return

    def _offer(self, chosen: Chosen) -> bool:
        """Keep it if it leaves less unmet, and has not cost too much directivity."""
        currents = self._channels.currents(chosen, self._wanted)[0]
        scale = 1 / (currents.sum() + 1e-30)
        currents = currents * scale
        unmet, focus = (self._conditions @ currents).real, 1 / (np.linalg.norm(currents) + 1e-30)
        if not (np.linalg.norm(unmet) < self.size and focus >= self._floor):
            return False
        self.chosen, self.size, self._focus = chosen, float(np.linalg.norm(unmet)), float(focus)
        self._currents, self._scale, self._unmet = currents, scale, unmet.astype(np.float32)
        return True

    def _effects(self, changes: Complexes) -> Singles:
        """Moves × conditions. One that would lose too much is given an effect that rules it out."""
        effects = (changes[:, :, None] * self._conditions.T).real.astype(np.float32)
        powers = np.abs(self._currents + changes) ** 2 - np.abs(self._currents) ** 2
        focus = np.abs(1 + changes) / np.sqrt(self._focus**-2 + powers + 1e-30)
        effects[focus < (self._floor + self._focus) / 2] = 10.0
        return effects.reshape(-1, len(self._conditions))

    def _singles(self, effects: Singles) -> list[int]:
        """The best move again and again, for as long as one makes good headway."""
        count, unmet, moves = len(self._currents), self._unmet.copy(), list[int]()
        sizes = np.square(effects).sum(axis=1)
        while len(moves) < count:
            gains = sizes + 2 * (effects @ unmet)
            best = int(gains.argmin())
            if gains[best] >= -sizes[best]:
                break
            unmet += effects[best]
            sizes[best % count :: count] = np.inf
            moves.append(best)
        return moves

    def _pair(self, effects: Singles, turn: int) -> list[int]:
        """The best two moves, or one, among a share of them that changes with each `turn`."""
        count = len(self._currents)
        ways = len(effects) // count
        some: NDArray[np.intp] = np.arange(min(count, _MOST_PAIRED // ways))
        if len(some) < count:  # Scattered, since every k-th element of a lattice may act alike.
            some = np.unique((some + turn * len(some)) ** 2 * 2654435761 % 2147483647 % count)
        pool = (some + count * np.arange(ways)[:, None]).ravel()
        second = effects[pool]
        first = second + self._unmet
        alone, ones = np.square(first).sum(axis=1), np.ones(len(pool), np.float32)
        left = np.column_stack([2 * first, alone, ones])
        scores = left @ np.column_stack([second, ones, np.square(second).sum(axis=1)]).T
        own = np.arange(len(some))
        scores.reshape(ways, len(some), ways, len(some))[:, own, :, own] = np.inf
        best = np.divmod(scores.argmin(), len(pool))
        return pool[list(best) if scores[best] < alone.min() else [alone.argmin()]].tolist()  # type: ignore[no-any-return]
