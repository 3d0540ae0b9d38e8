"""The tables and keys of a rig file, apart from `[sim]`. docs/rig.md describes each."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from controller.antenna.tapers import Taper
from controller.rig.bench_settings import BenchSettings
from controller.rig.chip_settings import Adar1000Settings
from controller.rig.firmware_settings import FirmwareSettings
from controller.rig.section import Section, optional_section
from controller.rig.text_settings import TextSettings
from controller.steering.encoder import Rounding
from firmware_proto.description import MAX_ELEMENTS, FeedKind, Sense

FORMAT = 1
ELEMENTS = ("isotropic", "cosine", "dipole", "window", "csc2")
LIGHT_M_PER_S = 299_792_458.0


def _both_axes(value: Any) -> Any:
    if not isinstance(value, list):
        return [value, value]
    if len(value) != 2:
        raise ValueError("give one number, or two as [x, y]")
    return value


def _a_taper(value: Any) -> Any:
    if isinstance(value, list):
        if not all(type(each) in (int, float) and 0 <= each < math.inf for each in value):
            raise ValueError(
                "a list has one weight for each element, in element order: a field of 0 or more, "
                "and not dB"
            )
    elif value not in get_args(Taper):
        raise ValueError(f"is {value!r}; choose from {', '.join(get_args(Taper))}, or give a list")
    return value


def _files(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not (names and all(name and isinstance(name, str) for name in names)):
        raise ValueError("name a file or a folder, or list a file for each element, in quotes")
    return value


_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Spacing = Annotated[list[Annotated[float, Field(gt=0)]], BeforeValidator(_both_axes)]
_Number = Annotated[int, Field(ge=0)]
_Range = Annotated[list[_Number], Field(min_length=2, max_length=2)]
_NEVER_REPLACED = ("verify", "steering", "safe")
_LATTICE_KEYS = ("nx", "ny", "spacing_wavelengths", "spacing_m")


class ArraySettings(Section):
    nx: int | None = Field(None, ge=1)
    ny: int | None = Field(None, ge=1)
    frequency_hz: float = Field(gt=0, le=1e15)
    spacing_wavelengths: _Spacing | None = None
    spacing_m: _Spacing | None = None
    lattice: Literal["rectangular", "triangular"] = "rectangular"
    outline: Literal["full", "round"] = "full"
    positions: str | None = Field(None, min_length=1)
    positions_columns: str | None = Field(None, min_length=1)
    positions_select: str | None = Field(None, min_length=1)
    taper: Annotated[Any, PlainValidator(_a_taper)] = "uniform"  # a Taper, or a list of weights
    sidelobe_db: float = Field(30.0, ge=14, le=100)
    element: str = "isotropic"
    element_columns: str | None = Field(None, min_length=1)
    element_select: str | None = Field(None, min_length=1)
    element_q: float = Field(1.0, gt=0, le=50)
    element_height_wavelengths: float = Field(0.125, gt=0, le=0.25)
    element_span_deg: _Pair = Field(default_factory=lambda: [5.0, 40.0])
    element_window_deg: float = Field(60.0, gt=0, le=90)
    element_patterns: Annotated[Any, PlainValidator(_files)] = None  # one name, or a list of them
    element_patterns_columns: str | None = Field(None, min_length=1)
    element_patterns_select: str | None = Field(None, min_length=1)
    element_patterns_normal: Literal["x", "y", "z", "-x", "-y", "-z"] | None = None

    @field_validator("element")
    @classmethod
    def _is_a_pattern_or_a_file(cls, element: str) -> str:
        if element not in ELEMENTS and "." not in element:
            raise ValueError(f"is {element!r}; choose from {', '.join(ELEMENTS)}, or name a CSV")
        return element

    @field_validator("sidelobe_db", mode="before")
    @classmethod
    def _counts_down_from_the_peak(cls, level: Any) -> Any:
        if isinstance(level, int | float) and level < 0:
            raise ValueError(f"counts dB below the peak, so write {-level:g}")
        return level

    @model_validator(mode="after")
    def _has_one_element_pattern(self) -> Self:
        if self.element_patterns and self.element != "isotropic":
            raise ValueError("element_patterns hold the element's own pattern. Remove element")
        if not 0 < self.element_span_deg[0] < self.element_span_deg[1] <= 90:
            raise ValueError("element_span_deg is [low, high], above 0 and up to 90")
        return self

    @model_validator(mode="after")
    def _is_an_array(self) -> Self:
        if self.positions is not None:
            given = [key for key in _LATTICE_KEYS if getattr(self, key) is not None]
            given += ["lattice"] * (self.lattice != "rectangular")
            given += ["outline"] * (self.outline != "full")
            if given:
                raise ValueError(f"positions give each element's place. Remove {', '.join(given)}")
            return self
        if self.nx is None or self.ny is None:
            missing = "nx" if self.nx is None else "ny"
            raise ValueError(f"{missing} is missing. Add it, or name a file of positions")
        if self.lattice == "triangular" and 1 in (self.nx, self.ny):
            raise ValueError("a triangular lattice needs nx and ny of 2 or more")
        if self.nx == self.ny == 1:
            raise ValueError("nx and ny are both 1; an array needs at least two elements")
        if self.nx * self.ny > MAX_ELEMENTS:
            raise ValueError(
                f"nx × ny is {self.nx * self.ny:,} elements, past the limit of {MAX_ELEMENTS:,}"
            )
        if (self.spacing_wavelengths is None) == (self.spacing_m is None):
            raise ValueError("give exactly one of spacing_wavelengths and spacing_m")
        for spacing in self.spacing:
            if not 0.01 <= spacing <= 100:
                keys = "spacing_m and frequency_hz" if self.spacing_m else "spacing_wavelengths"
                raise ValueError(
                    f"the spacing is {spacing:.3g} wavelengths, outside 0.01 to 100; "
                    f"check the unit of {keys}"
                )
        return self

    @property
    def spacing(self) -> tuple[float, float]:
        """A lattice's, in wavelengths, however it was given."""
        per_m = self.frequency_hz / LIGHT_M_PER_S
        x, y = self.spacing_wavelengths or [metres * per_m for metres in self.spacing_m or ()]
        return x, y


class MountSettings(Section):
    tilt_deg: float = Field(0.0, ge=-180, le=180)
    facing_deg: float = 0.0
    roll_deg: float = 0.0


class FeedSettings(Section):
    kind: FeedKind = "parallel"
    line_wavelengths: int = Field(1, ge=0, le=1000)


class ShifterSettings(Section):
    bits: int = Field(6, ge=1, le=16)
    sense: Sense = "delay"
    table: str | None = Field(None, min_length=1)
    table_columns: str | None = Field(None, min_length=1)
    table_select: str | None = Field(None, min_length=1)
    calibration: str | None = Field(None, min_length=1)
    temperature_c: float | None = Field(None, ge=-273.15, le=1000)
    approach: Literal["direct", "below", "above"] = "direct"
    delay_step_s: float | None = Field(None, gt=0)
    model: str | None = Field(None, min_length=1)
    reciprocal: bool = True
    switch_s: float | None = Field(None, ge=0, le=1)


class AttenuatorSettings(Section):
    bits: int = Field(ge=1, le=16)
    step_db: float | None = Field(None, gt=0, le=100)
    law: Literal["db", "linear"] = "db"
    table: str | None = Field(None, min_length=1)
    table_columns: str | None = Field(None, min_length=1)
    table_select: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if self.law == "linear" and self.step_db is not None:
            raise ValueError('law = "linear" has no steps of dB. Remove one of the two')
        if self.law == "db" and self.step_db is None and self.table is None:
            raise ValueError('give step_db, or law = "linear", or a measured table')
        return self


class SubarraySettings(Section):
    size: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(_both_axes)] | None = None
    delay_bits: int = Field(ge=1, le=16)
    delay_step_s: float = Field(gt=0)


class Null(Section):
    az_deg: float
    el_deg: float = Field(ge=-90, le=90)


class KeepOut(Section):
    """Clockwise from the first azimuth to the second, edges included."""

    az_deg: _Pair = Field(default_factory=lambda: [0.0, 360.0])
    el_deg: _Pair = Field(default_factory=lambda: [-90.0, 90.0])
    frame: Literal["ground", "platform"] = "ground"

    @model_validator(mode="after")
    def _runs_upward(self) -> Self:
        if not -90 <= self.el_deg[0] <= self.el_deg[1] <= 90:
            raise ValueError("el_deg is [lowest, highest], within -90 to 90")
        return self


class SteeringSettings(Section):
    rounding: Rounding = "nearest"
    closed_loop: bool = False
    element_correction: bool = False
    max_scan_deg: float = Field(90.0, ge=0, le=90)
    min_el_deg: float = Field(-90.0, ge=-90, le=90)
    dwell_s: float = Field(0.001, ge=1e-9, le=86400)
    keep_out: list[KeepOut] = Field(default_factory=list)
    nulls: list[Null] = Field(default_factory=list, max_length=64)


class VerifySettings(Section):
    phase_tolerance_deg: float = Field(1.0, gt=0, le=180)
    frequency_hz: float | None = Field(None, ge=1, le=1e15)
    readback_every: int = Field(1, ge=0)
    max_gain_loss_db: float = Field(3.0, ge=0, le=100)
    max_error_deg: float | None = Field(None, gt=0, le=180)
    max_error_beamwidths: float | None = Field(None, gt=0, le=1000)
    max_sidelobe_db: float | None = Field(None, ge=-100)
    max_null_db: float | None = Field(None, ge=-120)
    max_element_loss_db: float = Field(20.0, gt=0, le=1000)
    phase_noise_deg: float | None = Field(None, ge=0, le=60)
    average: int = Field(1, ge=1, le=1000)

    @field_validator("max_sidelobe_db")
    @classmethod
    def _counts_up_from_the_beam(cls, level: float | None) -> float | None:
        # A few dB above the beam can be meant, for a grating lobe. More would pass everything.
        if level is not None and level > 6:
            raise ValueError(f"is a level against the beam, so write {-level:g}")
        return level

    @field_validator("max_null_db")
    @classmethod
    def _is_below_the_beam(cls, level: float | None) -> float | None:
        if level is not None and level >= 0:
            raise ValueError(f"is a level against the beam, so write {-level or -40:g}")
        return level

    @property
    def limits_the_error(self) -> bool:
        return bool(self.max_error_deg or self.max_error_beamwidths)

    @property
    def limits_the_slope(self) -> bool:
        """The default tolerance stands only while the rig gives no other limit."""
        return "phase_tolerance_deg" in self.model_fields_set or not self.limits_the_error


class LinkSettings(Section):
    url: str | None = Field(None, min_length=1)
    baud: int = Field(115200, ge=50, le=100_000_000)
    ramp: bool = True
    blocks: bool = True
    framing: str = Field("8N1", pattern=r"^[78][NEO][12]$")
    recover_s: float = Field(15.0, ge=0, le=86400)
    settle_s: float = Field(0.0, ge=0, le=3600)
    curve_keys: str | None = None
    curve_server: str | None = None
    insecure: bool = False
    text: TextSettings | None = None
    adar1000: Adar1000Settings | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if bool(self.curve_keys) != bool(self.curve_server):
            raise ValueError("CURVE needs both curve_keys (ours) and curve_server (the server's)")
        if self.text is None and self.framing[0] != "8":
            raise ValueError("the protocol needs 8 data bits; only a text device can have 7")
        return self


class WiringSettings(Section):
    channels: list[int] | None = None


class SafeSettings(Section):
    beam_deg: _Pair | None = None
    on_exit: bool = True
    watchdog_s: float | None = Field(None, ge=0.5, le=86400)

    @model_validator(mode="after")
    def _has_a_beam_to_go_to(self) -> Self:
        if self.watchdog_s and not self.beam_deg:
            raise ValueError(
                "a watchdog needs a safe beam: set beam_deg = [az, el], or --safe-beam"
            )
        return self


class BoardSettings(Section):
    link: str = Field("sim", min_length=1)
    rows: _Range | None = None
    columns: _Range | None = None
    elements: list[_Number] | None = Field(None, min_length=1)
    baud: int | None = Field(None, ge=50, le=100_000_000)
    text: TextSettings | None = None

    @model_validator(mode="after")
    def _names_its_elements(self) -> Self:
        if (self.elements is None) == (self.rows is None and self.columns is None):
            raise ValueError("give either rows and columns, or elements")
        for name, span in (("rows", self.rows), ("columns", self.columns)):
            if span is not None and span[0] > span[1]:
                raise ValueError(f"{name} is [first, last], with both included")
        return self


class FaceSettings(Section):
    name: str = Field(pattern=r"^\w[\w .-]*$", max_length=40)
    tilt_deg: float | None = None
    facing_deg: float | None = None
    roll_deg: float | None = None
    link: str | None = None
    calibration: str | None = None
    overrides: dict[str, Any] = Field(default_factory=dict)

    def changes(self) -> dict[str, Any]:
        """The rig keys that this face sets."""
        keys = {f"mount.{name}": getattr(self, name) for name in MountSettings.model_fields}
        keys |= {"link.url": self.link, "shifter.calibration": self.calibration}
        keys = {key: value for key, value in keys.items() if value is not None}
        for key, value in self.overrides.items():
            # TOML makes a table of a dotted key with no quotes. That must drop no other limit.
            if key in _NEVER_REPLACED and isinstance(value, dict):
                keys |= {f"{key}.{name}": each for name, each in value.items()}
            else:
                keys[key] = value
        return keys


class Settings(Section):
    format: Literal[1] = 1
    array: ArraySettings
    mount: MountSettings = optional_section()
    feed: FeedSettings = optional_section()
    shifter: ShifterSettings = optional_section()
    attenuator: AttenuatorSettings | None = None
    subarrays: SubarraySettings | None = None
    steering: SteeringSettings = optional_section()
    verify: VerifySettings = optional_section()
    link: LinkSettings = optional_section()
    wiring: WiringSettings = optional_section()
    safe: SafeSettings = optional_section()
    bench: BenchSettings = optional_section()
    firmware: FirmwareSettings = optional_section()
    boards: list[BoardSettings] = Field(default_factory=list, max_length=256)
    faces: list[FaceSettings] = Field(default_factory=list, max_length=64)
