"""These assert on order and on lower bounds of time, never on speed."""

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, InputError, Pace, Schedule, load_rig
from controller.run.pace import Timetable
from hwsim import running_bank
from tests.support.rigs import make_rig


def sweep(count, step_s):
    return Schedule.of(np.linspace(-40, 40, count), 0, time_s=100 + step_s * np.arange(count))


def test_deadlines_count_from_one_origin_at_the_chosen_speed():
    table = Timetable(Pace(speed=4), sweep(2, 1), 0.001)
    first = table.deadline_s(100, 0)
    time.sleep(0.01)
    assert table.deadline_s(100 + 3600, 0) - first == pytest.approx(900, abs=1e-6)


def test_no_beam_is_early_and_only_the_commit_is_left_for_the_deadline():
    traffic = []
    with Controller("bench-8", trace=traffic.append) as array:
        results = array.run(sweep(3, 0.6), pace=Pace(speed=2, late_s=5))
        unpaced = array.run(sweep(3, 0.6))
    commits = [line for line in traffic if "commit dwell" in line][:3]
    assert not any("stage" in line for line in commits[1:])
    assert all(row.lateness_s >= 0 for row in results)
    due_s = [
        float(line.split()[0]) - row.lateness_s for line, row in zip(commits, results, strict=True)
    ]
    assert np.diff(due_s) == pytest.approx([0.3, 0.3], abs=0.05)
    assert [row.error_deg for row in results] == [row.error_deg for row in unpaced]


def test_a_utc_start_is_waited_for():
    start = datetime.now(UTC) + timedelta(seconds=0.4)
    with Controller("bench-8") as array:
        array.run(sweep(1, 1), pace=Pace(start=start))
        assert datetime.now(UTC) >= start
        with pytest.raises(InputError, match="no dates"):
            array.run(sweep(1, 1), pace=Pace(start="schedule"))


@pytest.mark.parametrize("drop", [False, True])
def test_late_dwells_are_flagged_and_sent_or_dropped(drop):
    schedule = Schedule.of([0, 10, 20, 30], 0, time_s=[0, 0.05, 0.1, 1.2])
    with running_bank(1, 8, listen="pty") as bank, Controller("bench-8", bank.link) as array:
        results = array.run(
            schedule,
            pace=Pace(late_s=0.25, drop_late=drop),
            on_dwell=lambda row: time.sleep(0.5 * (row.index == 0)),
        )
    late = ("unreachable", "late dropped") if drop else ("pass", "late")
    assert [(row.status, row.flags) for row in results] == [("pass", ""), late, late, ("pass", "")]
    assert results[1].lateness_s > 0.44
    assert [beam.dwell for beam in bank.beams] == ([0, 3] if drop else [0, 1, 2, 3])
    assert np.array_equal(bank.beams[-1].codes, load_rig("bench-8").codes(30, 0))


def test_it_warns_first_of_what_cannot_keep_up(cli):
    slow = ["--set", "sim.wire.baud=38400", "--set", "sim.shifter.switch_s=0.02"]
    outcome = cli("run", "bench-sweep", "--rig", "bench-8", "--realtime", *slow, "--json")
    assert "Warning: the link takes" in outcome.err
    assert "switching the shifters takes 20 ms a dwell, but 18 dwells" in outcome.err
    lateness_s = [row["lateness_s"] for row in outcome.json["results"]]
    assert outcome.json["summary"]["lateness_s"]["worst"] == pytest.approx(
        max(lateness_s), abs=1e-6
    )
    Path("slow.csv").write_text("time_s,az_deg,el_deg\n0,0,0\n0.1,1,0\n")
    assert "Warning" not in cli("run", "slow.csv", "--rig", "bench-8", "--realtime").err


def test_keep_out_sectors_hold_across_north_over_the_zenith_and_on_a_platform():
    def flags(sector, *direction, **attitude):
        with Controller(make_rig(steering__keep_out=[sector])) as array:
            return [row.flags for row in array.run(Schedule.of(*direction, **attitude))]

    north = {"az_deg": [350, 10], "el_deg": [20, 60]}
    out = "keep-out"
    assert flags(north, [349, 350, 0, 370, 11, 0, 180], [40, 40, 40, 40, 40, 61, 140]) == [
        "",
        out,
        out,
        out,
        "",
        "",
        out,
    ]
    assert flags(north | {"frame": "platform"}, [0, 90], 40, heading_deg=90) == ["", out]
