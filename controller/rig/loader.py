"""From a rig file to a Rig."""

import copy
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from controller.antenna.frames import ground_vector, to_array
from controller.errors import InputError
from controller.files.shipped import locate
from controller.files.text import open_text
from controller.rig.complaints import Key, explain, line_of
from controller.rig.origin import Origin
from controller.rig.overrides import apply_overrides
from controller.rig.rig import Rig
from controller.rig.section import optional_section
from controller.rig.settings import FORMAT, Settings
from hwsim.measured import MeasuredModel, StateTable
from hwsim.spec import BankSpec, SimSettings

_MAX_BYTES = 8 << 20
_MAX_COMPLAINTS = 5


class RigFile(Settings):
    sim: SimSettings = optional_section()


def load_rig(rig: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Rig:
    """Read a TOML file or a shipped rig. `overrides` maps keys like "feed.kind" to values."""
    path = locate(rig, ".toml", "rig")
    with open_text(path, _MAX_BYTES) as file:
        text = file.read()
    overrides = overrides or {}
    document = _parse(path, text)
    apply_overrides(document, overrides)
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
        loaded.sources += loaded.faces[-1].sources[1:]
    return loaded


def _build(origin: Origin, text: str, face_name: str | None = None) -> Rig:
    try:
        settings = RigFile.model_validate(origin.document)
    except ValidationError as failure:
        raise _refusal(origin, text, explain(failure, RigFile)) from None
    if faults := list(_clashes(settings)):
        raise _refusal(origin, text, faults)
    rig = Rig(settings, origin, face_name)
    rig.bank_spec = _bank_spec_of(rig, settings.sim)
    if settings.safe.beam_deg and not settings.faces:
        try:
            rig.codes(*settings.safe.beam_deg)
        except InputError as error:
            raise _refusal(origin, text, [(("safe", "beam_deg"), str(error).rstrip("."))]) from None
    return rig


def _bank_spec_of(rig: Rig, sim: SimSettings) -> BankSpec:
    """The simulated bank that the rig describes."""
    encoder, probe = rig.encoder, sim.probe
    if sim.wiring is None:
        sim = sim.model_copy(update={"wiring": rig.settings.wiring.channels})
    states = None
    if isinstance(sim.shifter, MeasuredModel):
        how = sim.shifter.table_columns, sim.shifter.table_select
        table = rig.read_table("sim.shifter.table", *how) if sim.shifter.table else rig.table
        assert table is not None
        states = StateTable(table.delay_deg, table.loss_db)
    toward = np.array([0.0, 0.0, 1.0])
    if probe.direction_deg:
        toward = to_array(rig.mount, ground_vector(*probe.direction_deg))
    x, y = (
        weights * np.exp(1j * psi * np.arange(len(weights)))
        for weights, psi in zip(rig.aperture.tapers, rig.aperture.psi(toward), strict=True)
    )
    return BankSpec(
        *rig.shape,
        encoder.bits,
        rig.feed.kind,
        encoder.sense,
        sim,
        states,
        (x, y),
        rig.settings.array.frequency_hz,
        rig.settings.feed.line_wavelengths,
    )


def _clashes(settings: RigFile) -> Iterator[tuple[Key, str]]:
    """Keys that are each fine, and do not fit together."""
    bank = BankSpec(settings.array.nx, settings.array.ny, settings.shifter.bits)
    count = bank.nx * bank.ny
    maps = {
        ("wiring", "channels"): settings.wiring.channels,
        ("sim", "wiring"): settings.sim.wiring,
    }
    for key, channels in maps.items():
        if channels is not None and sorted(channels) != list(range(count)):
            yield key, f"list each of 0 to {count - 1} once, even if the device counts from 1"
    if settings.safe.watchdog_s and settings.link.text is not None:
        yield ("safe", "watchdog_s"), "a text device has no watchdog. Remove the key"
    shifter = settings.sim.shifter
    if isinstance(shifter, MeasuredModel) and not (shifter.table or settings.shifter.table):
        yield ("sim", "shifter", "model"), "needs a table, here or under [shifter]"
    if settings.shifter.approach != "direct" and settings.steering.keep_out:
        yield (
            ("shifter", "approach"),
            "radiates another beam before each, so it cannot honour steering.keep_out",
        )
    if settings.steering.closed_loop and settings.verify.readback_every != 1:
        yield ("verify", "readback_every"), "must be 1 with steering.closed_loop"
    for place, face in enumerate(settings.faces):
        if "steering.dwell_s" in face.overrides:
            yield ("faces", place, "overrides"), "faces share one steering.dwell_s. Set it above"
    names = [face.name for face in settings.faces]
    if len(set(names)) < len(names):
        yield ("faces",), "two faces have one name. Give each its own"
    if readback_hz := settings.verify.frequency_hz:
        if not 0.5 <= readback_hz / settings.array.frequency_hz <= 2:
            yield (
                ("verify", "frequency_hz"),
                "is in hertz, as in 9.4e9, and from half to twice the design's",
            )
        if settings.steering.closed_loop and readback_hz != settings.array.frequency_hz:
            yield (
                ("verify", "frequency_hz"),
                "cannot go with steering.closed_loop, which needs phases at the design frequency",
            )
    for place, error in enumerate(settings.sim.errors):
        if error.kind == "thermal" and isinstance(shifter, MeasuredModel):
            yield (
                ("sim", "errors", place),
                "a measured table holds one temperature, so thermal would change nothing. "
                "Use a ferrite model, or a gain or drift error",
            )
        try:
            error.check(bank.layout)
        except ValueError as fault:
            yield ("sim", "errors", place), str(fault)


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
