"""What a simulated bank is built from: its shape, and the rig's `[sim]` table."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from firmware_proto.description import FeedKind, Sense
from firmware_proto.framing import MAX_FRAME, MIN_FRAME
from hwsim.errors import AnyError
from hwsim.ferrite import Latching, ShifterModel
from hwsim.layout import BankLayout
from hwsim.measured import StateTable
from hwsim.section import Section
from hwsim.wire import WireSettings


class ProbeSettings(Section):
    """A power meter in the far field: at [az, el], or else at broadside."""

    direction_deg: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    noise_db: float = Field(0.01, ge=0, le=10)


class SimSettings(Section):
    seed: int = Field(0, ge=0, lt=2**63)
    shifter: ShifterModel = Field(default_factory=lambda: Latching.model_validate({}))
    errors: list[AnyError] = Field(default_factory=list)
    readback: Literal["phases", "power", "codes", "none"] = "phases"
    readback_noise_deg: float = Field(0.0, ge=0, le=180)
    max_frame: int = Field(MAX_FRAME, ge=MIN_FRAME, le=MAX_FRAME)
    probe: ProbeSettings = Field(default_factory=lambda: ProbeSettings.model_validate({}))
    wiring: list[int] | None = None
    wire: WireSettings = Field(default_factory=lambda: WireSettings.model_validate({}))

    @field_validator("shifter", mode="before")
    @classmethod
    def _latching_unless_named(cls, table: Any) -> Any:
        return {"model": "latching", **table} if isinstance(table, dict) else table


@dataclass(frozen=True)
class BankSpec:
    nx: int
    ny: int
    bits: int = 6
    feed: FeedKind = "parallel"
    sense: Sense = "delay"
    sim: SimSettings = field(default_factory=lambda: SimSettings.model_validate({}))
    states: StateTable | None = None  # for measured shifters
    # What each row and each column of elements adds at the probe, before its delay (eq. 1).
    to_probe: tuple[NDArray[np.complex128], NDArray[np.complex128]] | None = None
    frequency_hz: float | None = None  # Without it, the bank cannot be read at another.
    line_wavelengths: int = 1

    @property
    def layout(self) -> BankLayout:
        return BankLayout(self.nx, self.ny, self.bits, 1 if self.sense == "delay" else -1)
