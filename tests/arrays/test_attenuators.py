"""An attenuator behind each element: its codes, its errors, its calibration, and each device."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import windows

from controller import (
    Capabilities,
    Controller,
    Driver,
    InputError,
    Reading,
    calibrate,
    load_rig,
    verify_phases,
)
from tests.reference import plain
from tests.support.arrays import currents_of, directions, lattice, rig_of, run, toward, write_rig
from tests.support.boards import board, latched_bytes, require_tool
from tests.support.commands import ROOT, read_rows
from tests.support.text_devices import Mock, on_pty

STEPS = {"bits": 6, "step_db": 0.5}
TAYLOR = {"nx": 12, "ny": 10, "taper": "taylor", "sidelobe_db": 30}
WEIGHTS = np.outer(*(windows.taylor(count, 4, 30) for count in (12, 10))).ravel()
WEIGHTS /= WEIGHTS.max()
LINES = {"size": 2, "delay_bits": 9, "delay_step_s": 2e-11}


def test_the_codes_are_the_tapers_nearest():
    planes = rig_of(array=TAYLOR, attenuator=STEPS).planes(20, 50)
    assert np.array_equal(planes["attenuator"].ravel(), np.rint(-20 * np.log10(WEIGHTS) / 0.5))
    assert np.array_equal(planes["phase"], rig_of(array=TAYLOR).codes(20, 50))
    linear = rig_of(array=TAYLOR, attenuator={"bits": 7, "law": "linear"}).planes(20, 50)
    assert np.array_equal(linear["attenuator"].ravel(), np.rint(127 * WEIGHTS))


def test_a_taper_past_the_attenuators_range_is_held_there_and_said_so():
    rig = rig_of(array={"nx": 8, "ny": 1, "taper": "hann"}, attenuator=STEPS)
    assert rig.planes(0, 90)["attenuator"].ravel()[[0, 3, 7]].tolist() == [63, 0, 63]
    assert "2 elements for more than the attenuators' 31.5 dB" in " ".join(rig.notes())


@pytest.mark.parametrize("feed", ["parallel", "series"])
def test_the_verdict_is_the_plain_judges_on_the_currents_that_the_faults_leave(feed):
    errors = [
        {"kind": "attenuator-gain", "fraction": -0.2},
        {"kind": "attenuator-phase", "deg_per_db": 1.5},
        {"kind": "attenuator-stuck", "elements": [[0, 0], [5, 9]], "code": 3},
    ]
    tables = {"array": TAYLOR, "attenuator": STEPS, "shifter": {"bits": 16}, "feed": {"kind": feed}}
    rig = rig_of(sim={"errors": errors}, verify={"max_sidelobe_db": -28}, **tables)
    loss_db = np.rint(-20 * np.log10(WEIGHTS) / 0.5) * 0.5
    loss_db[[0, 59]] = 1.5
    for row in run(rig, *directions(3)):
        target, positions = toward(row.az_deg, row.el_deg), lattice(12, 10)
        currents = 10 ** (-0.8 * loss_db / 20) * np.exp(
            -1j * np.radians(1.5 * loss_db) - 2j * np.pi * positions @ target
        )
        found = plain.judge(plain.Array(positions, WEIGHTS, (0.5, 0.5)), currents, target)
        assert (row.status, row.flags) == ("fail", "sidelobe")
        for name in ("error_deg", "eq37_deg", "sidelobe_db"):
            assert getattr(row, name) == pytest.approx(found.figures[name], abs=0.01)


def test_dead_elements_behind_attenuators_cost_their_share_of_the_field():
    dead = {"kind": "dead", "elements": list(range(40, 70))}
    tables = {"array": TAYLOR, "attenuator": {"bits": 12, "step_db": 0.01}, "shifter": {"bits": 16}}
    (row,) = run(rig_of(sim={"errors": [dead]}, **tables), 0, 90)
    wanted_db = -20 * np.log10(1 - WEIGHTS[40:70].sum() / WEIGHTS.sum())
    assert (row.status, row.gain_loss_db) == ("fail", pytest.approx(wanted_db, abs=0.01))


def test_one_faint_element_stuck_wide_open_is_no_loss_of_the_whole_face():
    stuck = {"kind": "attenuator-stuck", "elements": [0], "code": 255}
    array, steps = {"nx": 16, "ny": 16, "taper": "blackman"}, {"bits": 8, "law": "linear"}
    (row,) = run(rig_of(array=array, attenuator=steps, sim={"errors": [stuck]}), 0, 90)
    assert (row.status, row.gain_loss_db) == ("pass", pytest.approx(0, abs=0.1))


def measured_parts():
    """A shifter whose loss swings by 3 dB, and an attenuator that turns the phase by 2° a dB."""
    codes = np.arange(128)
    shifter = np.c_[codes, codes * 360 / 128, 5 + 1.5 * np.sin(codes * np.pi / 64)]
    attenuator = np.c_[codes, 1 + codes * 0.24, codes * 0.48]
    np.savetxt("s.csv", shifter, "%g", ",", header="code,delay_deg,loss_db", comments="")
    np.savetxt("a.csv", attenuator, "%g", ",", header="code,loss_db,delay_deg", comments="")
    return shifter, attenuator


def test_the_attenuators_phase_and_the_shifters_loss_are_allowed_for_together():
    shifter, attenuator = measured_parts()
    tables = {"shifter": {"bits": 7, "table": "s.csv"}, "attenuator": {"bits": 7, "table": "a.csv"}}
    rig = rig_of(
        array=TAYLOR,
        sim={"shifter": {"model": "measured"}},
        verify={"max_sidelobe_db": -28.5},
        **tables,
    )
    for az_deg, el_deg in zip(*directions(10), strict=True):
        phase, level = (each.ravel() for each in rig.planes(az_deg, el_deg).values())
        wanted_deg = 360 * lattice(12, 10) @ toward(az_deg, el_deg)
        missed_deg = (shifter[phase, 1] + attenuator[level, 2] - wanted_deg + 180) % 360 - 180
        assert np.abs(missed_deg).max() <= 180 / 128 + 1e-6
        assert (
            np.ptp(shifter[phase, 2] + attenuator[level, 1] + 20 * np.log10(WEIGHTS)) < 0.24 + 0.15
        )
    assert {row.status for row in run(rig, *directions(10, lowest_deg=65))} == {"pass"}


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["parallel", "hybrid"])
def test_calibration_learns_levels_losses_and_the_attenuators_steps(feed):
    measured_parts()
    errors = [
        {"kind": "level", "size_db": 1.0},
        {"kind": "attenuator-gain", "fraction": -0.15},
        {"kind": "attenuator-phase", "deg_per_db": 2},
    ]
    sim = (
        {"errors": errors} | {"shifter": {"model": "measured", "table": "s.csv"}}
        if feed == "parallel"
        else {"errors": errors}
    )
    tables = {
        "shifter": {"bits": 7},
        "attenuator": {"bits": 7, "step_db": 0.25},
        "feed": {"kind": feed},
    }
    path = write_rig(array=TAYLOR, sim=sim, verify={"max_sidelobe_db": -28.5}, **tables)
    with Controller(path) as array:
        calibrate(array, "c.json")
    saved = json.loads(Path("c.json").read_text())
    assert saved["format"] == 2
    assert saved["attenuator_losses_db"][0][40] == pytest.approx(-0.15 * 10, abs=0.01)
    assert saved["attenuator_delays_deg"][0][40] == pytest.approx(2 * 10, abs=0.02)
    assert np.std(saved["levels_db"]) == pytest.approx(1, abs=0.2)
    before, after = (
        run(load_rig(path, keys), *directions(10, lowest_deg=65))
        for keys in ({}, {"shifter.calibration": "c.json"})
    )
    assert ({row.status for row in before}, {row.status for row in after}) == ({"fail"}, {"pass"})


@pytest.mark.slow
def test_power_calibration_learns_each_elements_level():
    errors = [{"kind": "level", "size_db": 1.0}, {"kind": "random", "size_deg": 10}]
    tables = {"attenuator": {"bits": 7, "step_db": 0.25}, "verify": {"max_sidelobe_db": -28}}
    path = write_rig(array=TAYLOR, shifter={"bits": 8}, sim={"errors": errors}, **tables)
    with Controller(path) as array:
        calibrate(array, "c.json", method="power")
    before, after = (
        run(load_rig(path, keys), *directions(5))
        for keys in ({}, {"shifter.calibration": "c.json"})
    )
    assert ({row.status for row in before}, {row.status for row in after}) == ({"fail"}, {"pass"})


def test_a_perfect_bank_with_a_measured_attenuator_needs_no_correction():
    measured_parts()
    path = write_rig(array=TAYLOR, attenuator={"bits": 7, "table": "a.csv"})
    with Controller(path) as array:
        calibrate(array, "c.json")
    plain_, calibrated = (
        load_rig(path, keys).planes(30, 50) for keys in ({}, {"shifter.calibration": "c.json"})
    )
    assert all(np.array_equal(plain_[name], calibrated[name]) for name in plain_)


def test_the_frozen_calibration_of_format_2_opens():
    """It says that element 0 is 2 dB strong, and that each step loses 1.25 dB and turns by 9°."""
    keys = {"shifter.calibration": ROOT / "tests/samples/calibration-format-2.json"}
    path = write_rig(
        array={"nx": 4, "ny": 1, "taper": [1, 1, 0.5, 1]}, attenuator={"bits": 3, "step_db": 1}
    )
    planes = load_rig(path, keys).planes(0, 90)
    assert planes["attenuator"].ravel().tolist() == [2, 0, 5, 0]
    assert planes["phase"].ravel().tolist() == [61, 0, 56, 0]


def test_measured_levels_are_judged_with_the_taper_in_them():
    rig = rig_of(array=TAYLOR, attenuator=STEPS, verify={"max_sidelobe_db": -29})
    header = ",".join(
        ["az_deg,el_deg", *(f"{name}_{k}" for name in ("delay_deg", "s21_db") for k in range(120))]
    )
    rows = [
        [0, 90, *np.full(120, 20), *levels - 7]
        for levels in (20 * np.log10(WEIGHTS), np.zeros(120))
    ]
    np.savetxt("p.csv", rows, "%g", ",", header=header, comments="")
    assert [row.status for row in verify_phases("p.csv", rig)] == ["pass", "fail"]


def test_a_plan_holds_every_plane(cli):
    channels = [1, 0, *range(2, 16)]
    array = {"nx": 4, "ny": 4, "taper": list(range(1, 17))}
    path = write_rig(array=array, attenuator=STEPS, subarrays=LINES, wiring={"channels": channels})
    Path("s.csv").write_text("az_deg,el_deg\n10,50\n0,-5\n200,70\n")
    for suffix in ("npz", "csv", "h"):
        assert (
            cli("plan", "s.csv", "--rig", path, "--out", f"p.{suffix}", "--skip-unreachable").status
            == 0
        )
    saved, planes = np.load("p.npz"), load_rig(path).planes([10, 200], [50, 70])
    assert (list(saved), saved["index"].tolist()) == (
        ["index", "phase", "attenuator", "delay"],
        [0, 2],
    )
    assert (
        saved["attenuator"][0].tolist() == np.rint(-40 * np.log10(np.arange(1, 17) / 16)).tolist()
    )
    for name, letter in (("phase", "c"), ("attenuator", "a"), ("delay", "d")):
        assert np.array_equal(saved[name], planes[name].reshape(2, -1))
        assert [int(row[f"{letter}1"]) for row in read_rows("p.csv")] == saved[name][:, 1].tolist()
    Path("m.c").write_text(
        '#include <stdio.h>\n#include "p.h"\nint main(void) { printf("%d %d %d %d", p_codes[1][0], '
        "p_attenuator[1][0], p_delay[1][P_DELAY_LINES - 1], (int)p_index[1]); }"
    )
    subprocess.run([require_tool("cc", "gcc"), "-Wall", "-Werror", "m.c", "-o", "m"], check=True)
    wanted = saved["phase"][1, 1], saved["attenuator"][1, 1], saved["delay"][1, 3], 2
    assert subprocess.check_output("./m", text=True) == "{} {} {} {}".format(*wanted)
    refused = cli("plan", "s.csv", "--rig", path, "--out", "p.npy")
    assert (refused.status, "Give .npz" in refused.err) == (2, True)


def test_raw_codes_reach_the_attenuators(cli):
    path = write_rig(array={"nx": 2, "ny": 2}, attenuator=STEPS, subarrays=LINES | {"size": [1, 2]})
    found = cli(
        "codes", 0, "--attenuators", "0,12,40,2", "--delays", "0 5", "--rig", path, "--json"
    ).json
    assert (found["attenuator_codes"], found["delay_codes"]) == ([[0, 12], [40, 2]], [0, 5])
    assert np.ravel(found["amplitudes"]) == pytest.approx(
        10 ** (-np.array([0, 6, 20, 1]) / 20), abs=1e-4
    )
    assert found["delays_deg"][1][0] == pytest.approx(360 * 5 * 2e-11 * 299_792_458, abs=0.01)
    assert cli("codes", 0, "--attenuators", 64, "--rig", path).status == 2


@pytest.mark.slow
@pytest.mark.parametrize("port", ["host", "cortex-m3", "uno"])
def test_the_c_firmware_clocks_out_every_plane_and_conforms(cli, port, tmp_path):
    array = {"nx": 2, "ny": 3, "taper": [1, 2, 3, 4, 5, 6]}
    path = write_rig(
        array=array, attenuator={"bits": 5, "step_db": 1}, subarrays=LINES | {"size": [1, 3]}
    )
    az_deg, el_deg = directions(6)
    sizes = {"nx": 2, "ny": 3, "attenuator_bits": 5, "delay_lines": 2, "delay_bits": 9}
    with board(port, tmp_path / "build", log=tmp_path / "log", **sizes) as link:
        rows = run(load_rig(path), az_deg, el_deg, link)
        sent = latched_bytes("log", 16)[-6:]
        if port == "host":
            assert cli("conform", "--link", link).status == 0
        with pytest.raises(InputError, match=r"attenuator\.bits is 0 in the rig and 5 in the bank"):
            Controller(rig_of(path="plain.toml", array=array), link)
    assert {(row.status, row.evidence) for row in rows} == {("unverified", "codes")}
    for az, el, chain in zip(az_deg, el_deg, sent, strict=True):
        phase, level, delay = (
            each.ravel()[::-1] for each in load_rig(path).planes(az, el).values()
        )
        assert chain == delay.astype(">u2").tobytes() + bytes([*level, *phase])


@pytest.mark.slow
def test_the_simulated_bank_with_every_plane_conforms(cli, serve):
    path = write_rig(array={"nx": 3, "ny": 3}, attenuator=STEPS, subarrays=LINES)
    link = serve("sim", "--rig", path, "--listen", "tcp://127.0.0.1:0").link
    assert cli("conform", "--link", link).status == 0


class Recorder(Mock):
    """It keeps each channel's phase and attenuation, and can be deaf to the second."""

    deaf = False

    def reply(self, command):
        word, channel, *values = command.split()
        if word == "CH":
            self.held[channel] = values[0], "0.0" if self.deaf else values[1]
        return "{} {}\n".format(*self.held[channel]) if word == "GET" else "OK\n"


TEXT = {
    "set": "CH {channel} {code} {attenuation_db:.1f}\n",
    "set_delay": "TTD {channel} {delay_ns:.2f}\n",
    "ok": "^OK",
    "query": "GET {channel}\n",
    "answer": r"(?P<code>\d+) (?P<attenuation_db>\S+)",
}


@pytest.mark.parametrize("deaf", [False, True])
def test_a_text_device_is_sent_attenuations_and_delays(deaf, tmp_path):
    array, lines = {"nx": 2, "ny": 1, "taper": [1, 0.5]}, LINES | {"size": 1}
    device = Recorder()
    device.deaf = deaf
    with on_pty(device, tmp_path / "port") as port:
        (row,) = run(
            rig_of(array=array, attenuator=STEPS, subarrays=lines, link={"text": TEXT}), 0, 60, port
        )
    # A quarter of a period is 0.834 ns, which is 42 steps, and leaves the shifters nothing.
    assert device.heard[:4] == ["CH 0 0 0.0\n", "CH 1 0 6.0\n", "TTD 0 0.00\n", "TTD 1 0.84\n"]
    assert (row.status, "wrong-codes" in row.flags) == ("fail" if deaf else "unverified", deaf)


@pytest.mark.parametrize(
    ("text", "tables", "words"),
    [
        ({"set": "{code}\n"}, {"attenuator": STEPS}, "sets no attenuator"),
        ({"set_all": "{codes} {attenuators}\n"}, {}, r"no \[attenuator\]"),
        ({"set": "{code} {attenuation_db:.0f}\n"}, {"attenuator": STEPS}, "too coarse"),
        (
            {"set": "{code} {attenuation_db}\n"},
            {"attenuator": {"bits": 4, "law": "linear"}},
            "needs attenuator.step_db",
        ),
        ({"set": "{code}\n"}, {"subarrays": LINES}, "give set_delay"),
        ({"set": "{phase_deg}\n"}, {"shifter": {"delay_step_s": 1e-10}}, "are delay lines"),
    ],
)
def test_a_text_device_that_would_miss_a_plane_is_refused(text, tables, words, tmp_path):
    device = Recorder()
    with on_pty(device, tmp_path / "port") as port, pytest.raises(InputError, match=words):
        Controller(rig_of(array={"nx": 2, "ny": 2}, link={"text": text}, **tables), port)
    assert not device.heard


class Phases(Driver):
    def stage(self, codes):
        self.codes = codes

    def commit(self):
        pass


class Levels(Phases):
    capabilities = Capabilities(reads="phases")

    def stage_attenuators(self, codes):
        self.levels = codes

    def read(self):
        currents = currents_of({"phase": self.codes, "attenuator": self.levels}, 6, 0.5)
        return Reading(delays_deg=-np.angle(currents, deg=True), amplitudes=np.abs(currents))


def test_a_users_driver_needs_a_method_for_attenuators():
    rig = rig_of(array=TAYLOR, attenuator=STEPS, verify={"max_sidelobe_db": -27})
    with pytest.raises(InputError, match="stage_attenuators"):
        Controller(rig, driver=Phases())
    with Controller(rig, driver=Levels()) as array:
        row = array.steer(20, 70)
    assert (row.status, row.evidence, row.sidelobe_db) == (
        "pass",
        "measured",
        pytest.approx(-29.5, abs=1.5),
    )


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ({"bits": 6}, "", "give step_db"),
        (STEPS | {"law": "linear"}, "", "no steps of dB"),
        (
            {"bits": 1, "table": "a.csv"},
            "code,loss_db\n0,0\n1,1\n2,2\n",
            "attenuator.bits must be at least 2",
        ),
        ({"bits": 2, "table": "a.csv"}, "code,delay_deg\n0,0\n1,1\n", "needs a column loss_db"),
        (
            {"bits": 2, "table": "a.csv"},
            "code,loss_db\n0,0\n1,-1\n2,-2\n",
            "name the column s21_db",
        ),
        ({"bits": 2, "table": "a.csv"}, "code,loss_db\n0,0\n2,1\n", "code 1 was due"),
    ],
)
def test_a_bad_attenuator_is_refused(table, text, words):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        rig_of(array=TAYLOR, attenuator=table)


def test_losses_under_the_heading_of_a_level_are_refused():
    Path("a.csv").write_text("code,s21_db\n" + "".join(f"{k},{1.8 + k / 2}\n" for k in range(64)))
    table = {"bits": 6, "table": "a.csv"}
    with pytest.raises(InputError, match="name the column loss_db"):
        rig_of(array={"nx": 4, "ny": 4}, attenuator=table)
    amplifier = rig_of(array={"nx": 4, "ny": 4}, attenuator=table | {"law": "linear"})
    assert (amplifier.planes(0, 90)["attenuator"] == 63).all()
