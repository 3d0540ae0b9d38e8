"""Real time, on a clock that the tests hold."""

import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, InputError, Pace, Schedule, load_rig
from controller.link.native.lease import Lease
from controller.run.pace import Timetable
from tests.support.rigs import make_rig

pytestmark = pytest.mark.usefixtures("clock")
BY_HOST = {"link.blocks": False}
EITHER = pytest.mark.parametrize("keys", [{}, BY_HOST], ids=["device", "host"])


def sweep(count, step_s):
    return Schedule.of(np.linspace(-40, 40, count), 0, time_s=100 + step_s * np.arange(count))


def test_deadlines_count_from_one_origin_at_the_chosen_speed():
    table = Timetable(Pace(speed=4), sweep(2, 1), 0.001)
    first = table.deadline_s(100, 0)
    time.sleep(0.01)
    assert table.deadline_s(100 + 3600, 0) - first == pytest.approx(900, abs=1e-6)


@EITHER
def test_beams_switch_at_their_times_and_give_the_results_of_an_unpaced_run(keys, switches):
    with Controller(load_rig("bench-8", keys)) as array:
        results = array.run(sweep(30, 0.06), pace=Pace(speed=2))
        times_s = np.array([time_s for _, time_s in switches])
        unpaced = array.run(sweep(30, 0.06))
    assert times_s - times_s[0] == pytest.approx(0.03 * np.arange(30), abs=2e-5)
    assert all(0 <= row.lateness_s < 2e-5 for row in results)
    assert [row.error_deg for row in results] == [row.error_deg for row in unpaced]


def test_the_host_leaves_only_the_commit_for_the_deadline():
    traffic = []
    with Controller(load_rig("bench-8", BY_HOST), trace=traffic.append) as array:
        array.run(sweep(3, 0.6), pace=Pace())
    commits = [line for line in traffic if "commit dwell" in line]
    assert len(commits) == 3
    assert not any("stage" in line for line in commits)


@EITHER
def test_a_utc_start_is_waited_for(keys, switches):
    start_s = time.perf_counter() + 40
    start = datetime.fromtimestamp(time.time() + 40, UTC)
    with Controller(load_rig("bench-8", keys)) as array:
        array.run(sweep(1, 1), pace=Pace(start=start))
        assert switches == [(0, pytest.approx(start_s, abs=2e-5))]
        with pytest.raises(InputError, match="no dates"):
            array.run(sweep(1, 1), pace=Pace(start="schedule"))


@pytest.mark.parametrize("keys", [{}, {"verify.readback_every": 2}, {"sim.readback": "none"}])
def test_on_a_slow_line_the_host_switches_read_and_unread_beams_alike_on_time(keys, switches):
    with Controller(load_rig("bench-8", BY_HOST | keys | {"sim.wire.baud": 9600})) as array:
        due_s = time.perf_counter() + 1 + 0.5 * np.arange(6)
        start = datetime.fromtimestamp(time.time() + 1, UTC)
        results = array.run(sweep(6, 0.5), pace=Pace(start=start))
    assert [time_s for _, time_s in switches[:6]] == pytest.approx(due_s, abs=1e-4)
    assert [row.flags for row in results] == [""] * 6


@EITHER
@pytest.mark.parametrize("drop", [False, True])
def test_late_dwells_are_flagged_and_sent_or_dropped(keys, drop, clock, switches):
    """The whole machine, and so the built-in bank too, stands still for half a second."""
    schedule = Schedule.of([0, 10, 20, 30], 0, time_s=[0, 0.2, 0.25, 1.2])
    start = datetime.fromtimestamp(time.time() + 0.1, UTC)
    due_s = time.perf_counter() + 0.1 + np.array([0, 0.2, 0.25, 1.2])
    clock.at(0.2, lambda: clock.sleep(0.5))
    with Controller(load_rig("bench-8", keys)) as array:
        results = array.run(schedule, pace=Pace(start=start, late_s=0.25, drop_late=drop))
        assert np.array_equal(array.read_back().codes, array.rig.codes(30, 0))
    late = ("unreachable", "late dropped") if drop else ("pass", "late")
    assert [(row.status, row.flags) for row in results] == [("pass", ""), late, late, ("pass", "")]
    assert [dwell for dwell, _ in switches] == ([0, 3] if drop else [0, 1, 2, 3])
    assert 0.4 <= results[1].lateness_s < 0.46
    for dwell, time_s in switches:
        assert results[dwell].lateness_s == pytest.approx(time_s - due_s[dwell], abs=2e-5)


def test_unreachable_and_unread_dwells_keep_their_places_in_a_timed_run(switches):
    rig = make_rig(50, 50, bits=6, verify__readback_every=3, steering__min_el_deg=30)
    el_deg = np.tile(np.repeat([10, 50, 10, 60], [150, 7, 2, 120]), 2)
    schedule = Schedule.of(np.linspace(0, 90, len(el_deg)), el_deg)
    with Controller(rig) as array:
        paced = array.run(schedule, pace=Pace(late_s=9))
        assert [dwell for dwell, _ in switches] == np.flatnonzero(el_deg > 30).tolist()
        unpaced = array.run(schedule)
    assert [row.as_dict() | {"lateness_s": None} for row in paced] == [r.as_dict() for r in unpaced]


def test_faces_take_their_turns_in_order(switches):
    with Controller("four-faces") as array:
        results = array.run(Schedule.of(np.arange(40) * 37.0, 40), pace=Pace(speed=0.02))
    assert len({row.face for row in results}) == 4
    assert [dwell for dwell, _ in switches] == list(range(40))
    assert max(row.lateness_s for row in results) < 1e-4


@pytest.mark.parametrize(("step_s", "by"), [(0.012, "host"), (0.2, "device")])
def test_faces_that_change_too_soon_for_their_queues_are_timed_by_the_host(step_s, by, monkeypatch):
    # An idle face's ping comes by the real clock, and its time on the line would move the held one.
    monkeypatch.setattr(Lease, "_keep_alive", lambda lease: None)
    keys = {"array.nx": 4, "array.ny": 4, "sim.readback": "codes", "sim.wire.baud": 115_200}
    schedule = Schedule.of(np.arange(40) * 90.0, 40, time_s=step_s * np.arange(40))
    with Controller(load_rig("four-faces", keys)) as array:
        run = array.prepare(schedule, Pace(), None, False, False)
        lateness_s = [late_s for results in run.results() for late_s in results["lateness_s"]]
    assert (run.timing.by, max(lateness_s) < 1e-3) == (by, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "by", "said"),
    [
        ([], "device", "the device's queue, whose clock was known to ±0.0"),
        (["--set=link.blocks=false"], "host", "the host, since link.blocks is false"),
        (["--settle=1e-5"], "host", "the host, since link.settle_s needs it between beams"),
    ],
)
def test_the_summary_and_the_report_say_who_kept_the_time(cli, options, by, said):
    run = ["run", "bench-sweep", "--rig", "bench-8", *options, "--json"]
    outcome = cli(*run, "--realtime", "--record", "r.db")
    assert (outcome.json["summary"]["timed_by"], said in " ".join(outcome.err.split())) == (
        by,
        True,
    )
    cli("report", "r.db", "--out", "r.html")
    assert said in Path("r.html").read_text().replace("&#39;", "'")
    assert cli(*run).json["summary"]["timed_by"] is None


@EITHER
def test_it_warns_first_of_what_cannot_keep_up(cli, keys):
    slow = ["--set", "sim.wire.baud=38400", "--set", "sim.shifter.switch_s=0.02"]
    run = ["--rig", "bench-8", "--realtime", *(f"--set={key}=false" for key in keys)]
    outcome = cli("run", "bench-sweep", *run, *slow, "--json")
    assert "Warning: the link takes" in outcome.err
    assert "switching the shifters takes 20 ms a dwell, but 18 dwells" in outcome.err
    lateness_s = [row["lateness_s"] for row in outcome.json["results"]]
    assert outcome.json["summary"]["lateness_s"]["worst"] == pytest.approx(
        max(lateness_s), abs=1e-6
    )
    Path("slow.csv").write_text("time_s,az_deg,el_deg\n0,0,0\n0.1,1,0\n")
    assert "Warning" not in cli("run", "slow.csv", *run).err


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
