"""The file of a fitted ferrite. docs/shifters.md defines each key."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.output import replacing
from controller.files.text import json_document
from controller.rig.section import Section
from controller.rig.state_table import fields_of
from controller.steering.ferrite import Ferrite
from controller.steering.response import Response

FORMAT = 1
_MAX_BYTES, _MOST_POINTS = 4 << 20, 4097
_LEAST_WEIGHT = 1e-3  # of the play that has no slack, without which there is no inverse
_NEAR_C, _NEAR = 2.0, 0.002
_AGAIN = "Run beamsteer fit again."

_Curve = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(max_length=_MOST_POINTS)]
_Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(max_length=_MOST_POINTS)]
_Range = Annotated[list[float], Field(min_length=2, max_length=2)]


class FerriteModel(Section):
    """An empty list stands for zeros. Terms in °C and GHz count from the middle of their range."""

    format: Literal[1]
    made_utc: str | None = None
    bits: int | None = None
    drive_range: _Range | None = None
    temperature_range_c: _Range | None = None
    frequency_range_hz: _Range | None = None
    fields: _Shares
    radii: _Shares
    weights: _Shares
    weights_per_c: _Curve = Field(default_factory=list)
    trace: float = Field(0.0, ge=0, le=0.5)
    delay_deg: _Curve
    delay_deg_per_c: _Curve = Field(default_factory=list)
    delay_deg_per_c2: _Curve = Field(default_factory=list)
    delay_deg_per_ghz: _Curve = Field(default_factory=list)
    loss_db: _Curve = Field(default_factory=list)
    span_spread: float = Field(0.0, ge=0, le=1)
    offset_spread_deg: float = Field(0.0, ge=0, le=360)
    held_out_rms_deg: float | None = None
    caveats: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        curves = self.delay_deg_per_c, self.delay_deg_per_c2, self.delay_deg_per_ghz, self.loss_db
        plays, rising = len(self.radii), self.radii == sorted(self.radii)
        faults = {
            "fields must rise from 0 to 1": self.fields[:1] + self.fields[-1:] != [0, 1]
            or self.fields != sorted(self.fields),
            "radii must rise from 0, to at most 0.5": not rising
            or self.radii[:1] != [0]
            or self.radii[-1] > 0.5
            or plays > 64,
            "there must be a weight for each radius, and with the trace they must add up to 1": (
                {len(self.weights), len(self.weights_per_c) or plays} != {plays}
                or abs(sum(self.weights) + self.trace - 1) > 1e-3
            ),
            "delay_deg must change from its first value to its last": (
                self.delay_deg[:1] == self.delay_deg[-1:]
            ),
            "each curve must be as long as delay_deg": any(
                len(curve) not in (0, len(self.delay_deg)) for curve in curves
            ),
            "a term in °C or GHz needs its range": (
                (any(curves[:2]) or self.weights_per_c) and not self.temperature_range_c
            )
            or (self.delay_deg_per_ghz and not self.frequency_range_hz),
        }
        for fault in (fault for fault, holds in faults.items() if holds):
            raise ValueError(fault)
        return self

    @property
    def sense(self) -> str:
        quarter = len(self.delay_deg) // 4
        return "delay" if self.delay_deg[-1 - quarter] > self.delay_deg[quarter] else "advance"

    def digest(self) -> str:
        """Of all that bears on a delay."""
        text = self.model_dump_json(exclude={"made_utc", "held_out_rms_deg", "caveats"})
        return "sha256:" + hashlib.sha256(text.encode()).hexdigest()[:16]

    def warming_c(self, temperature_c: float | None) -> float:
        if temperature_c is None or self.temperature_range_c is None:
            return 0.0
        return temperature_c - sum(self.temperature_range_c) / 2

    def detuning_ghz(self, frequency_hz: float) -> float:
        known = self.frequency_range_hz
        return (frequency_hz - sum(known) / 2) / 1e9 if known and self.delay_deg_per_ghz else 0.0

    def lacks(self, frequency_hz: float, temperature_c: float | None) -> str | None:
        """What it was not fitted for, in words."""
        known_c, hertz = self.temperature_range_c, self.frequency_range_hz
        if known_c and abs(self.warming_c(temperature_c)) > np.ptp(known_c) / 2 + _NEAR_C:
            return f"covers {_span(known_c)} °C, and not {temperature_c:g} °C"
        if hertz and not hertz[0] * (1 - _NEAR) <= frequency_hz <= hertz[1] * (1 + _NEAR):
            return f"covers {_span(hertz)} Hz, and not {frequency_hz:.6g} Hz"
        return None

    def at(self, bits: int, frequency_hz: float, temperature_c: float | None) -> Ferrite:
        warming_c, detuning_ghz = self.warming_c(temperature_c), self.detuning_ghz(frequency_hz)
        delay_deg = np.array(self.delay_deg) + warming_c * _or_zero(self.delay_deg_per_c)
        delay_deg += warming_c**2 * _or_zero(self.delay_deg_per_c2)
        delay_deg += detuning_ghz * _or_zero(self.delay_deg_per_ghz)
        weights = np.maximum(self.weights + warming_c * _or_zero(self.weights_per_c), 0)
        weights[0] = max(weights[0], _LEAST_WEIGHT)
        fields = _resampled(self.fields, np.linspace(0, 1, 1 << bits))
        singles = (each.astype(np.float32) for each in (fields, np.array(self.radii), weights))
        fields32, radii32, weights32 = singles
        return Ferrite(fields32, radii32, weights32, self.trace, delay_deg / 360)

    def response(self, ferrite: Ferrite) -> Response:
        """Its midline, for whatever knows nothing of the history."""
        gains = None
        if self.loss_db:
            gains = fields_of(_resampled(self.loss_db, ferrite.fields))[None].astype(np.float32)
        return Response(ferrite.midline_words[None], gains)


def read_model(path: Path, bits: int) -> FerriteModel:
    document = json_document(
        path, _MAX_BYTES, kind="ferrite model", command="fit", key="radii", latest=FORMAT
    )
    try:
        model = FerriteModel.model_validate(document)
    except ValidationError as failure:
        first = failure.errors()[0]
        key, why = "".join(f"{part}: " for part in first["loc"][:1]), first["msg"].lower()
        raise InputError(f"{path}: {key}{why.removeprefix('value error, ')}. {_AGAIN}") from None
    if model.bits not in (None, bits):
        raise InputError(
            f"{path}: is for codes of {model.bits} bits, and shifter.bits is {bits}. {_AGAIN}"
        )
    return model


def write_model(path: Path, model: FerriteModel) -> None:
    lines = (
        f' "{key}": {json.dumps(value, ensure_ascii=False, allow_nan=False)}'
        for key, value in model.model_dump().items()
    )
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _or_zero(values: list[float]) -> Floats:
    return np.array(values or [0.0])


def _resampled(values: list[float], places: np.ndarray) -> Floats:
    return np.asarray(np.interp(places, np.linspace(0, 1, len(values)), values))


def _span(known: list[float]) -> str:
    return f"only {known[0]:.6g}" if known[0] == known[1] else f"{known[0]:.6g} to {known[1]:.6g}"
