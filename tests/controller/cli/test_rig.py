import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from jsonschema import validate

from controller import load_rig
from controller.rig.schema import rig_schema

SCHEMA = Path("rig.schema.json")


def test_a_shipped_rig_is_copied_with_its_comments_and_never_over_a_file(cli):
    assert "level line" in cli("rig", "--json").json["rigs"]["bench-8"]
    assert cli("rig", "bench-8", "--out", "mine.toml").status == 0
    assert load_rig("mine.toml").settings == load_rig("bench-8").settings
    assert "# Try: beamsteer run bench-sweep --rig mine.toml" in Path("mine.toml").read_text()
    assert cli("rig", "large-100", "--out", "mine.toml").status == 2
    assert load_rig("mine.toml").shape == (1, 8)


def commands_in(name):
    lines = re.findall(r"^# (?:Try:)? +beamsteer (.*)", Path(name).read_text(), re.M)
    return {words[0]: words for words in map(shlex.split, lines)}


def test_a_new_rig_has_what_the_options_say(cli):
    options = "--size 4 6 --spacing 0.6 --bits 8 --feed hybrid --tilt -30 --lattice triangular"
    made = cli("rig", "--new", *options.split(), "--link", r"\\.\COM12", "--out", "mine.toml")
    assert made.status == 0
    rig = load_rig("mine.toml").settings
    assert (rig.array.nx, rig.array.ny, rig.array.spacing) == (4, 6, (0.6, 0.6))
    assert (rig.shifter.bits, rig.feed.kind, rig.mount.tilt_deg) == (8, "hybrid", -30)
    assert (rig.array.lattice, rig.link.url) == ("triangular", r"\\.\COM12")


@pytest.mark.parametrize(
    ("text", "hertz"),
    [("9.4e9", 9.4e9), ("9.4GHz", 9.4e9), ("433.92 mhz", 433.92e6), ("40kHz", 4e4), ("50Hz", 50)],
)
def test_a_frequency_may_have_a_unit(cli, text, hertz):
    printed = cli("rig", "--new", "--frequency", text).out
    assert tomllib.loads(printed)["array"]["frequency_hz"] == hertz


@pytest.mark.parametrize(
    "options",
    ["", "--tilt 90", "--tilt -120", "--size 1 8", "--lattice triangular", "--link no-such-port"],
)
def test_the_commands_in_a_new_rig_pass(cli, options):
    assert cli("rig", "--new", *options.split(), "--out", "my rig.toml").status == 0
    commands = commands_in("my rig.toml")
    assert cli(*commands["steer"], "--require-verified").status == 0
    assert cli(*commands["design"]).status == 0
    assert commands["console"][1:] == commands["steer"][3:]


def test_a_printed_rig_is_ascii_and_writes_nothing(cli):
    text = cli("rig", "--new").out
    assert text.isascii()
    assert "#:schema" not in text
    assert cli("rig", "--new", "--json").json["text"] == text
    assert not list(Path().iterdir())
    Path("mine.toml").write_text(text)
    assert cli(*commands_in("mine.toml")["steer"]).status == 0


def test_the_help_gives_the_true_defaults_and_choices(cli):
    text = " ".join(cli("rig", "--help").out.split())
    stated = re.findall(r"(--\w+) [A-Z]+ (?:(?!--).)*?\[([^]]+)\]\.", text)
    assert len(stated) == 8
    given = [word for option, default in stated for word in (option, *default.split())]
    assert cli("rig", "--new", *given).out == cli("rig", "--new").out
    for table, key in (("feed", "kind"), ("array", "lattice")):
        *others, last = rig_schema()["properties"][table]["properties"][key]["enum"]
        assert f"{', '.join(others)} or {last}" in text


def test_a_new_rig_points_at_the_schema_beside_it(cli):
    Path("rigs").mkdir()
    made = cli("rig", "--new", "--out", "rigs/mine.toml", "--json").json
    text = Path(made["file"]).read_text()
    assert text.startswith("#:schema ./rig.schema.json\n")
    assert Path(made["schema"]) == "rigs" / SCHEMA
    validate(tomllib.loads(text), json.loads(Path(made["schema"]).read_text()))


def test_a_new_rig_never_overwrites(cli):
    Path("mine.toml").write_text("mine")
    assert cli("rig", "--new", "--out", "mine.toml").status == 2
    assert Path("mine.toml").read_text() == "mine"
    assert not SCHEMA.exists()


def test_an_earlier_schema_is_replaced(cli):
    assert cli("rig", "--schema", "--out", SCHEMA).status == 0
    current = SCHEMA.read_text()
    assert current == cli("rig", "--schema").out
    SCHEMA.write_text(json.dumps(json.loads(current) | {"properties": {}}))
    assert cli("rig", "--new", "--out", "mine.toml").status == 0
    assert SCHEMA.read_text() == current


@pytest.mark.parametrize("held", [b'{"type": "object"}', b"[]", b"", b"\xff\xfe\x00"])
def test_no_other_file_is_replaced_by_the_schema(cli, held):
    SCHEMA.write_bytes(held)
    for options in (("--schema", "--out", SCHEMA), ("--new", "--out", "mine.toml")):
        refused = cli("rig", *options)
        assert (refused.status, "is not the rig schema" in refused.err) == (2, True)
    assert list(Path().iterdir()) == [SCHEMA]
    assert SCHEMA.read_bytes() == held


@pytest.mark.parametrize(
    "options",
    [
        "--size 0 0",
        "--size 1 1",
        "--size 1000 1000",
        "--frequency 9.4",
        "--frequency fast",
        "--frequency GHz",
        "--frequency ''",
        "--frequency -1GHz",
        "--frequency nan",
        "--frequency 1e300",
        "--spacing 0",
        "--spacing 500",
        "--spacing inf",
        "--bits 17",
        "--feed serial",
        "--tilt 200",
        "--tilt nan",
        "--lattice hex",
        "--lattice triangular --size 1 8",
        "--link ''",
        "--link 'a\nb'",
        "--link localhost:5555",
        "--link tcp://localhost",
        "--link iio://localhost",
    ],
)
def test_a_bad_option_is_named_in_one_line_and_nothing_is_written(cli, options):
    refused = cli("rig", "--new", *shlex.split(options), "--out", "mine.toml")
    assert refused.status == 2
    assert re.fullmatch(rf"Error: {options.split()[0]}\b.*\n", refused.err)
    assert "new.toml" not in refused.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--bits 4", "--bits goes only with --new"),
        ("bench-8 --tilt 0", "--tilt goes only with --new"),
        ("--schema --size 2 2", "--size goes only with --new"),
        ("bench-8 --new", "cannot go with --new"),
        ("bench-8 --schema", "cannot go with --schema"),
        ("--new --schema", "cannot go with --schema"),
        ("--new --out mine.json", "end the name in .toml"),
        ("--schema --out mine.toml", "end the name in .json"),
    ],
)
def test_options_that_do_not_go_together_are_refused(cli, options, message):
    refused = cli("rig", *options.split())
    assert (refused.status, message in refused.err) == (2, True)
    assert not list(Path().iterdir())
