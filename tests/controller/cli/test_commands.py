import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from controller import load_rig
from controller.files.shipped import shipped
from controller.tools import demo
from tests.support.commands import read_rows, start


def test_help_loads_no_heavy_library():
    code = (
        "import sys, controller.cli; print({'numpy', 'pydantic', 'zmq', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_demo_misses_names_the_fault_and_passes_again(cli):
    outcome = cli("demo", "--json")
    assert outcome.status == 0
    # At broadside, 2° along both axes at λ/2 is 2·√2/π.
    assert outcome.json["series"][0]["error_deg"] == pytest.approx(0.9003, abs=0.02)
    assert max(row["error_deg"] for row in outcome.json["parallel"]) < 0.005
    statuses = {k: {row["status"] for row in outcome.json[k]} for k in ("series", "calibrated")}
    assert statuses == {"series": {"fail"}, "calibrated": {"pass"}}
    assert outcome.json["errors"] == [{"kind": "offset", "size_deg": pytest.approx(2, abs=0.05)}]
    assert "<h1>A fault is injected, named and" in Path(outcome.json["report"]).read_text("utf-8")


@pytest.mark.slow
def test_the_demo_fails_when_eq_37_does_not_hold(cli, monkeypatch):
    monkeypatch.setattr(demo, "OFFSET_DEG", 12.0)
    outcome = cli("demo")
    assert (outcome.status, "does NOT predict" in outcome.out) == (1, True)
    assert "<h1>The demonstration did not go" in Path("beamsteer-demo.html").read_text("utf-8")


# The text devices' rigs are played against mocks, with the text driver's tests.
@pytest.mark.parametrize(
    "name", [name for name in shipped(".toml") if not name.startswith("text-")]
)
def test_each_shipped_rig_passes_its_own_schedule(cli, name):
    command = re.search(r"# Try: beamsteer (.*)", shipped(".toml")[name].read_text())[1]
    outcome = cli(*command.split(), "--require-verified")
    assert outcome.status == 0, outcome


def test_negative_angles_need_no_quoting(cli):
    row = cli("steer", "-30", "-5.5", "--rig", "bench-8", "--json").json
    assert (row["az_deg"], row["el_deg"], row["label"]) == (-30, -5.5, None)


def test_exit_statuses(cli):
    Path("s.csv").write_text("az_deg,el_deg\n0,0\n180,0\n")
    run = ("run", "s.csv", "--rig", "bench-8")
    blind = ("--skip-unreachable", "--set", "sim.readback=none")
    assert cli(*run).status == 1
    assert cli(*run, "--skip-unreachable").status == 0
    assert cli(*run, *blind).status == 0
    assert cli(*run, *blind, "--require-verified").status == 1
    assert (
        cli(
            *run,
            "--skip-unreachable",
            "--set",
            'sim.errors=[{kind="ramp", size_deg=2, direction_deg=90}]',
        ).status
        == 1
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,x,3", "line 3"),
        ("1,nan,3", "line 3"),
        ("1,2", "line 3"),
        ("1,2,300", "line 3"),
        ("-1,2,3", "backward"),
    ],
)
def test_a_bad_row_stops_the_run_before_the_link_is_opened(cli, row, message):
    Path("s.csv").write_text(f"time_s,az_deg,el_deg\n0,0,0\n{row}\n")
    outcome = cli("run", "s.csv", "--rig", "bench-8", "--link", "no-such-port", "--out", "r.csv")
    assert (outcome.status, "s.csv" in outcome.err, message in outcome.err) == (2, True, True)
    assert not Path("r.csv").exists()


def test_an_output_may_not_replace_an_input(cli):
    Path("s.csv").write_text("az_deg,el_deg\n0,0\n")
    assert cli("run", "s.csv", "--rig", "bench-8", "--out", "./s.csv").status == 2
    assert Path("s.csv").read_text() == "az_deg,el_deg\n0,0\n"


def test_labels_stay_text_and_unknown_values_stay_empty(cli):
    Path("s.csv").write_text("label,az_deg,el_deg\n=1+1,180,0\n")
    document = cli("run", "s.csv", "--rig", "bench-8", "--out", "r.csv", "--json").json
    (row,) = read_rows("r.csv")
    assert (row["label"], row["error_deg"]) == ("'=1+1", "")
    assert (document["results"][0]["label"], document["summary"]["unreachable"]) == ("=1+1", 1)


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_dwells(tmp_path):
    (tmp_path / "s.csv").write_text("az_deg,el_deg\n" + "0,45\n" * 100_000)
    run = start("run", "s.csv", "--rig", "large-100", "--out", "r.csv", cwd=tmp_path)
    while not (tmp_path / "r.csv").exists() or (tmp_path / "r.csv").stat().st_size < 1000:
        time.sleep(0.02)
    run.send_signal(signal.SIGINT)
    out, err = run.communicate()
    kept = len(read_rows(tmp_path / "r.csv"))
    assert (run.returncode, f"{kept:,} pass" in out, "Traceback" in err) == (130, True, False)


def test_plan_writes_nothing_for_an_unreachable_dwell_unless_told_to_skip(cli):
    Path("s.csv").write_text("az_deg,el_deg\n10,0\n180,0\n-30,0\n")
    plan = ("plan", "s.csv", "--rig", "bench-8", "--out")
    assert cli(*plan, "p.npy").status == 1
    assert [path.name for path in Path().iterdir()] == ["s.csv"]
    assert cli(*plan, "p.npy", "--skip-unreachable").status == 0
    assert np.array_equal(np.load("p.npy"), load_rig("bench-8").codes([10, -30], 0))
    assert [row["index"] for row in read_rows("p.index.csv")] == ["0", "2"]
    cli(*plan, "2 beams.h", "--skip-unreachable")
    header = Path("2 beams.h").read_text()
    assert "{0, 16, 32, 48, 0, 16, 32, 48}," in header
    assert "plan_2_beams_index[PLAN_2_BEAMS_DWELLS] = {\n    0,\n    2,\n}" in header
