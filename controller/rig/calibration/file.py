"""The calibration file. Its first point's keys stand at the top, where format 1 has them."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from controller.errors import InputError
from controller.files.output import replacing
from controller.files.text import json_document
from controller.rig.arrangement import Arrangement
from controller.rig.calibration.blend import Calibration
from controller.rig.calibration.point import Point
from controller.rig.settings import Settings
from controller.steering.attenuator import Attenuator
from controller.steering.response import Response

FORMAT = 2
_MAX_BYTES = 256 << 20
_AGAIN = "Run beamsteer calibrate again."


class _File(Point):
    format: Literal[1, 2]
    made_for: dict[str, Any]
    points: list[Point] = Field(default_factory=list)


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


def write_calibration(path: Path, rig: dict[str, Any], found: Calibration) -> None:
    first, *others = (point.model_dump() for point in found.points)
    keys = {"format": FORMAT, "made_for": rig, **first}
    lines = [f' "{key}": {_compact(value)}' for key, value in keys.items()]
    lines.append(' "points": [' + ",".join(f"\n  {_compact(point)}" for point in others) + "]")
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def read_calibration(
    path: Path, rig: dict[str, Any], count: int, states: int, attenuator_states: int
) -> Calibration:
    """`rig` is what it must have been `made_for`."""
    found = _parse(path, rig["array.frequency_hz"])
    differences = [
        f"{key} is {_shown(found.made_for.get(key))} in the file and "
        f"{_shown(rig.get(key))} in the rig"
        for key in rig | found.made_for
        if found.made_for.get(key) != rig.get(key)
    ]
    if differences:
        raise InputError(f"{path}: was made for another rig: {'; '.join(differences)}. {_AGAIN}")

    points = [Point(**{key: getattr(found, key) for key in Point.model_fields}), *found.points]
    for place, point in enumerate(points):
        if key := _misfit(point, rig["shifter.bits"], count, states, attenuator_states):
            key = f"points.{place - 1}.{key}" if place else key
            raise InputError(
                f"{path}: {key} does not fit {count} shifters of {states} codes. {_AGAIN}"
            )
    conditions = {(point.frequency_hz, point.temperature_c) for point in points}
    if len(conditions) < len(points) or len({each is None for _, each in conditions}) > 1:
        raise InputError(
            f"{path}: points: each needs its own frequency or temperature, and all or none must "
            f"state a temperature. {_AGAIN}"
        )
    return Calibration(points)


def _misfit(found: Point, phase_bits: int, count: int, states: int, attenuator_states: int) -> str:
    """The first key that has the wrong size, if any."""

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
        and all(len(row) == len(bits[0]) <= phase_bits for row in bits),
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
    return next((key for key, fit in fits.items() if not fit), "")


def _parse(path: Path, design_hz: float) -> _File:
    document = json_document(
        path, _MAX_BYTES, kind="calibration", command="calibrate", key="made_for", latest=FORMAT
    )
    try:
        return _File.model_validate({"frequency_hz": design_hz} | document)
    except ValidationError as failure:
        first = failure.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: {key}: {first['msg'].lower()}. {_AGAIN}") from None


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value)[:60]
