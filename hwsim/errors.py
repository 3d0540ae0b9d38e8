"""Errors that can be injected. Each kind is one class, listed in `AnyError`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from hwsim.layout import BankLayout, Values
from hwsim.section import Section

_Degrees = Annotated[float, Field(ge=-3600, le=3600)]
_Number = Annotated[int, Field(ge=0)]


def _as_list(element: Any) -> Any:
    return [element] if type(element) is int else element


# Each is [m, n], or the element's number.
_Elements = Annotated[
    list[Annotated[list[_Number], Field(min_length=1, max_length=2), BeforeValidator(_as_list)]],
    Field(min_length=1),
]


@dataclass
class Conditions:
    """What the errors do to one dwell. Each active error changes it in turn."""

    time_s: float
    stuck: tuple[tuple[NDArray[np.bool_], int], ...] = ()  # where, and at which code
    gain: float = 0.0
    backward: bool = False
    warming_c: Values | float = 0.0
    shifter_deg: Values | float = 0.0
    aperture_deg: Values | float = 0.0
    radiating: Values | float = 1.0
    bit_deg: tuple[tuple[int, float], ...] = ()
    stuck_attenuators: tuple[tuple[NDArray[np.bool_], int], ...] = ()
    attenuator_gain: float = 0.0
    attenuator_deg_per_db: float = 0.0


Effect = Callable[[Conditions], None]


class Error(Section):
    from_s: float | None = None
    until_s: float | None = None
    board: int | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _starts_before_it_stops(self) -> Self:
        if self.from_s is not None and self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s must be later than from_s")
        return self

    def active(self, time_s: float) -> bool:
        started = self.from_s is None or time_s >= self.from_s
        return started and (self.until_s is None or time_s < self.until_s)

    @property
    def varies(self) -> bool:
        """Whether it changes with time, in `warming_c` or `shifter_deg`, while it is active."""
        return False

    @property
    def follows_time(self) -> bool:
        return self.varies or (self.from_s, self.until_s) != (None, None)

    def age_s(self, time_s: float) -> float:
        return time_s - (self.from_s or 0.0)

    def check(self, layout: BankLayout) -> None:
        """Raises ValueError if the error does not fit this bank."""

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        raise NotImplementedError


class Offset(Error):
    kind: Literal["offset"]
    size_deg: _Degrees

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        return _in_shifters(self.size_deg)


class Gain(Error):
    kind: Literal["gain"]
    fraction: float = Field(ge=-1, le=1)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            now.gain += self.fraction

        return effect


class Bit(Error):
    kind: Literal["bit"]
    bit: int = Field(ge=0)
    size_deg: _Degrees

    def check(self, layout: BankLayout) -> None:
        if self.bit >= layout.bits:
            raise ValueError(f"bit = {self.bit}, but the bits run from 0 to {layout.bits - 1}")

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            now.bit_deg += ((self.bit, self.size_deg),)

        return effect


class WrongSense(Error):
    """Codes turn the phase the other way than the bank says."""

    kind: Literal["sense"]

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            now.backward = not now.backward

        return effect


class Random(Error):
    kind: Literal["random"]
    size_deg: float = Field(ge=0, le=3600)
    values_deg: list[_Degrees] | None = None  # in place of a draw

    def check(self, layout: BankLayout) -> None:
        layout.face.check_each("values_deg", self.values_deg)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        drawn_deg = np.array(self.values_deg or random.normal(0, self.size_deg, layout.face.count))
        return _in_shifters(layout.own(drawn_deg).astype(np.float32))


class Drift(Error):
    kind: Literal["drift"]
    rate_deg_per_s: float = Field(ge=-1e6, le=1e6)

    @property
    def varies(self) -> bool:
        return True

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            drift_deg = math.remainder(self.rate_deg_per_s * self.age_s(now.time_s), 360)
            now.shifter_deg = now.shifter_deg + drift_deg

        return effect


class Thermal(Error):
    """`gradient_c` is the difference from edge to edge; both terms rise as 1 − exp(−t/τ)."""

    kind: Literal["thermal"]
    rise_c: float = Field(0.0, ge=-200, le=200)
    gradient_c: float = Field(0.0, ge=-200, le=200)
    direction_deg: float = 0.0
    time_constant_s: float = Field(0.0, ge=0)

    @property
    def varies(self) -> bool:
        return self.time_constant_s > 0

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        along = layout.face.along(self.direction_deg)
        width = float(np.ptp(along))
        across = (along - along.mean()) / width if width > 1e-9 else 0 * along
        final_c = layout.own(self.rise_c + self.gradient_c * across).astype(np.float32)

        def effect(now: Conditions) -> None:
            share = 1.0
            if self.time_constant_s:
                share = -math.expm1(-max(0.0, self.age_s(now.time_s)) / self.time_constant_s)
            now.warming_c = now.warming_c + final_c * share

        return effect


class _AtElements(Error):
    elements: _Elements

    def check(self, layout: BankLayout) -> None:
        self.mask(layout)

    def mask(self, layout: BankLayout) -> NDArray[np.bool_]:
        face = layout.face
        mask, last = np.zeros(face.count, np.bool_), face.sites.max(axis=1)
        keys = face.sites[0] * (last[1] + 1) + face.sites[1]  # They rise with the element's number.
        for element in self.elements:
            if len(element) == 1:
                if element[0] >= face.count:
                    raise ValueError(
                        f"there is no element {element[0]}; they run from 0 to {face.count - 1}"
                    )
                mask[element[0]] = True
                continue
            if element[0] > last[0] or element[1] > last[1]:
                raise ValueError(
                    f"there is no element {element}; they run from [0, 0] to {last.tolist()}"
                )
            number = int(np.searchsorted(keys, key := element[0] * (last[1] + 1) + element[1]))
            if number == face.count or keys[number] != key:
                raise ValueError(f"{element} is outside the outline. Give another, or its number")
            mask[number] = True
        return layout.own(mask)


class Stuck(_AtElements):
    kind: Literal["stuck"]
    code: int = Field(0, ge=0)

    def check(self, layout: BankLayout) -> None:
        super().check(layout)
        _check_code(self.code, layout.bits)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        mask = self.mask(layout)

        def effect(now: Conditions) -> None:
            now.stuck += ((mask, self.code),)

        return effect


class Dead(_AtElements):
    kind: Literal["dead"]

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        return _in_levels((~self.mask(layout)).astype(np.float32))


class Level(Error):
    """Each element has its own fixed gain, drawn at random."""

    kind: Literal["level"]
    size_db: float = Field(ge=0, le=20)
    values_db: list[Annotated[float, Field(ge=-100, le=100)]] | None = None  # in place of a draw

    def check(self, layout: BankLayout) -> None:
        layout.face.check_each("values_db", self.values_db)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        drawn_db = np.array(self.values_db or random.normal(0, self.size_db, layout.face.count))
        return _in_levels(layout.own(10 ** ((drawn_db - drawn_db.max()) / 20)).astype(np.float32))


class _InAttenuators(Error):
    def check(self, layout: BankLayout) -> None:
        if not layout.attenuator_bits:
            raise ValueError("needs attenuators. Give the rig an [attenuator] table")
        super().check(layout)


class AttenuatorGain(_InAttenuators):
    kind: Literal["attenuator-gain"]
    fraction: float = Field(ge=-1, le=1)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            now.attenuator_gain += self.fraction

        return effect


class AttenuatorPhase(_InAttenuators):
    kind: Literal["attenuator-phase"]
    deg_per_db: float = Field(ge=-100, le=100)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        def effect(now: Conditions) -> None:
            now.attenuator_deg_per_db += self.deg_per_db

        return effect


class AttenuatorStuck(_InAttenuators, _AtElements):
    kind: Literal["attenuator-stuck"]
    code: int = Field(0, ge=0)

    def check(self, layout: BankLayout) -> None:
        super().check(layout)
        _check_code(self.code, layout.attenuator_bits)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        mask = self.mask(layout)

        def effect(now: Conditions) -> None:
            now.stuck_attenuators += ((mask, self.code),)

        return effect


class Ramp(Error):
    """A phase slope across the aperture, of `size_deg` for each spacing (Δψ in eq. 34)."""

    kind: Literal["ramp"]
    size_deg: _Degrees
    direction_deg: float = 0.0

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        return _at_aperture(layout, self.size_deg * layout.face.along(self.direction_deg))


class Quadratic(Error):
    kind: Literal["quadratic"]
    size_deg: _Degrees

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        places = layout.face.places[np.ptp(layout.face.places, axis=1) > 0]
        across = (places - places.min(1, keepdims=True)) / np.ptp(places, axis=1, keepdims=True)
        return _at_aperture(layout, self.size_deg * np.square(2 * across - 1).sum(axis=0))


class Periodic(Error):
    kind: Literal["periodic"]
    size_deg: _Degrees
    period_elements: float = Field(ge=1e-3)
    direction_deg: float = 0.0

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        turns = layout.face.along(self.direction_deg) / self.period_elements
        return _at_aperture(layout, self.size_deg * np.sin(2 * np.pi * turns))


AnyError = Annotated[
    Offset
    | Gain
    | Bit
    | WrongSense
    | Random
    | Drift
    | Thermal
    | Stuck
    | Dead
    | Ramp
    | Quadratic
    | Periodic
    | Level
    | AttenuatorGain
    | AttenuatorPhase
    | AttenuatorStuck,
    Field(discriminator="kind"),
]


def _in_shifters(delay_deg: Values | float) -> Effect:
    def effect(now: Conditions) -> None:
        now.shifter_deg = now.shifter_deg + delay_deg

    return effect


def _check_code(code: int, bits: int) -> None:
    if code >> bits:
        raise ValueError(f"code = {code}, but the codes end at {(1 << bits) - 1}")


def _in_levels(fields: Values) -> Effect:
    def effect(now: Conditions) -> None:
        now.radiating = now.radiating * fields

    return effect


def _at_aperture(layout: BankLayout, delay_deg: NDArray[np.float64]) -> Effect:
    wrapped_deg = layout.own(delay_deg % 360).astype(np.float32)

    def effect(now: Conditions) -> None:
        now.aperture_deg = now.aperture_deg + wrapped_deg

    return effect
