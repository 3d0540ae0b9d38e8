"""A fitted ferrite: its delay for any drive, from any history; and the drive for any delay.

The model is a generalised Prandtl-Ishlinskii one. A code gives a **field**. Each of a few **plays**
follows that field with a slack of its own radius, and their weighted mean is the **magnetisation**.
A curve turns that into a delay. Fields and magnetisations run from 0 to 1. See docs/shifters.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.antenna.columns import Floats, Singles
from controller.antenna.words import TURNS_PER_WORD, Words, to_words
from controller.steering.response import States

_CELLS = 1 << 16  # of each table that stands in for a search


@dataclass(frozen=True, eq=False)
class Ferrite:
    """At one temperature and frequency, and for one direction of travel.

    `plays` are radii × shifters. The first has no slack, so it is the last field.
    """

    fields: Singles  # of each state, rising
    radii: Singles
    weights: Singles
    trace: float  # the weight of the field before the last. With the others, it adds up to 1.
    curve: Floats  # the delay in turns, at even steps of the magnetisation

    def strided(self, stride: int) -> "Ferrite":
        return self if stride == 1 else replace(self, fields=self.fields[::stride])

    def mirrored(self, step_turns: float) -> "Ferrite":
        """As a wave sees it that travels the other way. `step_turns` is a nominal code's."""
        return replace(self, curve=self.midline[0] + self.midline[-1] + step_turns - self.curve)

    def at_bottom(self, count: int) -> Singles:
        """The plays after the top code and then code 0, whatever went before."""
        return np.tile(self.radii[:, None], count)

    @cached_property
    def major_loop(self) -> Floats:
        """In turns, for each state: as it is reached from code 0, and from the top code."""
        fields, radii = self.fields.astype(float), self.radii[:, None]
        rising = self.weights @ np.maximum(fields - radii, radii)
        falling = self.weights @ np.minimum(fields + radii, 1 - radii) + self.trace
        return np.asarray(
            np.interp([rising, falling], np.linspace(0, 1, len(self.curve)), self.curve)
        )

    @cached_property
    def midline(self) -> Floats:
        return np.asarray(self.major_loop.mean(axis=0))

    @cached_property
    def midline_words(self) -> Words:
        words: Words = to_words(2 * np.pi * self.midline)
        return words

    def departures(self, states: States, magnetisations: Singles) -> Words:
        """What the history adds to the `midline`."""
        cells = (magnetisations * np.float32(_CELLS - 1) + np.float32(0.5)).astype(np.intp)
        return self._delays.take(cells, mode="clip") - self.midline_words.take(states)

    def magnetisations(self, plays: Singles, states: States) -> Singles:
        """For each row of states, if it came next."""
        fields, radii = self.fields.take(states)[:, None], self.radii[:, None]
        moved = np.minimum(np.maximum(plays, fields - radii), fields + radii)
        return np.asarray(self.weights @ moved + np.float32(self.trace) * plays[0])

    def follow(self, plays: Singles, states: States) -> Singles:
        """Move the plays through rows of states in turn. Gives the magnetisations."""
        fields, radii = self.fields.take(states), np.tile(self.radii[:, None], plays.shape[1])
        traces = np.float32(self.trace) * np.vstack([plays[:1], fields[:-1]])
        found, weights = np.empty_like(fields), self.weights
        for field, row in zip(fields, found, strict=True):
            np.maximum(plays, field - radii, out=plays)
            np.minimum(plays, field + radii, out=plays)
            np.dot(weights, plays, out=row)
        return np.asarray(found + traces[: len(found)])

    def turns_of(self, delays: Words) -> Singles:
        """From the middle of its range, and within half a turn of that."""
        return np.asarray((delays - self._middle).view(np.int32) * TURNS_PER_WORD, np.float32)

    def states_near(self, turns: Singles) -> States:
        """For those turns from the middle, as if it had no history."""
        return self._inverse[1].take(self._cells(turns), mode="clip")

    def reach(self, plays: Singles, turns: Singles, *, move: bool = True) -> States:
        """The nearest states to rows of turns from the middle, each from where the last leaves it.

        While the field rises, the magnetisation is the greatest of one straight line for each play
        that it may be pushing, and while it falls, the least. So its inverse has a closed form.
        """
        wanted, size = self._inverse[0].take(self._cells(turns), mode="clip"), len(plays)
        known = np.ones((size + 2, plays.shape[1]), np.float32)
        known[:size], own = plays, known[:size]
        states, radii = np.empty(turns.shape, np.intp), np.tile(self.radii[:, None], own.shape[1])
        lines, nearest, scale = self._lines, self._nearest, np.float32(_CELLS - 1)
        for magnetisation, row in zip(wanted, states, strict=True):
            known[size] = magnetisation
            fields: Singles = lines @ known
            rising: Singles = np.minimum.reduce(fields[:size])
            falling: Singles = np.maximum.reduce(fields[size:])
            field = np.where(fields[0] > own[0], rising, falling)
            field *= scale
            nearest.take(field.astype(np.intp), mode="clip", out=row)
            if move:
                field = self.fields.take(row)
                np.maximum(own, field - radii, out=own)
                np.minimum(own, field + radii, out=own)
        plays[:] = own
        return states

    @cached_property
    def _lines(self) -> Singles:
        """From the plays, a magnetisation and 1, to the field by each line: up, and then down."""
        size, weights = len(self.radii), self.weights.astype(float)
        resting = np.triu(np.tile(weights, (size, 1)), 1)
        resting[:, 0] += self.trace
        slack = np.cumsum(weights * self.radii)
        lines = [np.column_stack([-resting, np.ones(size), way * slack]) for way in (1, -1)]
        return np.asarray(np.vstack(lines) / np.tile(np.cumsum(weights), 2)[:, None], np.float32)

    @cached_property
    def _nearest(self) -> States:
        between = (self.fields[1:] + self.fields[:-1]) / 2
        return np.searchsorted(between, (np.arange(_CELLS) + 0.5) / (_CELLS - 1))

    @cached_property
    def _delays(self) -> Words:
        turns = np.interp(np.linspace(0, 1, _CELLS), np.linspace(0, 1, len(self.curve)), self.curve)
        words: Words = to_words(2 * np.pi * turns)
        return words

    @cached_property
    def _middle(self) -> np.uint32:
        return np.uint32(to_words(np.pi * float(self.midline[0] + self.midline[-1])))

    def _cells(self, turns: Singles) -> States:
        return np.asarray((turns + np.float32(1)) * np.float32(_CELLS / 2), np.intp)

    @cached_property
    def _inverse(self) -> tuple[Singles, States]:
        """For each of `_cells`: the magnetisation, and the state on the midline."""
        middle, way = (self.midline[0] + self.midline[-1]) / 2, np.sign(np.diff(self.midline).sum())
        turns = way * ((np.arange(_CELLS) + 0.5) * (2 / _CELLS) - 1)
        edge = float(self.weights @ self.radii)
        places = np.linspace(edge, 1 - edge, 4 * len(self.curve))
        curve = np.interp(places, np.linspace(0, 1, len(self.curve)), self.curve)
        rising, midline = (np.maximum.accumulate(way * (c - middle)) for c in (curve, self.midline))
        states = np.searchsorted((midline[1:] + midline[:-1]) / 2, turns)
        return np.interp(turns, rising, places).astype(np.float32), states
