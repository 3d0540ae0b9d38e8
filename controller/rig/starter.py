"""A small, commented rig to start from, for `beamsteer rig --new`."""

import json
import math
import re
import shlex
import tempfile
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.frames import ground_angles, to_ground
from controller.errors import InputError
from controller.rig.loader import load_rig
from controller.rig.rig import Rig
from controller.rig.schema import FILE_NAME, rig_schema, without_links
from firmware_proto.addresses import is_local

# The keys of a new rig, and the option that sets each.
_KEYS = {
    "array.nx": "--size",
    "array.ny": "--size",
    "array.frequency_hz": "--frequency",
    "array.spacing_wavelengths": "--spacing",
    "array.lattice": "--lattice",
    "array.taper": None,
    "mount.tilt_deg": "--tilt",
    "mount.facing_deg": None,
    "feed.kind": "--feed",
    "shifter.bits": "--bits",
    "shifter.sense": None,
    "steering.rounding": None,
    "verify.phase_tolerance_deg": None,
    "link.url": "--link",
}
# For keys that have no default of their own.
_USUAL = {
    "array.nx": 8,
    "array.ny": 8,
    "array.frequency_hz": 10e9,
    "array.spacing_wavelengths": 0.5,
    "link.url": "sim",
}
_SCAN_DEG = 20  # of the beam to try
_WIDTH = 100


def starter_rig(given: Mapping[str, Any], file_name: str | None = None) -> str:
    """The text of a rig that loads. `given` maps keys to values, with None for the usual one.

    A rig that has a `file_name` points at the schema beside it.
    """
    schema = rig_schema(without_links)
    described = {
        f"{table}.{name}": schema["properties"][table]["properties"][name]
        for table, name in (key.split(".") for key in _KEYS)
    }
    values = {key: each.get("default") for key, each in described.items()} | _USUAL
    values |= {key: value for key, value in given.items() if value is not None}
    body = "\n".join(_tables(values, described)) + "\n"
    return "\n".join([*_opening(_loaded(body), file_name), "", body])


def _tables(values: Mapping[str, Any], described: Mapping[str, Any]) -> Iterator[str]:
    yield "format = 1"
    last = None
    for key, about in described.items():
        table, name = key.split(".")
        if table != last:
            yield f"\n[{(last := table)}]"
        choices = about.get("anyOf", [about])[0].get("enum", ())
        listed = f" Choices: {', '.join(choices)}." if choices else ""
        yield from _comment(about["description"].replace("`", "") + listed)
        yield f"{name} = {_as_toml(key, values[key])}"


def _as_toml(key: str, value: Any) -> str:
    if isinstance(value, str):
        if not value.isprintable():
            raise InputError(f"{_KEYS[key]}: {value!r} holds a character that cannot be printed.")
        return json.dumps(value, ensure_ascii=False)
    if key.endswith("_hz") and 1e6 <= value < math.inf:
        power = 9 if value >= 1e9 else 6
        return f"{value / 10**power:.15g}e{power}" if value < 1e16 else repr(value)
    return repr(value)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _loaded(text: str) -> Rig:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "new.toml")
        path.write_text(text, encoding="utf-8")
        try:
            return load_rig(path)
        except InputError as error:
            raise InputError(_by_option(str(error).replace(str(path), ""))) from None


def _by_option(complaints: str) -> str:
    """The loader's first complaint, about the option and not about a file that nobody has seen."""
    found = re.match(r"(?:, line \d+)?: ([\w.]+): (.*)", complaints)
    key, advice = (found[1], found[2]) if found else ("", complaints)
    if key == "array":  # Its keys do not fit together.
        word = next((word for word in ("spacing", "lattice") if word in advice), "nx")
        key = next(each for each in _KEYS if word in each)
    option = _KEYS.get(key) or "--new"
    advice = advice.replace("spacing_wavelengths", option)
    return f"{option} {advice}" if advice.startswith("is ") else f"{option}: {advice}"


def _opening(rig: Rig, file_name: str | None) -> Iterator[str]:
    array, url = rig.settings.array, rig.settings.link.url or "sim"
    if file_name:
        yield f"#:schema ./{FILE_NAME}"
    name = shlex.quote(file_name) if file_name and file_name.isprintable() else "mine.toml"
    yield f"# An array of {array.nx} x {array.ny} elements, at {array.frequency_hz / 1e9:g} GHz."
    yield "#" if file_name else f"# Save this as {name}.\n#"
    which = f"--rig {name}" + (" --link sim" if url != "sim" else "")
    az_deg, el_deg = _direction_to_try(rig)
    yield f"# Try: beamsteer steer {az_deg} {el_deg} {which}"
    yield f"#      beamsteer console {which}"
    yield f"#      beamsteer design --rig {name}"
    yield "#"
    yield from _comment(
        "The first command sets a beam at that azimuth and elevation on simulated hardware, and "
        "checks where it went. The second opens a live page, and the third predicts the beamwidth "
        'and the lobes. If the beam fails, try more bits, or rounding = "pointing". The page '
        "rig.md of the manual lists every key."
    )
    if url != "sim":
        keys = "" if is_local(url) else " It is on another computer, so it needs --curve-keys too."
        yield from _comment(f"Leave out --link sim to drive the device under [link].{keys}")


def _direction_to_try(rig: Rig) -> tuple[int, int]:
    """A little off the normal along both axes: up the slope, and to the right."""
    scan = math.radians(_SCAN_DEG)
    aside = -math.sin(scan) / math.sqrt(2)
    az_deg, el_deg = ground_angles(to_ground(rig.mount, np.array([aside, aside, math.cos(scan)])))
    return round(float(az_deg)), round(float(el_deg))
