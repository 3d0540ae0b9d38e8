import random
import resource
import shutil
import sqlite3
import time
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, InputError, Schedule, read_record
from tests.support.commands import ROOT, read_rows, start

RUN = ["run", "s.csv", "--rig", "bench-8", "--skip-unreachable"]
IDEAL = [
    "--set",
    "sim.shifter.model=ideal",
    "--set",
    'sim.errors=[{kind="drift", rate_deg_per_s=9}]',
]


def write_schedule(count):
    Path("s.csv").write_text(
        "az_deg,el_deg\n" + "".join(f"{i * 7 % 199 - 99},3\n" for i in range(count))
    )


@pytest.mark.slow
def test_twenty_runs_killed_at_random_all_resume_to_the_unbroken_results(cli):
    write_schedule(2000)
    status = cli(*RUN, *IDEAL, "--out", "whole.csv").status
    moments, cut = random.Random(1), []
    for trial in range(20):
        record = Path(f"{trial}.db")
        run = start(*RUN, *IDEAL, "--record", record, "--settle", 1e-5)
        while not record.exists():
            time.sleep(0.002)
        time.sleep(moments.uniform(0, 0.6))
        run.kill()
        run.communicate()
        cut.append(len(read_record(record)))
        assert cli(*RUN, *IDEAL, "--record", record, "--resume", "--out", "r.csv").status == status
        assert read_rows("r.csv") == read_rows("whole.csv")
        assert [row.index for row in read_record(record)] == list(range(2000))
    assert any(0 < count < 2000 for count in cut)


@pytest.mark.slow
def test_a_full_disk_leaves_a_record_that_resumes(cli):
    write_schedule(5000)
    limit = 300_000
    run = start(
        *RUN,
        *IDEAL,
        "--record",
        "r.db",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    _, err = run.communicate()
    assert (run.returncode, "--resume" in err, "Traceback" in err) == (3, True, False)
    assert 0 < len(read_record("r.db")) < 5000
    cli(*RUN, *IDEAL, "--record", "r.db", "--resume")
    assert len(read_record("r.db")) == 5000


def test_a_ferrite_flags_the_seam(tmp_path):
    schedule = Schedule.of([0, 10, 180, 20, 30], 0)
    with Controller("bench-8") as array:
        array.run(schedule, record=tmp_path / "r.db", on_dwell=lambda row: array.stop())
        array.run(schedule, record=tmp_path / "r.db", resume=True)
    assert [row.flags for row in read_record(tmp_path / "r.db")] == ["", "seam", "behind", "", ""]


def test_a_record_is_never_overwritten_or_resumed_with_other_inputs(cli):
    write_schedule(5)
    cli(*RUN, "--record", "r.db", "--out", "r.csv")
    before = Path("r.db").read_bytes(), Path("r.csv").read_bytes()
    for options, why in (
        ([], "--overwrite"),
        (["--resume", "--set", "sim.seed=1"], "sim.seed"),
        (["--resume", "--set", "sim.shifter.model=ideal"], "sim.shifter.model"),
        (["--resume", "--set", "mount.roll_deg=1"], "mount.roll_deg"),
    ):
        outcome = cli(*RUN, "--record", "r.db", "--out", "r.csv", *options)
        assert (outcome.status, why in outcome.err) == (2, True)
    write_schedule(6)
    assert "another schedule" in cli(*RUN, "--record", "r.db", "--resume").err
    assert "same file" in cli(*RUN, "--record", "s.csv", "--overwrite").err
    assert "not a run record" in cli(*RUN, "--record", "r.csv", "--resume").err
    assert before == (Path("r.db").read_bytes(), Path("r.csv").read_bytes())
    cli(*RUN, "--record", "r.db", "--overwrite")
    assert len(read_record("r.db")) == 6


def test_the_hash_ignores_how_a_schedule_is_cut_into_blocks():
    whole = Schedule.of(np.arange(10), 5, label=list("abcdefghij"))
    (block,) = whole.blocks()
    assert Schedule([block[:3], block[3:]]).digest() == whole.digest()
    assert Schedule([block[1:]]).digest() != whole.digest()


def test_the_frozen_sample_of_format_1_opens_and_resumes(cli):
    shutil.copy(ROOT / "tests/samples/record-format-1.db", "r.db")
    assert [(row.az_deg, row.status) for row in read_record("r.db")] == [(0, "pass"), (10, "pass")]
    Path("s.csv").write_text("az_deg,el_deg\n0,45\n10,45\n20,45\n")
    rig = ROOT / "tests/samples/rig-format-1.toml"
    assert cli("run", "s.csv", "--rig", rig, "--record", "r.db", "--resume").status == 0
    assert len(read_record("r.db")) == 3
    with sqlite3.connect("r.db") as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match="upgrade"):
        read_record("r.db")
