"""Shifters that follow a model which was fitted to a real part. See docs/shifters.md."""

from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import Field

from hwsim.layout import BankLayout, Codes, Values
from hwsim.section import Section


class Fit(Protocol):
    """The keys of a model's file."""

    fields: list[float]
    radii: list[float]
    weights: list[float]
    weights_per_c: list[float]
    trace: float
    delay_deg: list[float]
    delay_deg_per_c: list[float]
    delay_deg_per_c2: list[float]
    delay_deg_per_ghz: list[float]
    loss_db: list[float]
    span_spread: float
    offset_spread_deg: float

    def warming_c(self, temperature_c: float | None) -> float: ...

    def detuning_ghz(self, frequency_hz: float) -> float: ...


class FittedModel(Section):
    """The rig loader reads `file`, or else the controller's own, into the bank's spec."""

    model: Literal["fitted"] = "fitted"
    file: str | None = None
    temperature_c: float | None = Field(None, ge=-273.15, le=1000)
    span_spread: float | None = Field(None, ge=0, le=0.2)
    spans: list[Annotated[float, Field(ge=0, le=4)]] | None = None  # in place of a draw
    offset_spread_deg: float | None = Field(None, ge=0, le=360)
    switch_s: float = Field(0.0, ge=0, le=1)
    reciprocal: bool | None = None


class FittedShifters:
    def __init__(
        self,
        settings: FittedModel,
        fit: Fit,
        layout: BankLayout,
        random: np.random.Generator,
        frequency_hz: float,
    ) -> None:
        self._fit, self._layout, self._latches = fit, layout, settings.reciprocal is False
        self._warming_c, count = fit.warming_c(settings.temperature_c), layout.face.count
        layout.face.check_each("spans", settings.spans)
        spread, spread_deg = settings.span_spread, settings.offset_spread_deg
        spans = random.normal(1, fit.span_spread if spread is None else spread, count)
        offsets_deg = random.normal(
            0, fit.offset_spread_deg if spread_deg is None else spread_deg, count
        )
        self._span = layout.own(np.array(settings.spans or spans)).astype(np.float32)
        # A span grows about the middle of the curve.
        middle_deg = float(np.mean(fit.delay_deg))
        self._fixed_deg = (layout.own(offsets_deg) + middle_deg * (1 - self._span)).astype(
            np.float32
        )
        drives = np.linspace(0, 1, 1 << layout.bits), np.linspace(0, 1, len(fit.fields))
        self._field_of_code = np.interp(*drives, fit.fields).astype(np.float32)
        self._radii = np.tile(np.array(fit.radii, np.float32)[:, None], layout.nx * layout.ny)
        per_c = fit.weights_per_c or np.zeros(len(fit.weights))
        self._weights = np.array([fit.weights, per_c], np.float32)
        loss_db = np.array(fit.loss_db or [0.0, 0.0])
        self._loss_db = loss_db - loss_db.mean()
        self.lossy, self.least_loss_db = bool(fit.loss_db), float(self._loss_db.min())
        self.tune(frequency_hz)
        self.reset()

    def tune(self, frequency_hz: float) -> None:
        shift_deg = self._fit.detuning_ghz(frequency_hz) * np.array(
            self._fit.delay_deg_per_ghz or 0
        )
        self._curve_deg = self._fit.delay_deg + shift_deg

    def reset(self) -> None:
        self._plays = np.zeros_like(self._radii)
        self.drive(np.zeros((1, *self._layout.shape), np.uint16), [1.0])

    def power_cycle(self) -> None:
        if not self._latches:
            self.drive(np.zeros((1, *self._layout.shape), np.uint16), [1.0])

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        plays, fields = self._plays, self._field_of_code.take(codes).reshape(len(codes), -1)
        sums, first = np.empty((len(codes), 2, fields.shape[1]), np.float32), plays[:1].copy()
        for field, share, own in zip(fields, shares, sums, strict=True):
            if share < 1:
                field[:] = plays[0] + (field - plays[0]) * share
            np.maximum(plays, field - self._radii, out=plays)
            np.minimum(plays, field + self._radii, out=plays)
            np.dot(self._weights, plays, out=own)
        if self._fit.trace:
            sums[:, 0] += self._fit.trace * np.vstack([first, fields[:-1]])
        self._magnetisation, self._per_c = (sums[:, k].reshape(codes.shape) for k in (0, 1))

    def phase_deg(self, warming_c: Values | float) -> Values:
        return self._phase_deg(self._magnetisation, self._per_c, warming_c)

    def both_ends_deg(self, warming_c: Values | float) -> Values:
        low, per_c = (
            np.full(self._layout.shape, each) for each in self._weights @ self._radii[:, 0]
        )
        low += self._fit.trace / 2
        ends = self._phase_deg(low, per_c, warming_c), self._phase_deg(1 - low, -per_c, warming_c)
        return ends[0] + ends[1] + np.float32(self._layout.step_deg)

    def excess_loss_db(self) -> Values:
        if not self.lossy:
            return np.zeros_like(self._magnetisation)
        return _along(self._loss_db, self._magnetisation)

    def _phase_deg(self, magnetisation: Values, per_c: Values, warming_c: Values | float) -> Values:
        fit, warming_c = self._fit, warming_c + self._warming_c
        if fit.weights_per_c:
            magnetisation = magnetisation + per_c * warming_c
        terms = [(fit.delay_deg_per_c, warming_c), (fit.delay_deg_per_c2, warming_c * warming_c)]
        if isinstance(warming_c, np.ndarray):
            delay_deg = _along(self._curve_deg, magnetisation)
            for curve, scale in (term for term in terms if term[0]):
                delay_deg = delay_deg + _along(np.array(curve), magnetisation) * scale
        else:
            warm_deg = sum(np.array(curve or 0) * scale for curve, scale in terms)
            delay_deg = _along(self._curve_deg + warm_deg, magnetisation)
        return np.asarray(
            (delay_deg * self._span + self._fixed_deg) * self._layout.sign, np.float32
        )


def _along(curve: np.ndarray, places: Values) -> Values:
    """A curve whose points lie evenly from 0 to 1."""
    places = np.clip(places, 0, 1) * np.float32(len(curve) - 1)
    whole = np.floor(places)
    before, slopes = whole.astype(np.intp), np.diff(curve, append=curve[-1]).astype(np.float32)
    return np.asarray(
        curve.astype(np.float32).take(before) + slopes.take(before) * (places - whole)
    )
