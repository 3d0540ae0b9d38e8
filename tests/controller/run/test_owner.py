"""One job holds the bank at a time. Each ending is judged by the bank's own log of commits."""

import threading
import time
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from controller import (
    Controller,
    InputError,
    LinkError,
    Pace,
    Schedule,
    calibrate,
    load_rig,
    read_record,
)
from hwsim import running_bank
from tests.support.banks import wait_for

SAFE = {"safe.beam_deg": [-30, 0]}
SAFE_CODES = [[0, 16, 32, 48] * 2]
LONG = Schedule.of(np.linspace(5, 40, 20_000), 0, time_s=np.arange(20_000) * 0.002)
PACES = pytest.mark.parametrize("pace", [Pace(late_s=9), None], ids=["paced", "unpaced"])


@pytest.fixture
def bank():
    with running_bank(1, 8) as running:
        yield running


def connect(bank, **keys):
    return Controller(load_rig("bench-8", SAFE | keys), bank.link)


def dwells(bank):
    """Those of schedules. Other beams are numbered down from the top."""
    return [beam.dwell for beam in bank.beams if beam.dwell < 1 << 31]


def run_threads():
    names = [thread.name for thread in threading.enumerate()]
    return [name for name in names if name.startswith("beamsteer") and "lease" not in name]


@PACES
@pytest.mark.parametrize("trial", range(5))
def test_an_exception_in_the_callers_loop_ends_on_the_safe_beam(bank, pace, trial, tmp_path):
    def fail():
        with connect(bank) as array:
            played = array.replay(LONG, pace=pace, record=tmp_path / "r.db")
            for _ in played:
                time.sleep(0.003 * trial)
                raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    assert not run_threads()
    assert bank.beams[-1].codes.tolist() == SAFE_CODES
    assert [row.index for row in read_record(tmp_path / "r.db")] == dwells(bank)


def test_an_exception_in_the_callback_loses_no_row(bank, tmp_path):
    with pytest.raises(ZeroDivisionError), connect(bank) as array:
        array.run(LONG, record=tmp_path / "r.db", on_dwell=lambda row: 1 / (3 - row.index))
    assert [row.index for row in read_record(tmp_path / "r.db")] == dwells(bank) == [0, 1, 2, 3]


@PACES
def test_no_beam_follows_a_park(bank, pace):
    with connect(bank) as array:
        played = array.replay(LONG, pace=pace)
        rows = next(played)
        array.park()
        count = len(bank.beams)
        assert not run_threads()
        with pytest.warns(UserWarning, match="park ended the run"):
            rows += [row for more in played for row in more]
        assert (len(bank.beams), bank.beams[-1].codes.tolist()) == (count, SAFE_CODES)
        assert [row.index for row in rows] == dwells(bank)


@PACES
@pytest.mark.parametrize("act", ["park", "close", "steer"])
def test_another_thread_takes_the_bank_from_a_run(bank, pace, act):
    rows = []
    with connect(bank) as array, warnings.catch_warnings(action="ignore"):
        runner = threading.Thread(target=lambda: rows.extend(array.run(LONG, pace=pace)))
        runner.start()
        wait_for(lambda: len(bank.beams) > 20)
        array.steer(-30, 0) if act == "steer" else getattr(array, act)()
        runner.join()
        assert bank.beams[-1].codes.tolist() == SAFE_CODES
        assert [row.index for row in rows] == [beam.dwell for beam in bank.beams[:-1]]
        assert len(rows) < len(LONG)


@pytest.mark.slow
@pytest.mark.parametrize("held", [False, True])
def test_a_run_that_was_left_fires_no_beam_into_the_next(bank, held):
    with connect(bank) as array:
        played = array.replay(Schedule.of([10, 20], 0, time_s=[0, 0.7]), pace=Pace())
        next(played)
        if not held:
            del played
        array.run(Schedule.of([0, 0], 0, time_s=[0, 1]), pace=Pace())
        assert [beam.codes.any() for beam in bank.beams] == [True, False, False]


def test_a_callback_may_set_beams_of_its_own(bank):
    with connect(bank) as array:
        rows = array.run(Schedule.of([10, 20], 0), on_dwell=lambda row: array.set_codes(0))
        assert len(rows) == 2
        assert [beam.codes.any() for beam in bank.beams] == [True, False, True, False]


def test_a_callback_cannot_undo_another_threads_park(bank):
    with connect(bank) as array:

        def overtaken(row):
            parker = threading.Thread(target=array.park)
            parker.start()
            parker.join()
            array.steer(15, 0)

        with pytest.raises(InputError, match="park has ended the run"):
            array.run(LONG, on_dwell=overtaken)
        assert [beam.codes.tolist() == SAFE_CODES for beam in bank.beams] == [False, True]


def test_single_beams_from_many_threads_take_turns(bank):
    rows = []
    with connect(bank) as array:
        threads = [
            threading.Thread(
                target=lambda az=az: rows.extend(array.steer(az, 0) for _ in range(20))
            )
            for az in (0, 10, 20)
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert dwells(bank) == sorted(row.index for row in rows) == list(range(60))
    assert {row.status for row in rows} == {"pass"}


def test_a_park_ends_a_walk_and_a_calibration(bank, tmp_path):
    with connect(bank) as array:
        assert len([array.park() for _ in array.walk(0)]) == 1
        with pytest.raises(LinkError, match="stopped"):
            calibrate(array, tmp_path / "c.json", on_progress=lambda *counts: array.park())
        assert bank.beams[-1].codes.tolist() == SAFE_CODES
    assert not list(tmp_path.iterdir())


def test_a_stop_cuts_a_settling_short_and_leaves_that_dwell_undone(bank):
    with connect(bank, **{"link.settle_s": 3600}) as array:
        threading.Thread(target=lambda: wait_for(lambda: bank.beams) and array.stop()).start()
        assert array.run(LONG) == []
    assert [beam.codes.tolist() == SAFE_CODES for beam in bank.beams] == [False, True]


@pytest.mark.slow
def test_beams_wait_for_rows_that_cannot_be_kept(bank):
    release = threading.Event()
    with connect(bank) as array:
        run = array.prepare(LONG, Pace(), None, False, False)
        played = run.results(keepers=[lambda rows: release.wait()])
        runner = threading.Thread(target=lambda: list(played))
        runner.start()
        time.sleep(3)
        sent = len(bank.beams)
        array.stop()
        release.set()
        runner.join()
    assert 0 < sent * 0.002 < 1.6


@pytest.mark.slow
def test_a_slow_caller_holds_up_neither_the_beams_nor_the_record(bank, tmp_path):
    with connect(bank) as array:
        played = array.replay(LONG, pace=Pace(), record=tmp_path / "r.db")
        first = len(next(played))
        wait_for(lambda: len(read_record(tmp_path / "r.db")) > first + 500)


@pytest.mark.slow
@pytest.mark.parametrize(("step_s", "way"), [(3599.5, "forward"), (-1.0, "back")])
def test_a_clock_step_while_waiting_for_the_start_is_followed(bank, monkeypatch, step_s, way):
    real, stepped_s = time.time, time.monotonic() + 0.3
    start = datetime.now(UTC) + timedelta(seconds=max(step_s, 0) + 0.8)
    monkeypatch.setattr(time, "time", lambda: real() + step_s * (time.monotonic() > stepped_s))
    sent_s = []
    with connect(bank) as array, warnings.catch_warnings(record=True, action="always") as caught:
        pace = Pace(start=start)
        array.run(Schedule.of(0, 0), pace=pace, on_dwell=lambda row: sent_s.append(time.time()))
    assert 0 <= sent_s[0] - start.timestamp() < 60
    assert any(f"clock stepped {way}" in str(each.message) for each in caught)


def test_times_past_what_the_wire_holds_are_refused_before_any_beam(bank, cli):
    with connect(bank, **{"steering.dwell_s": 86400}) as array:
        with pytest.raises(InputError, match="the wire holds"):
            array.run(Schedule.of(np.zeros(110_000), 0))
        assert not bank.beams
    turns = ["--points", 1000, "--turns", 110, "--dwell", 86400, "--out", "s.csv"]
    assert cli("schedule", "conical", "--az", 0, "--el", 9, "--radius", 1, *turns).status == 2
