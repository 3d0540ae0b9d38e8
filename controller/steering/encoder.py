"""From the slopes ψx and ψy to every shifter's code, and back to the delays expected."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.antenna.aperture import Aperture
from controller.antenna.excitation import Singles, Words
from controller.steering.choices import Choices, Nominal, Tabled
from controller.steering.common_phase import common_phase
from controller.steering.dither import draws_of
from controller.steering.feeds import totals
from controller.steering.pointing import point
from controller.steering.response import Response, States
from controller.steering.tilt import lattice_of
from firmware_proto.description import Feed, Sense
from firmware_proto.ramp import ramp_codes, ramp_words

Codes = NDArray[np.uint16]
Rounding = Literal["nearest", "pointing", "dither"]

_ELEMENTS_PER_PASS = 1 << 16  # bounds the memory of a search


@dataclass(frozen=True)
class Encoder:
    aperture: Aperture
    bits: int
    feed: Feed
    sense: Sense
    rounding: Rounding = "nearest"
    response: Response | None = None

    @property
    def states(self) -> int:
        """Codes run from 0 to one less than this."""
        return self.response.states * self.response.stride if self.response else 1 << self.bits

    def codes(self, psi: Words, trim: Words | None = None) -> Codes:
        """Dwells × nx × ny, for rows of (ψx, ψy). `trim` is more delay wanted at each element."""
        shape = self.aperture.shape
        if self.response is None and trim is None and self.rounding == "nearest":
            return ramp_codes(self._signed(psi), *shape, self.bits, self.feed)
        wanted = ramp_words(psi, *shape)
        if trim is not None:
            wanted += trim
        if self.response is None:
            wanted = self._signed(wanted)
        elif self.response.offsets is not None:
            wanted -= self.response.offsets
        codes = np.empty(wanted.shape, np.uint16)
        size = max(1, _ELEMENTS_PER_PASS // (shape[0] * shape[1]))
        for start in range(0, len(psi), size):
            rows = slice(start, start + size)
            codes[rows] = self._states(psi[rows], wanted[rows], trimmed=trim is not None)
        return codes * np.uint16(self.response.stride if self.response else 1)

    def delays(self, codes: Codes) -> Words:
        """The delay that these codes should put at each element."""
        bank = self._bank
        if not isinstance(bank, Tabled):
            each = codes.astype(np.uint32)
            each <<= 32 - self.bits
            return totals(self._signed(each), self.feed)
        response = bank.response
        states = codes.astype(np.intp) // response.stride
        total = totals(response.delay_of(states, bank.shifters), self.feed)
        return total if response.offsets is None else total + response.offsets

    def amplitudes(self, codes: Codes) -> Singles | None:
        """The field that these codes should leave at each element; None if all are alike."""
        bank = self._bank
        if not isinstance(bank, Tabled) or bank.response.gains is None:
            return None
        return bank.gains(codes.astype(np.intp) // bank.response.stride)

    def _states(self, psi: Words, wanted: Words, *, trimmed: bool) -> States:
        bank = self._bank
        if isinstance(bank, Tabled) and bank.response.has_gap:
            wanted = wanted + common_phase(self.aperture, bank, wanted)
        if self.rounding != "pointing":
            draws = draws_of(psi, self.aperture.shape) if self.rounding == "dither" else None
            return bank.settle(wanted, draws).states
        lattice = lattice_of(self.aperture)
        states, tilt = point(lattice, bank, psi, wanted)
        if self.feed == "series" and self.response is None and not trimmed:
            # Here `nearest` sends equal codes, which on a very small array can be the better.
            slopes, step = self._signed(psi), 1 << 32 - self.bits
            missed = ((slopes + step // 2) & (1 << 32) - step) - slopes
            equal = lattice.arc(psi, lattice.tilt_of(missed)) < lattice.arc(psi, tilt)
            states[equal] = ramp_codes(slopes[equal], *self.aperture.shape, self.bits, self.feed)
        return states

    @cached_property
    def _bank(self) -> Choices:
        if self.response is None:
            return Nominal(self.bits, self.feed)
        return Tabled(self.response, self.aperture.shape, self.feed)

    def _signed(self, words: Words) -> Words:
        return words if self.sense == "delay" else -words
