"""From what is wanted to every shifter's code, and back to the delays expected.

Arrays are dwells × elements.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Singles
from controller.antenna.feed import Feed
from controller.antenna.geometry import Geometry
from controller.antenna.words import Words
from controller.steering.choices import Choices, Nominal, Tabled
from controller.steering.common_phase import common_phase
from controller.steering.dither import draws_of
from controller.steering.pointing import point
from controller.steering.response import Response, States
from controller.steering.swing import estimator_of
from controller.steering.wanted import Wanted
from firmware_proto.description import Sense

Codes = NDArray[np.uint16]
Rounding = Literal["nearest", "pointing", "dither"]

_ELEMENTS_PER_PASS = 1 << 16  # bounds the memory of a search


@dataclass(frozen=True)
class Encoder:
    geometry: Geometry
    bits: int
    feed: Feed
    sense: Sense
    rounding: Rounding = "nearest"
    response: Response | None = None

    @property
    def states(self) -> int:
        """Codes run from 0 to one less than this."""
        return self.response.states * self.response.stride if self.response else 1 << self.bits

    @property
    def plain(self) -> bool:
        """Whether its codes are those that a device makes from a ramp."""
        return self.response is None and self.rounding == "nearest"

    def codes(self, wanted: Wanted, trim: Words | None = None) -> Codes:
        """`trim` is more delay wanted at each element."""
        if self.plain and trim is None:
            return self._rounded(wanted.delays)
        delays = wanted.delays if trim is None else wanted.delays + trim
        if self.response is None:
            delays = self._signed(delays)
        elif self.response.offsets is not None:
            delays = delays - self.response.offsets
        codes = np.empty(delays.shape, np.uint16)
        size = max(1, _ELEMENTS_PER_PASS // self.geometry.count)
        for start in range(0, len(codes), size):
            rows = slice(start, start + size)
            codes[rows] = self._states(wanted.rows(rows), delays[rows], trimmed=trim is not None)
        return codes * np.uint16(self.response.stride if self.response else 1)

    def delays(self, codes: Codes) -> Words:
        """The delay that these codes should put at each element."""
        if (response := self.response) is None:
            each = codes.astype(np.uint32)
            each <<= self._rounding[1]
            return self.feed.totals(self._signed(each))
        states = codes.astype(np.intp) // response.stride
        total = self.feed.totals(response.delay_of(states, self.feed.shifters))
        return total if response.offsets is None else total + response.offsets

    def amplitudes(self, codes: Codes) -> Singles | None:
        """The field that these codes should leave at each element; None if all are alike."""
        bank = self._bank
        if not isinstance(bank, Tabled) or bank.response.gains is None:
            return None
        return bank.gains(codes.astype(np.intp) // bank.response.stride)

    def _rounded(self, delays: Words) -> Codes:
        """Each shifter's own share, to the nearest code. Those of a chain then get equal codes."""
        half_step, shift = self._rounding
        words = self._signed(self.feed.shares(delays)) + half_step
        words >>= shift
        return words.astype(np.uint16)

    def _states(self, wanted: Wanted, delays: Words, *, trimmed: bool) -> States:
        bank, psi = self._bank, wanted.psi
        if isinstance(bank, Tabled) and bank.response.has_gap:
            delays = delays + common_phase(self.geometry, bank, delays)
        if self.rounding != "pointing":
            draws = draws_of(psi, self.geometry.count) if self.rounding == "dither" else None
            return bank.settle(delays, draws).states
        estimator = estimator_of(self.geometry)
        states, swing = point(estimator, bank, psi, delays)
        if self.feed.kind == "series" and self.response is None and not trimmed:
            # Here `nearest` sends equal codes, which on a very small array can be the better.
            slopes, step = self._signed(psi), 1 << 32 - self.bits
            missed = ((slopes + step // 2) & (1 << 32) - step) - slopes
            equal = estimator.arc(psi, estimator.swing_of(missed)) < estimator.arc(psi, swing)
            states[equal] = self._rounded(wanted.delays[equal])
        return states

    @cached_property
    def _bank(self) -> Choices:
        if self.response is None:
            return Nominal(self.bits, self.feed)
        return Tabled(self.response, self.feed)

    @cached_property
    def _rounding(self) -> tuple[Words, Words]:
        """Half a step, and the bits of a word below a code's, as numpy takes them fastest."""
        return np.array(1 << 31 - self.bits, np.uint32), np.array(32 - self.bits, np.uint32)

    def _signed(self, words: Words) -> Words:
        return words if self.sense == "delay" else -words
