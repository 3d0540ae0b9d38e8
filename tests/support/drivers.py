"""A user's own driver, as small as one can be."""

from controller import Capabilities, Driver, Reading


class Nominal(Driver):
    """It reads each code's nominal delay, and can neither be tuned nor receive."""

    capabilities = Capabilities(reads="phases")

    def __init__(self, bits):
        self._step_deg, self._codes = 360 / 2**bits, None

    def stage(self, codes):
        self._codes = codes

    def commit(self):
        pass

    def read(self):
        return None if self._codes is None else Reading(delays_deg=self._codes * self._step_deg)
