"""The calibration file: how a bank departs from its tables, or from its nominal values."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.errors import InputError
from controller.files.output import replacing
from controller.files.text import open_text
from controller.rig.arrangement import Arrangement
from controller.rig.section import Section
from controller.rig.settings import Settings
from controller.steering.attenuator import Attenuator
from controller.steering.response import MAX_ENTRIES, Response

FORMAT = 2
_MAX_BYTES = 256 << 20
_AGAIN = "Run beamsteer calibrate again."
_Degrees = list[Annotated[float, Field(ge=-1e6, le=1e6)]]
_Decibels = list[Annotated[float, Field(ge=-300, le=300)]]
_Counts = list[Annotated[int, Field(ge=0)]]


class Calibration(Section):
    """docs/calibration.md defines each key. An empty list stands for zeros."""

    format: Literal[1, 2]
    method: Literal["readback", "power"]
    made_for: dict[str, Any]
    gain: float = Field(0.0, ge=-1, le=1)
    knots: _Counts = Field(default_factory=list)
    curves_deg: list[_Degrees] = Field(default_factory=list)
    bits_deg: list[_Degrees] = Field(default_factory=list)
    offsets_deg: _Degrees = Field(default_factory=list)
    stuck: _Counts = Field(default_factory=list)
    dead: _Counts = Field(default_factory=list)
    # Format 2 adds these, for a rig with attenuators.
    levels_db: _Decibels = Field(default_factory=list)
    loss_knots: _Counts = Field(default_factory=list)
    losses_db: list[_Decibels] = Field(default_factory=list)
    attenuator_knots: _Counts = Field(default_factory=list)
    attenuator_losses_db: list[_Decibels] = Field(default_factory=list)
    attenuator_delays_deg: list[_Degrees] = Field(default_factory=list)


_AMPLITUDE_KEYS = set(
    list(Calibration.model_fields)[list(Calibration.model_fields).index("levels_db") :]
)


def made_for(
    settings: Settings,
    arrangement: Arrangement,
    table: Response | None,
    attenuator: Attenuator | None,
) -> dict[str, Any]:
    """All of a rig that a calibration depends on."""
    array, shifter, channels = settings.array, settings.shifter, settings.wiring.channels
    crossed = channels is not None and channels != sorted(channels)
    places = arrangement.positions and np.rint(arrangement.positions.wavelengths * 1e3 + 1e9)
    # A key that is at its default is left out, as it is in a file of format 1.
    others = {
        "array.lattice": array.lattice != "rectangular" and array.lattice,
        "array.outline": array.outline != "full" and array.outline,
        "array.positions": places is not None and _digest(places),
        "attenuator": attenuator is not None and _digest(np.rint(attenuator.fields * 1e6)),
    }
    return {
        "array.nx": array.nx,
        "array.ny": array.ny,
        "array.frequency_hz": array.frequency_hz,
        "array.spacing_wavelengths": None
        if array.positions
        else [round(each, 6) for each in array.spacing],
        "feed.kind": settings.feed.kind,
        "shifter.bits": shifter.bits,
        "shifter.sense": shifter.sense,
        "shifter.approach": shifter.approach,
        # To 2**-16 turn, so that the last digit of an arctangent does not matter.
        "shifter.table": _digest((table.delays + (1 << 15)) >> 16) if table else None,
        "wiring.channels": _digest(channels) if crossed else None,
    } | {key: value for key, value in others.items() if value}


def _digest(values: Any) -> str:
    return "sha256:" + hashlib.sha256(np.asarray(values, "<u4").tobytes()).hexdigest()[:16]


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
    found: Calibration, settings: Settings, table: Response | None, count: int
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
        extra += _between(codes, found.knots, np.radians(curves))
    if bits.size:
        extra += np.radians(bits) @ (codes >> np.arange(bits.shape[1])[:, None] & 1)
    delays = base.delays[:, codes] + to_words(extra)
    delays[found.stuck] = 0
    gains = None if base.gains is None else np.ascontiguousarray(base.gains[:, codes])
    if found.losses_db:
        fields = 10 ** (-_between(codes, found.loss_knots, found.losses_db) / 20)
        gains = (fields if gains is None else fields * gains).astype(np.float32)
    if found.dead:
        alive = np.ones((count, len(codes)), np.float32)
        alive[found.dead] = 0
        gains = alive if gains is None else alive * gains
    offsets = to_words(np.radians(offsets_deg)) if offsets_deg.any() else None
    return Response(np.ascontiguousarray(delays), gains, offsets, stride)


def attenuator_of(found: Calibration, nominal: Attenuator) -> Attenuator:
    codes, fields, delays = np.arange(nominal.states), nominal.fields, nominal.delays
    if found.attenuator_losses_db:
        extra_db = _between(codes, found.attenuator_knots, found.attenuator_losses_db)
        fields = fields * 10 ** (-extra_db / 20)
    if found.attenuator_delays_deg:
        extra_deg = _between(codes, found.attenuator_knots, found.attenuator_delays_deg)
        delays = to_words(np.radians(extra_deg)) + (np.uint32(0) if delays is None else delays)
    levels = 10 ** (np.array(found.levels_db) / 20) if found.levels_db else None
    return replace(nominal, fields=fields, delays=delays, levels=levels)


def _between(codes: Any, knots: list[int], rows: Any) -> Floats:
    return np.array([np.interp(codes, knots, row) for row in rows])


def write_calibration(path: Path, found: Calibration) -> None:
    keys = found.model_dump(exclude=_AMPLITUDE_KEYS if found.format == 1 else None)
    lines = (
        f' "{key}": {json.dumps(value, separators=(",", ":"), allow_nan=False)}'
        for key, value in keys.items()
    )
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_calibration(
    path: Path, rig: dict[str, Any], count: int, states: int, attenuator_states: int
) -> Calibration:
    """`rig` is what it must have been `made_for`."""
    found = _parse(path)
    differences = [
        f"{key} is {_shown(found.made_for.get(key))} in the file and "
        f"{_shown(rig.get(key))} in the rig"
        for key in rig | found.made_for
        if found.made_for.get(key) != rig.get(key)
    ]
    if differences:
        raise InputError(f"{path}: was made for another rig: {'; '.join(differences)}. {_AGAIN}")

    def rising(knots: list[int], states: int, *curves: list[list[float]]) -> bool:
        ends = knots[:1] + knots[-1:] == [0, states - 1]
        return (ends and knots == sorted(set(knots))) or not (knots or any(curves))

    def filled(knots: list[int], curves: list[list[float]]) -> bool:
        return len(curves) in (0, 1, count) and all(len(row) == len(knots) for row in curves)

    bits, steps = found.bits_deg, found.attenuator_knots
    losses, delays = found.attenuator_losses_db, found.attenuator_delays_deg
    fits = {
        "knots": rising(found.knots, states, found.curves_deg),
        "curves_deg": filled(found.knots, found.curves_deg),
        "bits_deg": len(bits) in (0, 1, count)
        and all(len(row) == len(bits[0]) <= rig["shifter.bits"] for row in bits),
        "offsets_deg": len(found.offsets_deg) in (0, count),
        "stuck": max(found.stuck, default=0) < count,
        "dead": max(found.dead, default=0) < count and len(set(found.dead)) < count,
        "levels_db": len(found.levels_db) in (0, count),
        "loss_knots": rising(found.loss_knots, states, found.losses_db),
        "losses_db": filled(found.loss_knots, found.losses_db),
        "attenuator_knots": rising(steps, attenuator_states, losses, delays),
        "attenuator_losses_db": filled(steps, losses),
        "attenuator_delays_deg": filled(steps, delays),
    }
    for key in (key for key, fit in fits.items() if not fit):
        raise InputError(f"{path}: {key} does not fit {count} shifters of {states} codes. {_AGAIN}")
    return found


def _parse(path: Path) -> Calibration:
    with open_text(path, _MAX_BYTES) as file:
        text = file.read().replace("\u00a0", " ").rstrip("\x1a\0")
    try:
        document = json.loads(text, object_pairs_hook=_once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a calibration's JSON: {error}. {_AGAIN}") from None
    if not isinstance(document, dict) or "made_for" not in document:
        raise InputError(f"{path}: is no calibration. Give the --out of beamsteer calibrate.")
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise InputError(f"{path}: format {version} needs a later beamsteer; this reads {FORMAT}.")
    try:
        return Calibration.model_validate(document)
    except ValidationError as failure:
        first = failure.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: {key}: {first['msg'].lower()}. {_AGAIN}") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table and table[key] != value:
            raise ValueError(f"{key} has two values")
        table[key] = value
    return table


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value)[:60]
