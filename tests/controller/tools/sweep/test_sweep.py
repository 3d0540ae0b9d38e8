import json
import math
import signal
import socket
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, Schedule, load_rig, run_sweep
from controller.tools.sweep.axes import parse_values
from controller.tools.sweep.journal import read_journal
from tests.support.commands import ROOT, read_rows, start

RANDOM = {"sim.errors.0.kind": "random"}
SIZE = "sim.errors.0.size_deg"
STUDY = ("sweep", "bench-sweep", "--rig", "bench-8", "--set", "sim.errors.0.kind=random")
SMALL = (*STUDY, "--vary", f"{SIZE}=2,5", "--workers", 1, "--seeds", 3, "--out", "a.csv")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("6:3:-2, 8", [6, 4, 8]),
        ('series, "a,b",true', ["series", "a,b", True]),
        ("[0.5, 0.6],0.7", [[0.5, 0.6], 0.7]),
    ],
)
def test_values_are_lists_and_inclusive_ranges(text, values):
    assert repr(parse_values("key", text)) == repr(values)


@pytest.mark.slow
def test_random_errors_give_the_closed_form():
    seeds, exact = 500, {"shifter.bits": 16, "sim.shifter.model": "ideal", SIZE: 5.0}
    rows = run_sweep(
        "bench-8",
        Schedule.of(0, 0),
        {"array.ny": [4, 32]},
        seeds=seeds,
        overrides=RANDOM | exact,
        workers=1,
    )
    for row, n in zip(rows, (4, 32), strict=True):
        shift = math.radians(5) * math.sqrt(12) / (math.pi * math.sqrt(n * (n * n - 1)))
        # Three standard errors of an rms. At broadside the shift is the sine of the error.
        for column in ("error_rms_deg", "eq37_rms_deg"):
            got = math.sin(math.radians(row[column]))
            assert got == pytest.approx(shift, rel=3 / math.sqrt(2 * seeds))


@pytest.mark.parametrize(
    ("rig", "schedule", "step"), [("bench-8", "bench-sweep", 1), ("four-faces", "paper-scan", 4)]
)
def test_a_row_pools_the_plain_runs_of_its_seeds(rig, schedule, step):
    keys = RANDOM | {"sim.seed": 7}
    (row,) = run_sweep(rig, schedule, {SIZE: [4]}, seeds=3, overrides=keys, workers=1)
    runs = []
    for build in range(3):
        with Controller(load_rig(rig, keys | {SIZE: 4, "sim.seed": 7 + build * step})) as array:
            runs.append(array.run(schedule))
    errors = [dwell.error_deg for run in runs for dwell in run]
    passed = np.array([[dwell.status == "pass" for dwell in run] for run in runs])
    assert row["error_p95_deg"] == pytest.approx(np.percentile(errors, 95, method="inverted_cdf"))
    assert row["dwells_pass_share"] == pytest.approx(passed.mean())
    assert row["builds_pass_share"] == pytest.approx(passed.all(axis=1).mean())


def test_dwells_with_no_figure_are_counted_and_never_pass():
    slope = {"kind": "ramp", "size_deg": 15, "direction_deg": 90}
    keys = {"sim.errors": [slope], "array.spacing_wavelengths": 0.3}
    vary = {"sim.readback": ["phases", "none"]}
    schedule = Schedule.of([-80, 0, 80, 180], 0)
    lost, blind = run_sweep("bench-8", schedule, vary, seeds=1, overrides=keys, workers=1)
    assert (lost["no_figure"], lost["unreachable"], lost["error_max_deg"]) == (1, 1, None)
    assert lost["error_p50_deg"] > 0
    assert (blind["unverified"], blind["builds_pass_share"], blind["error_rms_deg"]) == (3, 0, None)


def test_unreachable_dwells_fail_a_build_unless_skipped():
    schedule = Schedule.of([0, 180], 0)
    for skip in (False, True):
        (row,) = run_sweep("bench-8", schedule, {}, seeds=1, skip_unreachable=skip)
        assert row["builds_pass_share"] == skip


def test_a_rig_for_hardware_is_simulated(cli):
    done = cli(
        *("sweep", "bench-sweep", "--rig", "text-dds", "--vary", "array.nx+array.ny=2,3"),
        *("--set", "wiring={}", "--seeds", 1, "--workers", 1, "--out", "a.csv", "--json"),
        *("--builds", "b.csv", "--plot", "a.svg"),
    )
    assert [row["array.nx+array.ny"] for row in done.json["rows"]] == [2, 3], done.err
    assert [row["seed"] for row in read_rows("b.csv")] == ["0", "0"]
    assert "<svg" in Path("a.svg").read_text()


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("shifter.bits=4,17", "With "),
        ("shifter.bitz=4", "bits"),
        ("shifter.bits=1:4", "START:STOP:STEP"),
        ("shifter.bits=1:4:0", "never reaches"),
        ("shifter.bits=1:1e9:1", "larger step"),
        ("link.baud=9600", "no effect"),
        (f"array.ny+{SIZE}=4", "twice"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, vary, words):
    done = cli(*SMALL, "--vary", vary)
    assert (done.status, words in done.err, list(Path().iterdir())) == (2, True, [])


def test_a_torn_line_is_run_again_and_another_study_is_refused(cli):
    cli(*SMALL)
    journal = Path("a.progress.jsonl")
    table, whole = Path("a.csv").read_bytes(), journal.read_bytes()
    for size in (10, len(whole) // 2, len(whole) - 1):
        journal.write_bytes(whole[:size])
        assert cli(*SMALL).status == 0
        assert (Path("a.csv").read_bytes(), journal.read_bytes()) == (table, whole)
    refused = cli(*SMALL, "--set", "shifter.bits=4")
    assert (refused.status, "another study" in refused.err) == (2, True)
    assert journal.read_bytes() == whole


def test_the_first_format_is_still_read():
    path = ROOT / "tests/samples/sweep-format-1.jsonl"
    (build,), _ = read_journal(path, json.loads(path.read_text().splitlines()[0])["study"])
    assert (build.seed, build.statuses) == (5, {"pass": 1, "fail": 1})
    assert (build.error_deg.tolist(), build.eq37_deg.tolist()) == ([0.25, math.inf], [0.25, 2])


@pytest.mark.slow
def test_a_pool_goes_on_after_ctrl_c_and_a_kill_to_the_same_table(cli):
    study = (*STUDY, "--vary", f"{SIZE}=2,5", "--seeds", 150)
    journal, lines = Path("a.progress.jsonl"), 0
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        process = start(*study, "--workers", 2, "--out", "a.csv")
        while not journal.exists() or journal.read_bytes().count(b"\n") < lines + 5:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        process.send_signal(stop)
        _, err = process.communicate(timeout=30)  # It returns only once the workers are gone too.
        assert (process.returncode, "Traceback" in err) == (status, False), err
        lines = journal.read_bytes().count(b"\n")
    assert lines < 301
    for out in ("a.csv", "b.csv"):
        assert cli(*study, "--workers", 1, "--out", out).status == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert journal.read_bytes().count(b"\n") == 301


@pytest.mark.slow
def test_a_cluster_gives_the_local_table_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")  # The workers cannot find these relative names.
    Path("rig.toml").write_text((ROOT / "config/bench-8.toml").read_text())
    Path("cut.csv").write_text(
        "theta_deg,field\n" + "".join(f"{a},{math.cos(a / 90)}\n" for a in range(0, 91, 5))
    )

    def sweep(**where):
        keys = RANDOM | {"array.element": "cut.csv"}
        return run_sweep(
            "rig.toml", "bench-sweep", {SIZE: "2,5"}, seeds=40, overrides=keys, **where
        )

    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen([*command, "--nthreads=2"], cwd=tmp_path) for _ in range(2)]
        try:
            local = sweep(workers=1)
            cluster.wait_for_workers(2, timeout=60)
            assert sweep(scheduler=address) == local
            killing = nullcontext(lambda count: workers[0].kill())
            assert sweep(scheduler=address, progress=lambda total: killing) == local
            assert (workers[0].wait(5), len(cluster.scheduler.workers)) == (-9, 1)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_exits_3(cli):
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = cli(*STUDY, "--vary", f"{SIZE}=2", "--out", "a.csv", "--scheduler", address)
    assert (done.status, "does not answer" in done.err) == (3, True)
