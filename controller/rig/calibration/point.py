"""How a bank departs from its tables or nominal values, at one frequency and temperature."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.rig.section import Section
from controller.rig.settings import Settings
from controller.steering.attenuator import Attenuator
from controller.steering.response import MAX_ENTRIES, Response

Method = Literal["readback", "power", "file"]
_Degrees = list[Annotated[float, Field(ge=-1e6, le=1e6)]]
_Decibels = list[Annotated[float, Field(ge=-300, le=300)]]
_Counts = list[Annotated[int, Field(ge=0)]]


class Point(Section):
    """docs/calibration.md defines each key. An empty list stands for zeros."""

    method: Method
    made_utc: str | None = Field(None, max_length=40)
    frequency_hz: float = Field(gt=0)
    temperature_c: float | None = Field(None, ge=-273.15, le=1000)
    gain: float = Field(0.0, ge=-1, le=1)
    knots: _Counts = Field(default_factory=list)
    curves_deg: list[_Degrees] = Field(default_factory=list)
    bits_deg: list[_Degrees] = Field(default_factory=list)
    offsets_deg: _Degrees = Field(default_factory=list)
    stuck: _Counts = Field(default_factory=list)
    dead: _Counts = Field(default_factory=list)
    levels_db: _Decibels = Field(default_factory=list)
    loss_knots: _Counts = Field(default_factory=list)
    losses_db: list[_Decibels] = Field(default_factory=list)
    attenuator_knots: _Counts = Field(default_factory=list)
    attenuator_losses_db: list[_Decibels] = Field(default_factory=list)
    attenuator_delays_deg: list[_Degrees] = Field(default_factory=list)


def uncalibrated(settings: Settings, table: Response | None) -> Response:
    """The table or, with none, the nominal delay of each code."""
    if table is not None:
        return table
    bits = settings.shifter.bits
    words = (np.arange(1 << bits)[None] << 32 - bits).astype(np.uint32)
    return Response(words if settings.shifter.sense == "delay" else -words)


def travel(response: Response, settings: Settings) -> Floats:
    """Each state's delay from code 0, in radians, without wrapping."""
    steps = np.diff(response.delays, axis=1, prepend=response.delays[:, :1]).view(np.int32)
    half_turn = np.pi if settings.shifter.sense == "delay" else -np.pi
    return np.cumsum(np.where(steps == -(1 << 31), half_turn, steps * RADIANS_PER_WORD), axis=1)


def response_of(
    found: Point, settings: Settings, table: Response | None, count: int
) -> Response | None:
    base = uncalibrated(settings, table)
    curves, bits, offsets_deg = map(np.array, (found.curves_deg, found.bits_deg, found.offsets_deg))
    others = found.stuck or found.dead or found.losses_db
    if not (found.gain or others or curves.any() or bits.any() or offsets_deg.any()):
        return table
    rows = count if found.stuck else max(len(base.delays), len(curves), len(bits))
    stride = 1
    while (count if found.dead else max(rows, len(found.losses_db))) * (
        base.states // stride
    ) > MAX_ENTRIES:
        stride *= 2
    codes = np.arange(base.states // stride) * stride
    extra = np.zeros((rows, len(codes)))
    if found.gain:
        extra += found.gain * travel(base, settings)[:, codes]
    if curves.size:
        extra += between(codes, found.knots, np.radians(curves))
    if bits.size:
        extra += np.radians(bits) @ (codes >> np.arange(bits.shape[1])[:, None] & 1)
    delays = base.delays[:, codes] + to_words(extra)
    delays[found.stuck] = 0
    gains = None if base.gains is None else np.ascontiguousarray(base.gains[:, codes])
    if found.losses_db:
        fields = 10 ** (-between(codes, found.loss_knots, found.losses_db) / 20)
        gains = (fields if gains is None else fields * gains).astype(np.float32)
    if found.dead:
        alive = np.ones((count, len(codes)), np.float32)
        alive[found.dead] = 0
        gains = alive if gains is None else alive * gains
    offsets = to_words(np.radians(offsets_deg)) if offsets_deg.any() else None
    return Response(np.ascontiguousarray(delays), gains, offsets, stride)


def attenuator_of(found: Point, nominal: Attenuator) -> Attenuator:
    codes, fields, delays = np.arange(nominal.states), nominal.fields, nominal.delays
    if found.attenuator_losses_db:
        extra_db = between(codes, found.attenuator_knots, found.attenuator_losses_db)
        fields = fields * 10 ** (-extra_db / 20)
    if found.attenuator_delays_deg:
        extra_deg = between(codes, found.attenuator_knots, found.attenuator_delays_deg)
        delays = to_words(np.radians(extra_deg)) + (np.uint32(0) if delays is None else delays)
    levels = 10 ** (np.array(found.levels_db) / 20) if found.levels_db else None
    return replace(nominal, fields=fields, delays=delays, levels=levels)


def between(codes: Any, knots: list[int], rows: Any) -> Floats:
    return np.array([np.interp(codes, knots, row) for row in rows])
