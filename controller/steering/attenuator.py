"""What the controller believes of the attenuator behind each element."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import Words
from controller.steering.ladder import Ladder
from controller.steering.response import States

_OFF = 1e-10
_MOST_GIVEN_UP = 0.5  # of the field: a weaker element than this does not drag the others down


@dataclass(frozen=True, eq=False)
class Attenuator:
    """Tables have a row for each element, or one for all, and a column for each code."""

    count: int
    bits: int
    fields: Floats  # that each code passes, with the most at 1
    delays: Words | None = None  # its own phase shift
    levels: Floats | None = None  # each element's fixed gain, from a calibration
    linear: bool = False  # whether the nearest code is so in field, and not in dB

    @classmethod
    def stepped(cls, count: int, bits: int, step_db: float | None) -> "Attenuator":
        """With no step, the field is in proportion to the code."""
        codes = np.arange(1 << bits, dtype=float)[None]
        if step_db is None:
            return cls(count, bits, codes / codes.max(), linear=True)
        return cls(count, bits, 10 ** (-codes * step_db / 20))

    @property
    def states(self) -> int:
        return int(self.fields.shape[1])

    @property
    def faintest(self) -> float:
        """The least field that every element can be set to, or half of the step up from none."""
        least = np.where(self.fields > 1e-5, self.fields, 1.0).min(axis=1).max()
        return float(least / (2 if self.linear else 1))

    @cached_property
    def open_codes(self) -> States:
        """Those that lose least."""
        return np.resize(self.fields.argmax(axis=1), self.count)

    def field_of(self, states: States) -> Floats:
        fields = self.fields.take(self._first(self.fields) + states)
        return fields if self.levels is None else fields * self.levels

    def delay_of(self, states: States) -> Words:
        if self.delays is None:
            return np.zeros(states.shape, np.uint32)
        return self.delays.take(self._first(self.delays) + states)

    def nearest(self, fields: Floats) -> States:
        return self._ladder.nearest(
            self._rungs(fields if self.levels is None else fields / self.levels)
        )

    def neighbours(self, states: States) -> States:
        return self._ladder.neighbours(states)

    def headroom(self, fields: Floats, gains: Floats) -> Floats:
        """What to scale each dwell's fields by, so that elements with those gains can give them."""
        spare = self.field_of(self.open_codes) * gains / np.maximum(fields, _OFF)
        usual = np.median(self.field_of(self.open_codes) * gains) / fields.max(-1, keepdims=True)
        spare = np.where(spare < _MOST_GIVEN_UP * usual, np.inf, spare)
        return np.asarray(np.minimum(spare.min(axis=-1, keepdims=True), 1 / _OFF))

    def _rungs(self, fields: Floats) -> Floats:
        return fields if self.linear else np.log(np.maximum(fields, _OFF))

    def _first(self, table: Floats | Words) -> States:
        return np.arange(self.count) * (len(table) > 1) * self.states

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(self._rungs(self.fields), self.count)
