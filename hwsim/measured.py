"""Shifters that follow a measured table."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from hwsim.layout import BankLayout, Codes, Values
from hwsim.section import Section


class StateTable(NamedTuple):
    """Rows are elements, or one row for all; columns are codes."""

    delay_deg: NDArray[np.float64]
    loss_db: NDArray[np.float64]


class MeasuredModel(Section):
    """The rig loader reads `table`, or else the controller's own, into the bank's spec."""

    model: Literal["measured"] = "measured"
    table: str | None = None
    table_columns: str | None = None
    table_select: str | None = None
    switch_s: float = 0.0

    @field_validator("switch_s")
    @classmethod
    def _is_at_once(cls, switch_s: float) -> float:
        if switch_s:
            raise ValueError("measured shifters switch at once. Remove it, or set it to 0")
        return switch_s


class MeasuredShifters:
    """A code past the end of the table holds its last state."""

    def __init__(self, layout: BankLayout, states: StateTable) -> None:
        rows, count = states.delay_deg.shape
        self._first = np.arange(layout.nx * layout.ny).reshape(layout.shape) * count * (rows > 1)
        self._last_code = count - 1
        self._phase_deg: Values = (layout.sign * states.delay_deg % 360).astype(np.float32)
        self._loss_db: Values = (states.loss_db - states.loss_db.mean()).astype(np.float32)
        self.lossy = bool(self._loss_db.any())
        self.reset()

    def reset(self) -> None:
        self._places = self._first[None]

    def power_cycle(self) -> None:
        self.reset()

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        self._places = self._first + np.minimum(codes, self._last_code)

    def phase_deg(self, warming_c: Values | float) -> Values:
        return np.asarray(self._phase_deg.take(self._places), np.float32)

    def excess_loss_db(self) -> Values:
        return np.asarray(self._loss_db.take(self._places), np.float32)
