"""Steering on a believed attitude, and holding a beam while its target moves."""

from datetime import datetime

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from controller import Controller, InputError, Schedule, shape_schedule
from tests.support.bench import write_table
from tests.support.commands import DATA, needs_data, read_rows
from tests.support.rigs import make_rig

RIG = "--rig", "paper-parallel", "--set", "shifter.bits=16", "--set", "sim.shifter.model=ideal"
RIG += "--set", "array.nx=16", "--set", "array.ny=16", "--set", "mount.tilt_deg=0"


def apart_deg(az_deg, el_deg, one_deg, other_deg):
    """Between a direction as two attitudes see it, in north, east and down."""
    az, el = np.radians([az_deg, el_deg])
    toward = [np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), -np.sin(el)]
    one, other = (
        Rotation.from_euler("ZYX", each, True).inv().apply(toward) for each in (one_deg, other_deg)
    )
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(axis=1))
    )


def column(rows, name):
    return np.array([row[name] for row in rows], float)


def run(schedule, *shape, **keys):
    with Controller(make_rig(*shape, **keys)) as array:
        return array.run(schedule)


@needs_data
def test_the_error_of_a_stale_attitude_on_a_real_ship_is_that_of_a_direct_calculation(cli):
    lines = [line.split() for line in (DATA / "ship-attitude.nmea").read_text().splitlines()]
    samples = [
        (datetime.fromisoformat(stamp).timestamp(), *text.split(",")[4:1:-1])
        for stamp, text in lines
        if text.startswith("$PSXN,23")
    ]
    log_s, *angles = np.array(samples, float).T
    time_s = np.arange(0, 600, 0.7)
    write_table("hold.csv", time_s=time_s, az_deg=120, el_deg=60)

    def attitude(at_s):
        return np.array(
            [np.interp(at_s, log_s - log_s[0], np.unwrap(a, period=360)) for a in angles]
        ).T

    options = "--attitude", DATA / "ship-attitude.nmea", "--attitude-delay", 0.5, "--json"
    done = cli("run", "hold.csv", *RIG, *options)
    rows, direct_deg = (
        done.json["results"],
        apart_deg(120, 60, attitude(time_s), attitude(time_s - 0.5)),
    )
    assert column(rows, "error_deg") == pytest.approx(direct_deg, abs=0.002)
    assert column(rows, "attitude_error_deg") == pytest.approx(direct_deg, abs=1e-4)
    assert {row["flags"] for row in rows if row["status"] == "fail"} == {"attitude"}


@pytest.fixture
def rolling(cli):
    time_s = np.arange(40.0)
    for name, shift_s in (("true.csv", 0), ("shifted.csv", 5)):
        roll_deg = 8 * np.sin((time_s + shift_s) / 2)
        write_table(name, time_s=time_s, heading_deg=30, pitch_deg=1, roll_deg=roll_deg)
    write_table("hold.csv", time_s=time_s[:20], az_deg=100, el_deg=70)
    return lambda *more: cli("run", "hold.csv", *RIG, "--out", "r.csv", *more)


def test_a_log_that_is_shifted_fails_by_its_attitude_and_its_results_replay_whole(cli, rolling):
    assert rolling("--attitude", "shifted.csv").status == 0
    done, rows = (
        rolling("--attitude", "shifted.csv", "--true-attitude", "true.csv"),
        read_rows("r.csv"),
    )
    believed, true = (
        np.array([column(rows, f"{prefix}{name}_deg") for name in ("heading", "pitch", "roll")]).T
        for prefix in ("", "actual_")
    )
    assert true[:, 2] == pytest.approx(8 * np.sin(np.arange(20) / 2))
    assert column(rows, "error_deg") == pytest.approx(apart_deg(100, 70, believed, true), abs=0.002)
    assert (done.status, "hardware" in done.out, "rounding" in done.out) == (1, False, False)
    cli("run", "r.csv", *RIG, "--out", "again.csv")
    cli("schedule", "convert", "r.csv", "--out", "plain.csv")
    cli("run", "plain.csv", *RIG, "--out", "plain-again.csv")
    assert read_rows("again.csv") == read_rows("plain-again.csv") == rows


def test_with_no_readback_the_miss_is_still_predicted(rolling):
    done = rolling("--attitude", "true.csv", "--attitude-delay", 1, "--set", "sim.readback=none")
    assert "predicted to miss" in done.out


def test_a_record_is_not_resumed_with_another_truth(rolling):
    rolling("--attitude", "true.csv", "--record", "r.db")
    assert (
        rolling(
            "--attitude",
            "true.csv",
            "--true-attitude",
            "shifted.csv",
            "--record",
            "r.db",
            "--resume",
        ).status
        == 2
    )


def test_a_schedules_own_attitude_can_be_delayed():
    schedule = Schedule.of(90, 60, time_s=np.arange(5), roll_deg=2.0 * np.arange(5))
    rows = run(shape_schedule(schedule, attitude_delay_s=0.25))
    assert [row.error_deg for row in rows] == pytest.approx([0, 0.5, 0.5, 0.5, 0.5], abs=0.002)
    with pytest.raises(InputError, match="needs an attitude"):
        shape_schedule(Schedule.of(0, 60, time_s=[0, 1]), attitude_delay_s=1)


def test_a_line_does_not_feel_a_roll_about_itself():
    schedule = Schedule.of(20, 60, time_s=[0, 1], roll_deg=[0, 9])
    (_, row) = run(shape_schedule(schedule, attitude_delay_s=1), 16, 1)
    assert (row.status, row.attitude_error_deg) == ("pass", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_a_held_beam_falls_behind_by_the_targets_rate_times_the_step(step_s):
    time_s = np.arange(5) * step_s
    rows = run(Schedule.of(0, 50 + 1.5 * time_s, time_s=time_s))
    assert [row.held_error_deg for row in rows[:-1]] == pytest.approx([1.5 * step_s] * 4, abs=0.003)
    assert (rows[-1].held_error_deg, {row.status for row in rows}) == (None, {"pass"})


def test_the_platforms_own_motion_counts_while_a_beam_is_held():
    (row, _) = run(Schedule.of(90, 60, time_s=[0, 1], roll_deg=[1, 4]))
    assert row.held_error_deg == pytest.approx(3, abs=0.003)


def test_no_beam_is_held_for_another_target_across_a_gap_or_in_a_scan():
    track = Schedule.of(0, [50, 51, 52, 53, 54], time_s=[0, 1, 2, 60, 61], label=[*"abbbb"])
    assert [row.held_error_deg is not None for row in run(track)] == [0, 1, 0, 1, 0]
    assert {
        row.held_error_deg for row in run(Schedule.of(0, [50, 55, 60], time_s=[0, 1e-3, 2e-3]))
    } == {None}
