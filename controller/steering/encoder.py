"""From the slopes ψx and ψy to every shifter's code, and back to the delays expected."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.antenna.aperture import Aperture
from controller.antenna.excitation import Words
from controller.steering.feeds import totals
from firmware_proto.description import Feed, Sense
from firmware_proto.ramp import ramp_codes

Codes = NDArray[np.uint16]


@dataclass(frozen=True)
class Encoder:
    aperture: Aperture
    bits: int
    feed: Feed
    sense: Sense

    @property
    def states(self) -> int:
        return 1 << self.bits

    def codes(self, psi: Words) -> Codes:
        """Dwells × nx × ny, for rows of (ψx, ψy)."""
        return ramp_codes(self._signed(psi), *self.aperture.shape, self.bits, self.feed)

    def delays(self, codes: Codes) -> Words:
        """The delay that these codes should put at each element."""
        each = codes.astype(np.uint32)
        each <<= 32 - self.bits
        return totals(self._signed(each), self.feed)

    def _signed(self, words: Words) -> Words:
        return words if self.sense == "delay" else -words
