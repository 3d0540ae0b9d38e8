"""Holds the manual's reference pages against the code."""

import json
import re
from importlib import import_module

import pytest
from pydantic import BaseModel

from controller.cli import beamsteer
from controller.report.wording import ADVICE
from controller.rig.complaints import known_keys
from controller.rig.loader import RigFile
from controller.verify.result import COLUMNS
from tests.support.commands import ROOT

# Tables that have a page of their own.
ELSEWHERE = {
    "link.text": "text-devices",
    "boards.text": "text-devices",
    "sim.wire": "links",
    **{f"firmware.{part}": "firmware" for part in ("shifter", "attenuator", "delay")},
    "sim.shifter": "models",
    "sim.errors": "models",
}
KEYS = {".".join(key) for key in known_keys(RigFile)}


def page(name):
    return re.sub(r"```.*?```", "", (ROOT / f"docs/{name}.md").read_text(), flags=re.S)


def named_in(name):
    return {
        word
        for code in re.findall(r"`([^`]+)`", page(name))
        for word in re.findall(r"[\w.-]+", code)
    }


def rig_rows():
    for keys, default in re.findall(r"^\| (`(?:format|\w+\.)[^|]*) \|([^|]*)\|", page("rig"), re.M):
        yield re.findall(r"`([^`]+)`", keys), default.strip()


def test_every_rig_key_is_documented():
    listed = {key for keys, _ in rig_rows() for key in keys}
    for key in KEYS - listed - {"sim.shifter.latching.model"}:
        table = next((table for table in ELSEWHERE if key.startswith(table + ".")), None)
        if table:
            assert key.rpartition(".")[2] in named_in(ELSEWHERE[table]) | {"model"}, key
        else:
            assert any(other.startswith(key + ".") for other in KEYS), key


def test_every_documented_rig_key_exists():
    assert {key for keys, _ in rig_rows() for key in keys} - KEYS == {"sim.shifter.model"}


def test_documented_defaults_are_the_codes():
    array = {"nx": 2, "ny": 2, "frequency_hz": 1e9, "spacing_wavelengths": 0.5}
    settings, checked = RigFile.model_validate({"array": array}), 0
    for keys, default in rig_rows():
        try:
            stated = json.loads(default.strip("`").replace("−", "-"))
        except json.JSONDecodeError:
            continue
        for key in keys:
            value = settings
            for part in key.split("."):
                value = getattr(value, part) if isinstance(value, BaseModel) else stated
            assert value == stated or key == "link.url", key
            checked += 1
    assert checked > 30


def test_every_column_and_flag_is_documented():
    assert {*COLUMNS, *ADVICE} <= named_in("results")


def test_every_command_is_documented():
    assert set(beamsteer.commands) <= named_in("commands")


@pytest.mark.parametrize("package", ["controller", "hwsim", "firmware_proto"])
def test_every_public_name_is_documented_and_can_be_imported(package):
    module = import_module(package)
    assert set(module.__all__) <= named_in("python")
    assert all(getattr(module, name) for name in module.__all__)
