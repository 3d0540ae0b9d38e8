"""Shifters that need other codes to receive."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller import (
    Controller,
    InputError,
    Pace,
    Referee,
    Schedule,
    calibrate,
    read_schedule,
)
from hwsim import running_bank
from tests.support.bench import write_table
from tests.support.commands import read_rows
from tests.support.drivers import Nominal
from tests.support.rigs import make_rig, ramp

AZ, EL = np.random.default_rng(0).uniform([0, 45], [360, 80], (12, 2)).T.repeat(2, axis=1)
WAYS = ["tx", "rx"] * 12
PULSES = Schedule.of(AZ, EL, tx_rx=WAYS)
TOROIDS = {"bits": 8, "model": "latching", "shifter__reciprocal": False}


def run(rig, schedule=PULSES, **options):
    with Controller(rig) as array:
        return array.run(schedule, **options)


def statuses(rows):
    return {(row.tx_rx, row.status) for row in rows}


BOTH_PASS = {("tx", "pass"), ("rx", "pass")}


def test_to_receive_each_code_counts_the_other_way():
    rig = make_rig(**TOROIDS)
    assert not ((rig.codes(AZ, EL) + rig.codes(AZ, EL, tx_rx="rx")) % 256).any()
    assert np.array_equal(make_rig().codes(AZ, EL), make_rig().codes(AZ, EL, tx_rx="rx"))


@pytest.mark.parametrize("feed", ["parallel", "hybrid", "series"])
@pytest.mark.parametrize("sense", ["delay", "advance"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"model": "ideal", "steering__rounding": "pointing"},
        {"model": "fitted", "shifter__model": "rod.json"},
        {"model": "measured", "shifter__table": "states.csv"},
        {"steering__closed_loop": True},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_a_rig_that_knows_its_toroids_passes_both_ways(feed, sense, keys):
    if sense == "advance":
        model = json.loads(Path("rod.json").read_text())
        Path("rod.json").write_text(
            json.dumps(model | {"delay_deg": [-x for x in model["delay_deg"]]})
        )
    codes, hertz = np.tile(np.arange(256), 2), np.repeat([9.375e9, 9.5e9], 256)
    write_table("states.csv", code=codes, frequency_hz=hertz, delay_deg=17 + codes * 1.45)
    keys = (
        TOROIDS | {"feed": feed, "shifter__sense": sense, "verify__phase_tolerance_deg": 3.0} | keys
    )
    assert statuses(run(make_rig(**keys))) == BOTH_PASS


@pytest.mark.parametrize(("model", "reciprocal"), [("latching", True), ("reggia-spencer", False)])
def test_a_rig_that_is_wrong_about_it_fails_on_receive_with_a_mirrored_beam(model, reciprocal):
    keys = {"shifter__reciprocal": reciprocal, "verify__phase_tolerance_deg": 4.0}
    rows = run(make_rig(bits=8, model=model, **keys), Schedule.of(30, 70, tx_rx=["tx", "rx"]))
    assert [row.status for row in rows] == ["pass", "fail"]
    assert (rows[1].beam_az_deg, rows[1].beam_el_deg) == pytest.approx((210, 70), abs=1.5)


def test_a_calibration_on_transmit_holds_on_receive():
    errors = [
        ramp(4),
        {"kind": "gain", "fraction": 0.04},
        {"kind": "bit", "bit": 6, "size_deg": 5.0},
    ]
    keys = TOROIDS | {"feed": "series", "errors": [*errors, {"kind": "offset", "size_deg": 3.0}]}
    with Controller(make_rig(**keys)) as array:
        calibrate(array, "bank.json")
    assert statuses(run(make_rig(shifter__calibration="bank.json", **keys))) == BOTH_PASS


def test_blocks_a_queue_boards_and_hops_all_carry_the_way(clock):
    rig, schedule = (
        make_rig(**TOROIDS),
        Schedule.of(AZ, EL, tx_rx=WAYS, frequency_hz=[9.375e9, 9.4e9, 9.3e9] * 8),
    )
    rows = run(rig, schedule)
    assert statuses(rows) == BOTH_PASS
    assert run(rig, schedule, on_dwell=id) == rows
    assert [replace(row, lateness_s=None) for row in run(rig, schedule, pace=Pace())] == rows
    assert (
        statuses(run(make_rig(boards=[{"rows": [0, 3]}, {"rows": [4, 7]}], **TOROIDS))) == BOTH_PASS
    )


@pytest.mark.parametrize("readback", ["phases", "none"])
def test_a_turn_that_leaves_no_time_to_switch_fails_whatever_is_read(readback):
    schedule = Schedule.of(
        30, 70, time_s=[0, 4e-6, 1e-3, 1e-3 + 5e-6], tx_rx=["tx", "rx", "tx", "rx"]
    )
    keys = TOROIDS | {"model": "ideal", "shifter__switch_s": 5e-6, "sim__readback": readback}
    rows = run(make_rig(**keys), schedule)
    assert [(row.index, row.flags) for row in rows if row.status == "fail"] == [(1, "hurried")]


def test_phases_read_on_transmit_prove_nothing_of_receive():
    with Controller(make_rig(**TOROIDS), driver=Nominal(bits=8)) as array:
        rows = array.run(PULSES)
    assert (statuses(rows), rows[1].flags) == ({("tx", "pass"), ("rx", "unverified")}, "one-way")
    with (
        Controller(make_rig(bits=8), driver=Nominal(bits=8)) as array,
        pytest.warns(UserWarning, match="taken on trust"),
    ):
        assert statuses(array.run(PULSES)) == BOTH_PASS


def test_a_referee_names_a_controller_that_never_turns_round():
    referee = Referee(make_rig(**TOROIDS), PULSES)
    with running_bank(referee=referee) as bank, Controller(make_rig(bits=8), bank.link) as array:
        array.run(Schedule.of(AZ, EL))
    assert statuses(referee.results()) == {("tx", "pass"), ("rx", "fail")}
    assert "sent to receive too" in " ".join(referee.findings())


def test_the_column_goes_from_a_schedule_to_its_results_and_back(cli):
    Path("s.csv").write_text("time_ms,az_deg,el_deg,TX/RX\n0,20,0,TX\n1,20,0,receive\n2,9,0,t\n")
    rig = "--rig", "bench-8", "--set", "shifter.reciprocal=false"
    done = cli("run", "s.csv", *rig, "--out", "r.csv")
    assert (done.status, "5 µs for each beam; 2 turns" in done.out) == (0, True)
    cli("schedule", "convert", "r.csv", "--resample", 0.0005, "--out", "c.csv")
    assert [row["tx_rx"] for row in read_rows("c.csv")] == ["tx", "tx", "rx", "rx", "tx"]
    assert json.loads(cli("steer", 20, 0, *rig, "--receive", "--json").out)["tx_rx"] == "rx"
    Path("s.csv").write_text("az_deg,el_deg,tx_rx\n20,0,1\n")
    with pytest.raises(InputError, match=r"line 2.*tx or rx"):
        read_schedule("s.csv")
