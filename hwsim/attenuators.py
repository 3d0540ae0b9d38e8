"""The attenuator behind each element."""

from typing import NamedTuple

import numpy as np

from hwsim.errors import Conditions
from hwsim.layout import BankLayout, Codes, Values
from hwsim.measured import Spectrum, StateTable

_OFF_DB = 200.0


class AttenuatorSpec(NamedTuple):
    """With neither a step nor a table, the field is in proportion to the code."""

    bits: int
    step_db: float | None = None
    table: Spectrum | None = None

    def states(self, frequency_hz: float) -> StateTable:
        if self.table is not None:
            return StateTable(*self.table.at(frequency_hz))
        codes = np.arange(1 << self.bits, dtype=float)[None]
        if self.step_db is None:
            loss_db = np.where(
                codes > 0, 20 * np.log10(codes.max() / np.maximum(codes, 1)), _OFF_DB
            )
        else:
            loss_db = codes * self.step_db
        return StateTable(np.zeros(codes.shape), loss_db)


class Attenuators:
    """They have no memory. A code past the end of a table holds its last state."""

    def __init__(self, layout: BankLayout, spec: AttenuatorSpec, frequency_hz: float) -> None:
        self._spec = spec
        rows, self._count = self.tune(frequency_hz).loss_db.shape
        self._first = layout.own(np.arange(layout.face.count)) * self._count * (rows > 1)

    def tune(self, frequency_hz: float) -> StateTable:
        states = self._spec.states(frequency_hz)
        self._delay_deg = (states.delay_deg % 360).astype(np.float32)
        self._loss_db = (states.loss_db - states.loss_db.min()).astype(np.float32)
        return states

    def drive(self, codes: Codes, now: Conditions) -> tuple[Values, Values]:
        """The delay in degrees, and the loss, that each adds in each of those beams."""
        states = np.minimum(codes, self._count - 1)
        for mask, code in now.stuck_attenuators:
            states[:, mask] = min(code, self._count - 1)
        loss_db = self._loss_db.take(self._first + states)
        delay_deg = self._delay_deg.take(self._first + states)
        delay_deg += loss_db * np.float32(now.attenuator_deg_per_db)
        return delay_deg, loss_db * np.float32(max(0.0, 1 + now.attenuator_gain))
