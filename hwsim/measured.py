"""Shifters that follow a table: a measured one, or that of perfect delay lines."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from hwsim.layout import BankLayout, Codes, Values
from hwsim.section import Section


class StateTable(NamedTuple):
    """Rows are elements, or one row for all; columns are codes."""

    delay_deg: NDArray[np.float64]
    loss_db: NDArray[np.float64]


class Spectrum(Protocol):
    """A table, across frequency."""

    @property
    def has_band(self) -> bool:
        """Whether it says anything of other frequencies than the design's."""

    def at(self, frequency_hz: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The fields of a `StateTable`."""


class PerfectLines(NamedTuple):
    step_s: float
    bits: int
    has_band: bool = True

    def at(self, frequency_hz: float) -> StateTable:
        delay_deg = 360 * frequency_hz * self.step_s * np.arange(1 << self.bits, dtype=float)[None]
        return StateTable(np.asarray(delay_deg), np.zeros(delay_deg.shape))


class MeasuredModel(Section):
    """The rig loader reads `table`, or else the controller's own, into the bank's spec."""

    model: Literal["measured"] = "measured"
    table: str | None = None
    table_columns: str | None = None
    table_select: str | None = None
    switch_s: float = 0.0
    reciprocal: bool | None = None

    @field_validator("switch_s")
    @classmethod
    def _is_at_once(cls, switch_s: float) -> float:
        if switch_s:
            raise ValueError("measured shifters switch at once. Remove it, or set it to 0")
        return switch_s


class MeasuredShifters:
    """A code past the end of the table holds its last state."""

    def __init__(self, layout: BankLayout, spectrum: Spectrum, frequency_hz: float) -> None:
        self._sign, self._spectrum, self._step_deg = layout.sign, spectrum, layout.step_deg
        rows, count = self.tune(frequency_hz).delay_deg.shape
        self._first = layout.own(np.arange(layout.face.count)) * count * (rows > 1)
        self._last_code = count - 1
        self.lossy = bool(self._loss_db.any())
        self.reset()

    def tune(self, frequency_hz: float) -> StateTable:
        states = StateTable(*self._spectrum.at(frequency_hz))
        self._phase_deg: Values = (self._sign * states.delay_deg % 360).astype(np.float32)
        self._loss_db: Values = (states.loss_db - states.loss_db.mean()).astype(np.float32)
        self.least_loss_db = float(self._loss_db.min())
        return states

    def reset(self) -> None:
        self._places = self._first[None]

    def power_cycle(self) -> None:
        self.reset()

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        self._places = self._first + np.minimum(codes, self._last_code)

    def phase_deg(self, warming_c: Values | float) -> Values:
        return np.asarray(self._phase_deg.take(self._places), np.float32)

    def both_ends_deg(self, warming_c: Values | float) -> Values:
        first, last = (self._phase_deg.take(self._first + code) for code in (0, self._last_code))
        return np.asarray(first + last + self._step_deg, np.float32)

    def excess_loss_db(self) -> Values:
        return np.asarray(self._loss_db.take(self._places), np.float32)
