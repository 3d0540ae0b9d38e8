import signal
import time
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, Schedule, load_rig
from hwsim import running_bank
from tests.support.commands import read_rows, start
from tests.support.rigs import make_rig, ramp, steer_once

BENCH = ["--rig", "bench-8", "--set", "sim.shifter.model=ideal"]


def test_raw_codes_are_set_and_stay_for_a_later_read(cli):
    with running_bank(1, 8, sim={"shifter": {"model": "ideal"}}) as bank:
        assert cli("codes", "0,8,16,24", 32, 40, 48, 63, *BENCH, "--link", bank.link).status == 0
        found = cli("codes", *BENCH, "--link", bank.link, "--json").json
    assert found["codes"] == [[0, 8, 16, 24, 32, 40, 48, 63]]
    assert found["delays_deg"] == [[0, 45, 90, 135, 180, 225, 270, 354.375]]
    assert len(bank.beams) == 1


@pytest.mark.parametrize("codes", [[64], [1, 2], ["1.5"], [10**30]])
def test_bad_raw_codes_are_refused(cli, codes):
    assert cli("codes", *codes, *BENCH).status == 2


def test_a_walk_moves_only_its_channel(cli):
    wiring = [1, 2, 3, 4, 5, 6, 7, 0]
    with running_bank(1, 8, sim={"wiring": wiring}) as bank:
        walk = cli(
            "walk",
            2,
            "--step",
            16,
            *BENCH,
            "--set",
            f"wiring.channels={wiring}",
            "--link",
            bank.link,
            "--json",
        ).json
    assert [beam.codes[0].tolist() for beam in bank.beams] == [
        [0, k, 0, 0, 0, 0, 0, 0] for k in (0, 16, 32, 48)
    ]
    assert [step["delay_deg"] for step in walk["steps"][1:]] == pytest.approx([90, 180, 270], abs=5)


@pytest.mark.parametrize("wiring", [[6, 7, 4, 5, 2, 3, 0, 1], [1, 2, 3, 4, 5, 6, 7, 0]])
def test_the_wire_and_c_tables_are_in_channel_order(cli, wiring):
    by_element = [0, 8, 16, 24, 32, 40, 48, 56]
    by_channel = [by_element[wiring.index(channel)] for channel in range(8)]
    Path("s.csv").write_text("az_deg,el_deg\n-14.4775,0\n")
    wired = [*BENCH, "--set", f"wiring.channels={wiring}"]
    assert cli("run", "s.csv", *wired).status == 0
    with running_bank(1, 8) as unwired:
        assert cli("run", "s.csv", *wired, "--link", unwired.link).status == (wiring[0] == 6)
    assert unwired.beams[0].codes[0].tolist() == by_channel
    cli("plan", "s.csv", *wired, "--out", "p.h")
    cli("plan", "s.csv", *wired, "--out", "p.npy")
    assert str(by_channel)[1:-1] in Path("p.h").read_text()
    assert np.load("p.npy").ravel().tolist() == by_element


def test_a_bank_wired_otherwise_than_the_rig_says_fails():
    assert steer_once(make_rig(8, 1, sim__wiring=list(range(7, -1, -1))), 0, 60).status == "fail"


def test_a_map_that_counts_from_1_is_refused(cli):
    outcome = cli("steer", 0, 0, *BENCH, "--set", f"wiring.channels={list(range(1, 9))}")
    assert (outcome.status, "counts from 1" in outcome.err) == (2, True)


def test_the_callback_runs_while_its_settled_beam_is_set():
    rig, seen = load_rig("bench-8", {"link.settle_s": 0.05}), []
    with running_bank(1, 8) as bank, Controller(rig, bank.link) as array:
        started = time.monotonic()
        array.run(
            Schedule.of([0, 180, 20, 30], 0),
            on_dwell=lambda row: seen.append((row.index, bank.beams[-1].dwell)),
        )
        assert time.monotonic() - started >= 0.15
    assert seen == [(0, 0), (2, 2), (3, 3)]


@pytest.mark.slow
def test_the_safe_beam_is_set_on_exit_and_on_ctrl_c_but_not_by_steer(cli):
    safe = [0, 16, 32, 48] * 2
    with running_bank(1, 8) as bank:
        options = [*BENCH, "--link", bank.link, "--safe-beam", -30, 0]
        cli("steer", 0, 0, *options)
        assert not bank.beams[-1].codes.any()
        cli("run", "bench-sweep", *options)
        assert bank.beams[-1].codes[0].tolist() == safe
        bank.beams.clear()
        run = start("run", "bench-sweep", *options, "--settle", 0.3)
        while not bank.beams:
            time.sleep(0.01)
        run.send_signal(signal.SIGINT)
        run.communicate()
    assert (run.returncode, bank.beams[-1].codes[0].tolist()) == (130, safe)


def test_an_unreachable_safe_beam_is_refused(cli):
    assert cli("run", "bench-sweep", *BENCH, "--safe-beam", 180, 0).status == 2


def test_a_trace_decodes_the_traffic(cli):
    err = cli("steer", -30, 0, *BENCH, "--trace").err
    assert "HELLO OK; 'ideal', 1 × 8, 6 bits" in err
    assert "commit dwell 0 at 0 s" in err


@pytest.mark.parametrize("layout", ["delay", "s21", "rows", "unnamed"])
def test_verify_gives_the_results_of_run(cli, layout):
    with running_bank(3, 4, sim={"shifter": {"model": "ideal"}, "errors": [ramp(1.1, 20)]}) as bank:
        keys = ["--rig", "paper-parallel", "--set", "array.nx=3", "--set", "array.ny=4"]
        status = cli("run", "paper-scan", *keys, "--link", bank.link, "--out", "run.csv").status
    expected = read_rows("run.csv")
    name = {"delay": "delay_deg_{}", "s21": "S21 {} (deg)", "unnamed": "p{}"}.get(layout, "")
    lines = [
        "time_s,az_deg,el_deg,"
        + (",".join(name.format(k) for k in range(12)) if name else "element,s21_deg")
    ]
    for row, beam in zip(expected, bank.beams, strict=True):
        target = ",".join(row[key] for key in ("time_s", "az_deg", "el_deg"))
        phases = beam.delays_deg.ravel() * (1 if layout == "delay" else -1)
        lines += (
            [f"{target},{','.join(map(str, phases))}"]
            if name
            else [f"{target},{k},{phases[k]}" for k in range(11, -1, -1)]
        )
    Path("vna.csv").write_text("\n".join(lines))
    if layout == "unnamed":
        assert "--phases" in cli("verify", "vna.csv", *keys).err
        keys += ["--phases", "s21"]
    assert cli("verify", "vna.csv", *keys, "--out", "verify.csv").status == status == 1
    for found, wanted in zip(read_rows("verify.csv"), expected, strict=True):
        assert (found["evidence"], found["status"]) == ("measured", wanted["status"])
        for column in ("error_deg", "eq37_deg", "predicted_deg"):
            assert float(found[column]) == pytest.approx(float(wanted[column]), abs=1e-3)


def test_verify_weighs_measured_levels(cli):
    header = ",".join([f"s21_deg_{k},s21_db_{k}" for k in range(8)])
    Path("vna.csv").write_text(f"az_deg,el_deg,{header}\n0,0{',17,-9' * 7},17,-90\n")
    (row,) = cli("verify", "vna.csv", *BENCH, "--json").json["results"]
    assert row["gain_loss_db"] == pytest.approx(-20 * np.log10(7 / 8), abs=1e-3)
