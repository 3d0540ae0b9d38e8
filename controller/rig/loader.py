"""From a rig file to a Rig."""

import copy
import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.errors import InputError
from controller.files.shipped import locate
from controller.files.text import open_text
from controller.rig.clashes import check_array, clashes
from controller.rig.complaints import Key, Misfit, explain, line_of
from controller.rig.origin import Origin
from controller.rig.overrides import apply_overrides, flattened
from controller.rig.rig import Rig
from controller.rig.settings import FORMAT, FaceSettings
from controller.rig.simulated import RigFile, bank_spec_of, simulation_clashes

_MAX_BYTES = 8 << 20
_MAX_COMPLAINTS = 5


def load_rig(rig: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Rig:
    """Read a TOML file or a shipped rig. `overrides` maps keys like "feed.kind" to values."""
    overrides = overrides or {}
    path, text, document = _document(rig, overrides)
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: format = {version} needs a later beamsteer; this reads {FORMAT}."
        )
    origin = Origin(path, document, frozenset(overrides))
    loaded = _build(origin, text)
    if (
        loaded.settings.faces
        and loaded.settings.shifter.calibration
        and "shifter.calibration" not in overrides
    ):
        advice = "belongs to one bank. Give it as calibration under that face"
        raise _refusal(origin, text, [(("shifter", "calibration"), advice)])
    for place, face in enumerate(loaded.settings.faces):
        own = copy.deepcopy({key: table for key, table in document.items() if key != "faces"})
        # Each face is other hardware, so it draws other random errors. The user has the last word.
        seed = {"sim.seed": own.get("sim", {}).get("seed", 0) + place}
        shared = {
            key: value
            for key, value in overrides.items()
            if not key.startswith(("faces", "sim.seed"))
        }
        try:
            apply_overrides(own, seed | face.changes() | shared)
            loaded.faces.append(_build(origin._replace(document=own), text, face.name))
        except InputError as error:
            raise InputError(f"In the face {face.name}: {error}") from None
        _warn_of_lost_keys(origin, face, own)
    return loaded


def with_nulls(
    rig: str, overrides: dict[str, Any], nulls: Iterable[tuple[float, float]]
) -> dict[str, Any]:
    """Overrides that add those nulls to any that the rig has."""
    steering = _document(rig, overrides)[2].get("steering")
    own = steering.get("nulls") if isinstance(steering, dict) else None
    added = [{"az_deg": az_deg, "el_deg": el_deg} for az_deg, el_deg in nulls]
    others = {key: each for key, each in overrides.items() if not key.startswith("steering.nulls")}
    return others | {"steering.nulls": (own if isinstance(own, list) else []) + added}


def variant_of(
    rig: Rig,
    changes: Mapping[str, Any],
    without: Iterable[str] = (),
    by_face: Mapping[str | None, Mapping[str, Any]] | None = None,
) -> Rig:
    """With some keys left out and some changed, in every face; and more changed in some faces."""
    document, without, by_face = copy.deepcopy(rig.document), tuple(without), by_face or {}
    for table, _, name in (key.partition(".") for key in without):
        document.get(table, {}).pop(name, None)
    own = {**changes, **({} if rig.faces else by_face.get(rig.face_name, {}))}
    apply_overrides(document, own)
    for face in document.get("faces", ()):
        if more := by_face.get(face["name"]):
            face["overrides"] = face.get("overrides", {}) | dict(more)
    origin = Origin(rig.path, document, rig.origin.overridden | frozenset(own))
    other = _build(origin, "", rig.face_name)
    other.faces = [variant_of(face, changes, without, by_face) for face in rig.faces]
    return other


def _document(
    rig: str | os.PathLike[str], overrides: Mapping[str, Any]
) -> tuple[Path, str, dict[str, Any]]:
    path = locate(rig, ".toml", "rig")
    with open_text(path, _MAX_BYTES) as file:
        text = file.read()
    document = _parse(path, text)
    apply_overrides(document, overrides)
    return path, text, document


def _build(origin: Origin, text: str, face_name: str | None = None) -> Rig:
    try:
        settings = RigFile.model_validate(origin.document)
    except ValidationError as failure:
        raise _refusal(origin, text, explain(failure, RigFile)) from None
    if faults := [*clashes(settings), *simulation_clashes(settings)]:
        raise _refusal(origin, text, faults)
    try:
        rig = Rig(settings, origin, face_name)
        check_array(rig)
        rig.bank_spec = bank_spec_of(rig, settings.sim)
    except Misfit as misfit:
        raise _refusal(origin, text, [misfit.fault]) from None
    if settings.safe.beam_deg and not settings.faces:
        try:
            rig.safe_beam()
        except InputError as error:
            raise _refusal(origin, text, [(("safe", "beam_deg"), str(error).rstrip("."))]) from None
    return rig


def _warn_of_lost_keys(origin: Origin, face: FaceSettings, own: dict[str, Any]) -> None:
    """TOML reads a dotted key with no quotes as a table, which replaces the rig's whole table."""
    kept = dict(flattened(own))
    lost = [
        key
        for key, _ in flattened(origin.document)
        if key not in kept and face.overrides.get(key.partition(".")[0])
    ]
    if lost:
        warnings.warn(
            f"{origin.path}: the face {face.name} loses {', '.join(lost)}, because its overrides "
            "replace a whole table. To change one key and keep the rest, put the dotted key in "
            'quotes, as in overrides = { "shifter.bits" = 5 }.',
            stacklevel=1,
        )


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\u00a0", " ").rstrip("\x1a\0"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = "Write key = value, with text in quotes and a point in decimals"
        if any(quote in text for quote in "“”‘’"):
            fix = 'Replace curly quotes with straight ones (")'
        raise InputError(f"{path}: not valid TOML: {error}. {fix}.") from None


def _refusal(origin: Origin, text: str, faults: Iterable[tuple[Key, str]]) -> InputError:
    path, overrides = origin.path, origin.overridden
    lines = []
    for key, advice in faults:
        if len(key) == 3 and str(key[1]).startswith("spacing_"):
            key = key[:2]
        dotted = ".".join(map(str, key))
        if any(
            f"{dotted}.".startswith(f"{name}.") or name.startswith(f"{dotted}.")
            for name in overrides
        ):
            where = f"{path}, as overridden"
        else:
            line = line_of(key, text)
            where = f"{path}, line {line}" if line else str(path)
        lines.append(f"{where}: {dotted or 'rig'}: {advice}{'' if advice[-1] == '?' else '.'}")
    return InputError("\n".join(list(dict.fromkeys(lines))[:_MAX_COMPLAINTS]))
