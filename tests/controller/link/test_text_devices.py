"""The manual's recipes and the shipped text rigs, each against a mock of its device."""

import math
import re
from pathlib import Path

import pytest

from controller.rig.text_settings import TextSettings
from tests.support import text_devices as mocks
from tests.support.commands import ROOT, read_rows

PAGE = (ROOT / "docs" / "text-devices.md").read_text()
AZIMUTHS = [-23.0, 11.0, 37.0]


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
def test_a_dds_that_echoes_gets_14_bit_leads(run, shipped):
    dds = mocks.Novatech()
    rig = "text-dds" if shipped else write_rig(recipe("DDS9m"), 4)
    assert run(dds, rig) == [("unverified", "none")] * 3
    assert dds.settings == settings(4, 14, -1)


def test_an_echo_need_not_be_declared_if_it_does_not_look_like_a_reply(run):
    dds = mocks.Novatech()
    run(dds, write_rig(recipe("DDS9m").replace("echo = true", ""), 4))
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
    rig, spacing = ("text-ris", 0.37) if shipped else (write_rig(recipe("RIS"), 16, 16), 0.5)
    assert run(ris, rig) == [("unverified", "codes")] * 3
    rows = [codes(az, 16, 1, spacing=spacing) for az in AZIMUTHS]
    words = [sum(bit << 15 - n for n, bit in enumerate(row)) for row in rows]
    assert [pattern for _, pattern in ris.settings] == [f"{word:04X}" * 16 for word in words]


def test_raw_bytes_wait_for_the_boot(run):
    board = mocks.RawArduino()
    assert run(board, write_rig(recipe("PE44820"), 16)) == [("unverified", "none")] * 3
    assert board.settings == settings(16, 8)


def test_a_scpi_source_on_a_pty_and_a_socket(run):
    wanted = settings(4, 12, -1, first=1)
    for over_socket in (False, True):
        source = mocks.Scpi()
        on = mocks.on_socket(source) if over_socket else None
        assert run(source, write_rig(recipe("SCPI"), 4), on=on) == [("unverified", "codes")] * 3
        assert source.heard[0] == "*CLS\n"
        assert source.settings == [(k, round(code * 360 / 4096, 3)) for k, code in wanted]
        Path("out.csv").unlink()


def test_a_setting_that_did_not_take_fails_its_dwell(run):
    source = mocks.Scpi({13: lambda *_: None})  # channel 2 of the second beam
    verdicts = run(source, write_rig(recipe("SCPI"), 4), status=1)
    assert verdicts == [("unverified", "codes"), ("fail", "codes"), ("unverified", "codes")]


def test_a_scpi_error_is_quoted(run):
    err = run(mocks.Scpi(), write_rig(recipe("SCPI"), 5), status=3)
    assert '-113,"Undefined header"' in err
    assert ":SOUR5:PHAS" in err


def test_an_error_reply_is_quoted_and_finished_dwells_are_kept(run):
    dds = mocks.Novatech({6: lambda _, command: command + "?4\r\n"})
    err = run(dds, "text-dds", status=3)
    assert f"'?4' to 'P1 {codes(11, 4, 14, -1)[1]}\\r\\n'" in err
    assert len(read_rows("out.csv")) == 1


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('set = "P{chanel} {code}"', "line 9: link.text.set: {chanel} is not a field"),
        ('set = "{code.real}"', "{code.real} is not a field"),
        ('set = "{code[0]}"', "is not a field"),
        ('set = "{code!r}"', "is not a field"),
        ('set = "{}"', "is not a field"),
        ('set = "{codes}"', "is not a field"),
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
