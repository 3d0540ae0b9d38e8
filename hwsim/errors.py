"""Errors that can be injected. Each kind is one class, listed in `AnyError`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hwsim.layout import BankLayout, Values
from hwsim.section import Section

_Degrees = Annotated[float, Field(ge=-3600, le=3600)]
_Elements = Annotated[
    list[Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=2, max_length=2)]],
    Field(min_length=1),
]


@dataclass
class Conditions:
    """What the errors do to one dwell. Each active error changes it in turn."""

    time_s: float
    stuck: tuple[tuple[NDArray[np.bool_], int], ...] = ()  # where, and at which code
    gain: float = 0.0
    warming_c: Values | float = 0.0
    shifter_deg: Values | float = 0.0
    aperture_deg: Values | float = 0.0
    radiating: Values | float = 1.0
    bit_deg: tuple[tuple[int, float], ...] = ()


Effect = Callable[[Conditions], None]


class Error(Section):
    from_s: float | None = None
    until_s: float | None = None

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


class Random(Error):
    kind: Literal["random"]
    size_deg: float = Field(ge=0, le=3600)

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        return _in_shifters(random.normal(0, self.size_deg, layout.shape).astype(np.float32))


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
        along = layout.along(self.direction_deg)
        width = float(np.ptp(along))
        across = (along - along.mean()) / width if width > 1e-9 else 0 * along
        final_c = (self.rise_c + self.gradient_c * across).astype(np.float32)

        def effect(now: Conditions) -> None:
            share = 1.0
            if self.time_constant_s:
                share = -math.expm1(-max(0.0, self.age_s(now.time_s)) / self.time_constant_s)
            now.warming_c = now.warming_c + final_c * share

        return effect


class _AtElements(Error):
    elements: _Elements

    def check(self, layout: BankLayout) -> None:
        for m, n in self.elements:
            if m >= layout.nx or n >= layout.ny:
                last = [layout.nx - 1, layout.ny - 1]
                raise ValueError(f"there is no element {[m, n]}; they run from [0, 0] to {last}")

    def mask(self, layout: BankLayout) -> NDArray[np.bool_]:
        mask = np.zeros(layout.shape, np.bool_)
        mask[tuple(np.array(self.elements).T)] = True
        return mask


class Stuck(_AtElements):
    kind: Literal["stuck"]
    code: int = Field(0, ge=0)

    def check(self, layout: BankLayout) -> None:
        super().check(layout)
        if self.code >> layout.bits:
            raise ValueError(f"code = {self.code}, but the codes end at {(1 << layout.bits) - 1}")

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        mask = self.mask(layout)

        def effect(now: Conditions) -> None:
            now.stuck += ((mask, self.code),)

        return effect


class Dead(_AtElements):
    kind: Literal["dead"]

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        alive = (~self.mask(layout)).astype(np.float32)

        def effect(now: Conditions) -> None:
            now.radiating = now.radiating * alive

        return effect


class Ramp(Error):
    """Eq. 34's Δψ."""

    kind: Literal["ramp"]
    size_deg: _Degrees
    direction_deg: float = 0.0

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        return _at_aperture(self.size_deg * layout.along(self.direction_deg))


class Quadratic(Error):
    kind: Literal["quadratic"]
    size_deg: _Degrees

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        x, y = (np.linspace(-1, 1, n) ** 2 if n > 1 else np.zeros(1) for n in layout.shape)
        return _at_aperture(self.size_deg * np.add.outer(x, y))


class Periodic(Error):
    kind: Literal["periodic"]
    size_deg: _Degrees
    period_elements: float = Field(ge=1e-3)
    direction_deg: float = 0.0

    def build(self, layout: BankLayout, random: np.random.Generator) -> Effect:
        turns = layout.along(self.direction_deg) / self.period_elements
        return _at_aperture(self.size_deg * np.sin(2 * np.pi * turns))


AnyError = Annotated[
    Offset | Gain | Bit | Random | Drift | Thermal | Stuck | Dead | Ramp | Quadratic | Periodic,
    Field(discriminator="kind"),
]


def _in_shifters(delay_deg: Values | float) -> Effect:
    def effect(now: Conditions) -> None:
        now.shifter_deg = now.shifter_deg + delay_deg

    return effect


def _at_aperture(delay_deg: NDArray[np.float64]) -> Effect:
    wrapped_deg = (delay_deg % 360).astype(np.float32)

    def effect(now: Conditions) -> None:
        now.aperture_deg = now.aperture_deg + wrapped_deg

    return effect
