"""The calibration file: how a bank departs from its table, or from its nominal delays."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.errors import InputError
from controller.files.output import replacing
from controller.files.text import open_text
from controller.rig.section import Section
from controller.rig.settings import Settings
from controller.steering.response import MAX_ENTRIES, Response

FORMAT = 1
_MAX_BYTES = 256 << 20
_AGAIN = "Run beamsteer calibrate again."
_Degrees = list[Annotated[float, Field(ge=-1e6, le=1e6)]]
_Counts = list[Annotated[int, Field(ge=0)]]


class Calibration(Section):
    """docs/calibration.md defines each key. An empty list stands for zeros."""

    format: Literal[1]
    method: Literal["readback", "power"]
    made_for: dict[str, Any]
    gain: float = Field(0.0, ge=-1, le=1)
    knots: _Counts = Field(default_factory=list)
    curves_deg: list[_Degrees] = Field(default_factory=list)
    bits_deg: list[_Degrees] = Field(default_factory=list)
    offsets_deg: _Degrees = Field(default_factory=list)
    stuck: _Counts = Field(default_factory=list)
    dead: _Counts = Field(default_factory=list)


def made_for(settings: Settings, table: Response | None) -> dict[str, Any]:
    """All of a rig that a calibration depends on."""
    array, shifter, channels = settings.array, settings.shifter, settings.wiring.channels
    crossed = channels is not None and channels != sorted(channels)
    return {
        "array.nx": array.nx,
        "array.ny": array.ny,
        "array.frequency_hz": array.frequency_hz,
        "array.spacing_wavelengths": [round(spacing, 6) for spacing in array.spacing],
        "feed.kind": settings.feed.kind,
        "shifter.bits": shifter.bits,
        "shifter.sense": shifter.sense,
        "shifter.approach": shifter.approach,
        # To 2**-16 turn, so that the last digit of an arctangent does not matter.
        "shifter.table": _digest((table.delays + (1 << 15)) >> 16) if table else None,
        "wiring.channels": _digest(channels) if crossed else None,
    }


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


def response_of(found: Calibration, settings: Settings, table: Response | None) -> Response | None:
    count, base = settings.array.nx * settings.array.ny, uncalibrated(settings, table)
    curves, bits, offsets_deg = map(np.array, (found.curves_deg, found.bits_deg, found.offsets_deg))
    faults = found.stuck + found.dead
    if not (found.gain or faults or curves.any() or bits.any() or offsets_deg.any()):
        return table
    rows = count if found.stuck else max(len(base.delays), len(curves), len(bits))
    stride = 1
    while (count if found.dead else rows) * (base.states // stride) > MAX_ENTRIES:
        stride *= 2
    codes = np.arange(base.states // stride) * stride
    extra = np.zeros((rows, len(codes)))
    if found.gain:
        extra += found.gain * travel(base, settings)[:, codes]
    if curves.size:
        extra += [np.interp(codes, found.knots, row) for row in np.radians(curves)]
    if bits.size:
        extra += np.radians(bits) @ (codes >> np.arange(bits.shape[1])[:, None] & 1)
    delays = base.delays[:, codes] + to_words(extra)
    delays[found.stuck] = 0
    gains = None if base.gains is None else np.ascontiguousarray(base.gains[:, codes])
    if found.dead:
        alive = np.ones((count, len(codes)), np.float32)
        alive[found.dead] = 0
        gains = alive if gains is None else alive * gains
    offsets = to_words(np.radians(offsets_deg)) if offsets_deg.any() else None
    return Response(np.ascontiguousarray(delays), gains, offsets, stride)


def write_calibration(path: Path, found: Calibration) -> None:
    lines = (
        f' "{key}": {json.dumps(value, separators=(",", ":"), allow_nan=False)}'
        for key, value in found.model_dump().items()
    )
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_calibration(path: Path, settings: Settings, table: Response | None) -> Response | None:
    """What to steer by, given the rig's own measured `table`, if it has one."""
    found = _parse(path)
    differences = [
        f"{key} is {_shown(found.made_for.get(key))} in the file and {_shown(value)} in the rig"
        for key, value in made_for(settings, table).items()
        if found.made_for.get(key) != value
    ]
    if differences:
        raise InputError(f"{path}: was made for another rig: {'; '.join(differences)}. {_AGAIN}")
    count, states = settings.array.nx * settings.array.ny, uncalibrated(settings, table).states
    knots, curves, bits = found.knots, found.curves_deg, found.bits_deg
    rising = knots == sorted(set(knots)) and knots[:1] + knots[-1:] == [0, states - 1]
    fits = {
        "knots": rising or not (curves or knots),
        "curves_deg": len(curves) in (0, 1, count) and all(len(r) == len(knots) for r in curves),
        "bits_deg": len(bits) in (0, 1, count)
        and all(len(row) == len(bits[0]) <= settings.shifter.bits for row in bits),
        "offsets_deg": len(found.offsets_deg) in (0, count),
        "stuck": max(found.stuck, default=0) < count,
        "dead": max(found.dead, default=0) < count and len(set(found.dead)) < count,
    }
    for key in (key for key, fit in fits.items() if not fit):
        raise InputError(f"{path}: {key} does not fit {count} shifters of {states} codes. {_AGAIN}")
    return response_of(found, settings, table)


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
