"""The manual's recipes and the shipped text rigs, each against a mock of its device."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from controller.rig.text_settings import TextSettings
from tests.support import text_devices as mocks
from tests.support.commands import ROOT, read_rows

PAGE = (ROOT / "docs" / "devices.md").read_text()
AZIMUTHS = [-23.0, 11.0, 37.0]
LIGHT_M_S = 299_792_458


def recipe(heading):
    return re.search(rf"### [^\n]*{heading}.*?```toml\n(.*?)```", PAGE, re.S)[1]


def write_rig(tables, ny, nx=1):
    array = f"[array]\nnx = {nx}\nny = {ny}\nfrequency_hz = 4e8\nspacing_wavelengths = 0.5\n"
    tables = re.sub(r"boot_s = .*", "boot_s = 0.4", tables)
    Path("rig.toml").write_text(f"{array}[mount]\ntilt_deg = 90.0\n{tables}")
    return "rig.toml"


def codes(az_deg, count, bits, sign=1, spacing=0.5):
    """Element n stands n spacings to the left, so it is that much further from a target on the
    right, and must lead."""
    turns = -sign * spacing * math.sin(math.radians(az_deg))
    return [math.floor(n * turns * 2**bits + 0.5) % 2**bits for n in range(count)]


def settings(count, bits, sign=1, first=0):
    return [(n + first, c) for az in AZIMUTHS for n, c in enumerate(codes(az, count, bits, sign))]


@pytest.fixture
def run(cli, tmp_path):
    def run(mock, rig, status=0, on=None):
        Path("s.csv").write_text("az_deg,el_deg\n" + "".join(f"{az},0\n" for az in AZIMUTHS))
        with on or mocks.on_pty(mock, tmp_path / "port") as link:
            outcome = cli("run", "s.csv", "--rig", rig, "--link", link, "--out", "out.csv")
        assert outcome.status == status, outcome.err
        if status > 1:
            return outcome.err
        rows = read_rows("out.csv")
        assert all(row["predicted_deg"] and not row["error_deg"] for row in rows)
        return [(row["status"], row["evidence"]) for row in rows]

    return run


@pytest.mark.parametrize("shipped", [False, True])
@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("update", "table"), [("a", False), ("m", False), ("a", True)])
def test_a_dds_puts_out_whole_beams_however_it_was_left(run, shipped, echo, update, table):
    dds = mocks.Novatech(echo=echo, update=update, table=table)
    rig = "text-dds" if shipped else write_rig(recipe("DDS9m"), 4)
    assert run(dds, rig) == [("unverified", "none")] * 3
    assert dds.outputs == [codes(az, 4, 14, -1) for az in AZIMUTHS]
    assert dds.heard[:3] == ["E d\r\n", "M 0\r\n", "I m\r\n"]


@pytest.mark.parametrize("declared", ["echo = true", ""])
def test_an_echo_need_not_be_declared_if_it_does_not_look_like_a_reply(run, declared):
    dds = mocks.Novatech()
    run(dds, write_rig(re.sub(r"(setup|commit) = .*", "", recipe("DDS9m")) + declared, 4))
    assert dds.echo
    assert dds.settings == settings(4, 14, -1)


@pytest.mark.parametrize(
    "wiring", [list(range(8)), [6, 7, 4, 5, 2, 3, 0, 1], [1, 2, 3, 4, 5, 6, 7, 0]]
)
def test_tenths_of_a_degree_land_on_the_wired_channels_counted_from_1(run, wiring):
    driver = mocks.Ultrasound()
    run(driver, write_rig(recipe("ultrasound") + f"[wiring]\nchannels = {wiring}\n", 8))
    wanted = [sorted(zip(wiring, codes(az, 8, 10), strict=True)) for az in AZIMUTHS]
    assert driver.settings == [(k + 1, round(c * 3600 / 1024)) for b in wanted for k, c in b]


def test_a_delay_line_gets_nanoseconds_and_ends_its_reply_with_a_prompt(run):
    line = mocks.Colby()
    run(line, write_rig(recipe("Colby"), 2))
    wanted = [code / 64 * 2.5 for _, code in settings(2, 6)]
    assert [ns for _, ns in line.settings] == pytest.approx(wanted, abs=0.000501)


def test_delays_are_read_back_in_seconds(run):
    tables = recipe("Colby").replace("# ", "").replace('"DEL', '"{channel} DEL')
    assert run(mocks.Colby(), write_rig(tables, 3)) == [("unverified", "codes")] * 3


@pytest.mark.parametrize("shipped", [False, True])
def test_a_surface_gets_a_hex_pattern_and_reads_it_back(run, shipped):
    ris = mocks.Ris()
    rig = "text-ris" if shipped else write_rig(recipe("RIS"), 16, 16)
    spacing = 0.020 * 5.5e9 / LIGHT_M_S if shipped else 0.5
    assert run(ris, rig) == [("unverified", "codes")] * 3
    rows = [codes(az, 16, 1, spacing=spacing) for az in AZIMUTHS]
    words = [sum(bit << 15 - n for n, bit in enumerate(row)) for row in rows]
    assert [pattern for _, pattern in ris.settings] == [f"{word:04X}" * 16 for word in words]


def surface_peak(pattern, frequency_hz):
    """The strongest direction of an upright board that faces north, as (azimuth, elevation).

    Someone in front of it looks south, so their left is east. The highest bit is the top left cell.
    """
    signs = np.array([1 - 2 * int(bit) for bit in f"{int(pattern, 16):0256b}"]).reshape(16, 16)
    up_m, east_m = -0.013 * np.arange(16), -0.020 * np.arange(16)
    wavenumber = 2 * np.pi * frequency_hz / LIGHT_M_S
    grid_deg = np.arange(-80, 80.1, 0.25)
    fields = []
    for el in np.radians(grid_deg):
        columns = np.exp(1j * wavenumber * up_m * np.sin(el)) @ signs
        east = np.sin(np.radians(grid_deg)) * np.cos(el)
        fields.append(np.exp(1j * wavenumber * np.outer(east, east_m)) @ columns)
    row, column = np.unravel_index(np.abs(fields).argmax(), np.shape(fields))
    return np.array([grid_deg[column], grid_deg[row]])


@pytest.mark.parametrize("frequency_hz", [5.15e9, 5.5e9, 5.875e9])
@pytest.mark.parametrize("target", [(0, 30), (30, 0), (25, 30), (-25, 30)], ids=str)
def test_the_surfaces_beam_lands_where_it_was_asked(cli, tmp_path, target, frequency_hz):
    ris, carrier = mocks.Ris(), f"array.frequency_hz={frequency_hz}"
    with mocks.on_pty(ris, tmp_path / "port") as link:
        outcome = cli("steer", *target, "--rig", "text-ris", "--set", carrier, "--link", link)
    assert outcome.status == 0, outcome.err
    peak = surface_peak(ris.held[0], frequency_hz)
    # One bit gives an equal image opposite the beam, and pulls a beam 15° wide by a few degrees.
    assert min(np.abs(peak - target).max(), np.abs(-peak - target).max()) <= 3


def test_raw_bytes_wait_for_the_boot(run):
    board = mocks.RawArduino()
    assert run(board, write_rig(recipe("PE44820"), 16)) == [("unverified", "none")] * 3
    assert board.settings == settings(16, 8)


@pytest.mark.parametrize("over_socket", [False, True])
@pytest.mark.parametrize(
    ("heading", "least_deg", "radians"), [("SCPI", -180, True), ("in degrees", 0, False)]
)
def test_a_scpi_source_gets_its_own_range_and_is_read_in_its_own_unit(
    run, heading, least_deg, radians, over_socket
):
    source = mocks.Scpi(least_deg=least_deg, radians=radians)
    on = mocks.on_socket(source) if over_socket else None
    assert run(source, write_rig(recipe(heading), 4), on=on) == [("unverified", "codes")] * 3
    assert source.heard[0] == "*CLS\n"
    assert source.settings == [
        (k, round((code * 360 / 4096 - least_deg) % 360 + least_deg, 3))
        for k, code in settings(4, 12, -1, first=1)
    ]


@pytest.mark.slow
def test_a_source_that_refuses_184_degrees_is_sent_minus_175(cli):
    source, tables = mocks.Scpi(), re.sub(r"\n(setup|query|answer) = .*", "", recipe("SCPI"))
    steer = ("steer", 20, 0, "--rig", "rig.toml", "--link")
    with mocks.on_socket(source) as link:
        write_rig(tables.replace("signed_", ""), 4)
        assert "Data out of range" in cli(*steer, link).err
        write_rig(tables, 4)
        assert cli(*steer, link).status == 0
    assert source.held[4] == -175.342


@pytest.mark.parametrize("bits", [1, 6, 12])
@pytest.mark.parametrize(
    ("heading", "least_deg", "radians", "said"),
    [
        ("SCPI", -180, False, "degrees. In .*rig.toml, change .*<phase_rad> to .*<phase_deg>"),
        ("in degrees", 0, True, "radians. In .*rig.toml, change .*<phase_deg> to .*<phase_rad>"),
    ],
)
def test_an_answer_in_the_wrong_unit_stops_the_run_and_names_the_fix(
    run, heading, least_deg, radians, said, bits
):
    rig = write_rig(recipe(heading).replace("bits = 12", f"bits = {bits}"), 4)
    err = run(mocks.Scpi(least_deg=least_deg, radians=radians), rig, status=3)
    assert re.search(f"answers in {said} in link.text.answer", err)


def test_a_setting_that_did_not_take_fails_its_dwell(run):
    source = mocks.Scpi({13: lambda *_: None})  # channel 2 of the second beam
    verdicts = run(source, write_rig(recipe("SCPI"), 4), status=1)
    assert verdicts == [("unverified", "codes"), ("fail", "codes"), ("unverified", "codes")]


def test_a_scpi_error_is_quoted(run):
    err = run(mocks.Scpi(), write_rig(recipe("SCPI"), 5), status=3)
    assert '-113,"Undefined header"' in err
    assert ":SOUR5:PHAS" in err


def test_an_error_reply_is_quoted_and_finished_dwells_are_kept(run):
    dds = mocks.Novatech({10: lambda *_: "?4\r\n"})  # channel 1 of the second beam
    err = run(dds, "text-dds", status=3)
    assert f"'?4' to 'P1 {codes(11, 4, 14, -1)[1]}\\r\\n'" in err
    assert len(read_rows("out.csv")) == 1
    assert dds.outputs == [codes(-23, 4, 14, -1)]


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('set = "P{chanel} {code}"', "line 9: link.text.set: {chanel} is not a field"),
        ('set = "{code.real}"', "{code.real} is not a field"),
        ('set = "{code[0]}"', "is not a field"),
        ('set = "{code!r}"', "is not a field"),
        ('set = "{}"', "is not a field"),
        ('set = "{codes}"', "is not a field"),
        ('set = "{signed_phases_deg}"', "is not a field"),
        ('set = "{code"', "unpaired brace"),
        ('set = "{phase_deg:d}"', "bad format"),
        ('set = "{code:{code}}"', "bad format"),
        ('set = "{code:999999999}"', "bad format"),
        ('set_all = "{pattern:c}"', "bad format"),
        ('set = "P{channel}"', "sends no setting"),
        ("set = '{code}\\n'", "double quotes"),
        ("set = \"{code}\"\nsetup = ['A\\r']", "double quotes"),
        ('set = "{code}Ω"', "not one byte"),
        ('set = "{code}"\ncommit = "{code}"', "is not a field"),
        ('set = "{code}"\nerror = "?"', "not a regular expression"),
        ('set = "{code}"\nerror = "E*"', "matches an empty reply"),
        ('set = "{code}"\nok = "OK\\r\\n"', "without its ending"),
        ('set = "{code}"\nset_all = "{codes}"', "exactly one"),
        ('set = "{code}"\nquery = "Q"', "together"),
        ('set = "{code}"\nquery = "Q"\nanswer = "(?P<code>.)"', "one named group"),
        ('set = "{code}"\nfirst_chanel = 1', "Did you mean first_channel?"),
        ('set_all = "{codes:c}"', "separator"),
        ('set = "{code:c}"\n[shifter]\nbits = 9', "reaches 511"),
        ('set = "{delay_ns}"\n[shifter]\nsense = "advance"', "is a delay"),
        ('set = "{delay_ns:.1f}"\nquery = "{channel}"\nanswer = "(?P<delay_ns>.)"', "too coarse"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_sent(run, table, complaint):
    device = mocks.Latching()
    assert complaint in run(device, write_rig(f"[link.text]\n{table}\n", 4), status=2)
    assert not device.heard


def test_the_manual_lists_every_key():
    keys = PAGE.split("## Keys")[1].split("## Fields")[0]
    assert set(re.findall(r"^\| `(\w+)`", keys, re.M)) == set(TextSettings.model_fields)
