import copy
import json
import re
import tomllib

import pytest
from jsonschema import Draft7Validator
from pydantic import ValidationError

from controller.rig.complaints import known_keys
from controller.rig.overrides import apply_overrides
from controller.rig.schema import TWINS, meanings, rig_schema, schema_text
from controller.rig.simulated import RigFile
from tests.support.commands import ROOT

SCHEMA = json.loads(schema_text())
VALIDATOR = Draft7Validator(SCHEMA)
SMALL = {"array": {"nx": 4, "ny": 4, "frequency_hz": 1e9, "spacing_wavelengths": 0.5}}
FILES = [
    *ROOT.glob("config/*.toml"),
    *ROOT.glob("tests/reference/**/*.toml"),
    *ROOT.glob("tests/samples/**/rig*.toml"),
]


def faults(document):
    return [fault.message for fault in VALIDATOR.iter_errors(document)]


def small_with(keys):
    document = copy.deepcopy(SMALL)
    apply_overrides(document, keys)
    return document


def described(schema, key=()):
    """Each key with its schema, named as `known_keys` names it."""
    for rule in schema.get("allOf", ()):
        (tag,) = rule["if"]["properties"].values()
        yield from described(rule["then"], (*key, tag["const"]))
    for form in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
        yield from described(form, key)
    for name, own in {} if "allOf" in schema else schema.get("properties", {}).items():
        yield (*key, name), own
        yield from described(own, (*key, name))


def test_it_is_plain_draft_7():
    Draft7Validator.check_schema(SCHEMA)
    assert not re.search(r'"(title|null|discriminator|\$ref)"|: null', schema_text())


def test_the_published_copy_is_up_to_date():
    published = (ROOT / "docs/rig.schema.json").read_text()
    assert published == schema_text(), "run: beamsteer rig --schema --out docs/rig.schema.json"


def test_it_has_just_the_models_keys_and_each_has_a_description():
    found = dict(described(SCHEMA))
    assert set(found) == set(known_keys(RigFile))
    assert all(schema["description"] for schema in found.values())
    for table in ("shifter", "errors"):
        own = SCHEMA["properties"]["sim"]["properties"][table]
        assert all(each["description"] for each in own.get("items", own)["properties"].values())


def test_each_meaning_is_used_and_is_one_or_two_sentences_with_links_that_lead_somewhere():
    used = set()
    rig_schema(lambda meaning: used.add(meaning) or meaning)
    assert used == set(meanings().values())
    for key, meaning in meanings().items():
        assert meaning.endswith("."), key
        assert len(re.findall(r"\. ", meaning)) <= 1, key
        for page in re.findall(r"\]\((.*?)\)", meaning):
            assert (ROOT / "docs" / page).is_file(), key


def test_twins_have_the_same_keys():
    keys = [".".join(key) for key in known_keys(RigFile)]
    for pair in TWINS.items():
        one, other = ({k.removeprefix(t) for k in keys if k.startswith(f"{t}.")} for t in pair)
        assert one == other


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_stored_rig_is_valid(path):
    assert not faults(tomllib.loads(path.read_text(encoding="utf-8")))


def test_every_rig_and_part_of_a_rig_in_the_manual_is_valid():
    whole = 0
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for text in re.findall(r"^```toml\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            document = tomllib.loads(text)
            if "frequency_hz" in document.get("array", ()):
                whole += 1
                assert not faults(document), page.name
            elif document.keys() <= SCHEMA["properties"].keys():
                array = SMALL["array"] | document.get("array", {})
                assert not faults(document | {"array": array}), page.name
    assert whole >= 5


LINES = {"delay_bits": 4, "delay_step_s": 1e-10}


@pytest.mark.parametrize(
    "keys",
    [
        {"array.spacing_wavelengths": 1},
        {"array.spacing_m": [0.1, 0.2]},
        {"array.taper": "taylor"},
        {"array.taper": [1, 0.5, 0]},
        {"array.element": "dipole"},
        {"array.element": "cut.csv"},
        {"array.element_patterns": "folder"},
        {"array.element_patterns": ["a.ffd", "b.ffd"]},
        {"subarrays": {"size": 2, **LINES}},
        {"subarrays": {"size": [2, 4], **LINES}},
        {"sim.shifter": {}},
        {"sim.shifter.span_per_c": 0.001},
        {"sim.shifter": {"model": "reggia-spencer", "deg_per_c": 1}},
        {"sim.errors": [{"kind": "dead", "elements": [3, [1, 2], [4]]}]},
        {"sim.errors": [{"kind": "offset", "size_deg": -1, "from_s": 2}]},
        {"firmware.shifter": "PE44820"},
        {"firmware.attenuator": {"part": "pe43711", "pins": [2, 19]}},
        {"firmware.delay.fields": [{"of": "code", "bits": 4}]},
        {"link.adar1000.chips.A": [0, 1, -1, 2]},
        {"boards": [{"rows": [0, 1], "text": {"set": "{code}"}}]},
        {"faces": [{"name": "Süd 1", "overrides": {"wiring.channels": [1, 0]}}]},
    ],
    ids=str,
)
def test_each_way_to_write_a_key_is_valid(keys):
    RigFile.model_validate(document := small_with(keys))
    assert not faults(document)


@pytest.mark.parametrize(
    "keys",
    [
        # Misspelt, or out of place
        {"aray.nx": 2},
        {"array.frequncy_hz": 1e9},
        {"link.text": {"set": "{code}", "comit": "GO"}},
        {"sim.shifter.deg_per_c": 1},
        {"sim.shifter": {"model": "ideal", "hysteresis_deg": 1}},
        {"sim.errors": [{"kind": "gain", "fraction": 0.1, "size_deg": 1}]},
        {"firmware.shifter": {"part": "pe44820", "pin": [2]}},
        # Missing
        {"array": {"nx": 2, "ny": 2, "spacing_m": 0.1}},
        {"attenuator.step_db": 0.5},
        {"sim.errors": [{"size_deg": 1}]},
        {"sim.errors": [{"kind": "offset"}]},
        {"firmware.shifter.latch": "own"},
        # Of the wrong type
        {"array.nx": "4"},
        {"array.nx": 4.5},
        {"array.spacing_wavelengths": [0.5]},
        {"array.spacing_wavelengths": [0.5, 0.5, 0.5]},
        {"array.element_patterns": []},
        {"subarrays": {"size": 1.5, **LINES}},
        {"steering.closed_loop": 1},
        {"steering.nulls": {"az_deg": 0, "el_deg": 0}},
        {"sim.errors": [{"kind": "dead", "elements": [[1, 2, 3]]}]},
        # No choice
        {"format": 2},
        {"feed.kind": "serial"},
        {"array.taper": "tailor"},
        {"array.element": "cosin"},
        {"link.framing": "9N1"},
        {"sim.shifter.model": "perfect"},
        {"sim.errors": [{"kind": "wobble"}]},
        {"firmware.delay": "pe0"},
        {"faces": [{"name": "a/b"}]},
        # Out of range
        {"shifter.bits": 17},
        {"array.frequency_hz": 0},
        {"array.spacing_wavelengths": [0.5, -1]},
        {"array.taper": [1, -3]},
        {"sim.wire.lose_rate": 2},
        {"sim.shifter.saturation_deg": 100},
        {"sim.errors": [{"kind": "random", "size_deg": -1}]},
        {"link.adar1000.chips.A": [0, 1, 2]},
        {"firmware.attenuator": {"part": "pe43711", "pins": [10]}},
    ],
    ids=str,
)
def test_a_mistake_that_the_model_refuses_is_invalid(keys):
    with pytest.raises(ValidationError):
        RigFile.model_validate(document := small_with(keys))
    assert faults(document)


def test_a_fault_in_a_variant_is_reported_at_its_key():
    document = small_with({"sim.errors": [{"kind": "gain", "fraction": 2}]})
    (fault,) = VALIDATOR.iter_errors(document)
    assert list(fault.path) == ["sim", "errors", 0, "fraction"]
