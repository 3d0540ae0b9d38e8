"""What a simulated bank is built from: its shape, and the rig's `[sim]` table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from firmware_proto.description import FeedKind, Sense
from firmware_proto.framing import MAX_FRAME, MIN_FRAME
from hwsim.attenuators import AttenuatorSpec
from hwsim.errors import AnyError, Error, Thermal
from hwsim.ferrite import Ideal, Latching, ShifterModel
from hwsim.fitted import Fit
from hwsim.layout import BankLayout, FacePlan
from hwsim.measured import MeasuredModel, Spectrum
from hwsim.section import Section
from hwsim.turntable import Stand, TurntableSettings
from hwsim.wire import WireSettings


class ProbeSettings(Section):
    """A power meter in the far field: at [az, el], or else at broadside."""

    direction_deg: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    noise_db: float = Field(0.01, ge=0, le=10)
    floor_db: float | None = Field(None, ge=-300, le=100)


class SimSettings(Section):
    seed: int = Field(0, ge=0, lt=2**63)
    shifter: ShifterModel = Field(default_factory=lambda: Latching.model_validate({}))
    errors: list[AnyError] = Field(default_factory=list)
    readback: Literal["phases", "power", "codes", "none"] = "phases"
    readback_noise_deg: float = Field(0.0, ge=0, le=180)
    max_frame: int = Field(MAX_FRAME, ge=MIN_FRAME, le=MAX_FRAME)
    probe: ProbeSettings = Field(default_factory=lambda: ProbeSettings.model_validate({}))
    turntable: TurntableSettings = Field(
        default_factory=lambda: TurntableSettings.model_validate({})
    )
    wiring: list[int] | None = None
    wire: WireSettings = Field(default_factory=lambda: WireSettings.model_validate({}))

    @field_validator("shifter", mode="before")
    @classmethod
    def _latching_unless_named(cls, table: Any) -> Any:
        return {"model": "latching", **table} if isinstance(table, dict) else table


class SubarraySpec(NamedTuple):
    lines: NDArray[np.intp]  # the delay line of each of the bank's elements
    bits: int
    step_s: float


@dataclass(frozen=True)
class BankSpec:
    nx: int
    ny: int
    bits: int = 6
    feed: FeedKind = "parallel"
    sense: Sense = "delay"
    sim: SimSettings = field(default_factory=lambda: SimSettings.model_validate({}))
    states: Spectrum | None = None  # for measured shifters
    # What each element adds there, as a share of the design's peak: for a turn, and a frequency.
    to_probe: Callable[[float, float], NDArray[np.complex128]] | None = None
    frequency_hz: float | None = None  # Without it, the bank cannot be read at another.
    line_wavelengths: int = 1
    face: FacePlan | None = None  # if it is not this bank's own grid
    members: NDArray[np.intp] | None = None  # for one board of that face
    delay_step_s: float | None = None  # if the shifters are delay lines
    attenuator: AttenuatorSpec | None = None
    subarrays: SubarraySpec | None = None
    place: int | None = None  # of that board, among the face's
    stand: Stand | None = None
    fit: Fit | None = None  # for fitted shifters
    injectable: bool = False  # It then always reads amplitudes, since an element may yet die.
    on_made: Callable[[Any], object] | None = None  # is given a `Target` that no server holds

    @property
    def layout(self) -> BankLayout:
        return BankLayout(
            self.nx,
            self.ny,
            self.bits,
            1 if self.sense == "delay" else -1,
            self.face or FacePlan.grid(self.nx, self.ny),
            self.members,
            self.attenuator.bits if self.attenuator else 0,
        )

    def deaf_to(self, error: Error) -> str | None:
        """Why an error that is injected would change nothing."""
        if isinstance(error, Thermal) and isinstance(self.sim.shifter, Ideal | MeasuredModel):
            return f"{self.sim.shifter.model} shifters feel no heat. Use a gain or drift error"
        if isinstance(error, Thermal) and self.fit is not None and not self.fit.delay_deg_per_c:
            return "the model was fitted at one temperature, so it feels no heat"
        return None

    def board(self, place: int, members: NDArray[np.intp], shape: tuple[int, int]) -> "BankSpec":
        """The part that holds those elements, in that order. No one board has a probe."""
        sim, subarrays = self.sim, self.subarrays
        if sim.wiring is not None:
            order = np.argsort(members)
            own = order[np.searchsorted(members, np.array(sim.wiring)[members], sorter=order)]
            sim = sim.model_copy(update={"wiring": own.tolist()})
        if subarrays is not None:
            lines = np.unique(subarrays.lines[members], return_inverse=True)[1]
            subarrays = subarrays._replace(lines=lines)
        return replace(
            self,
            nx=shape[0],
            ny=shape[1],
            sim=sim,
            to_probe=None,
            face=self.layout.face,
            members=members,
            place=place,
            subarrays=subarrays,
        )
