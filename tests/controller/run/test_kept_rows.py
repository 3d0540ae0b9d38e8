"""No row is lost or mixed: by a reader, a second process, a full disk, damage or an upgrade."""

import json
import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from controller import Controller, InputError, Schedule, read_record
from controller.verify.result import COLUMNS
from hwsim import running_bank
from tests.support.banks import wait_for
from tests.support.commands import ROOT, read_rows, start

RIG = ["--rig", "bench-8"]
NEW_COLUMNS = COLUMNS[COLUMNS.index("pointing_loss_db") :]


def write_schedule(count, name="s.csv"):
    Path(name).write_text("az_deg,el_deg\n" + "".join(f"{i % 80 - 40},0\n" for i in range(count)))
    return name


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def limited(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def copy_samples(*names):
    for name in names:
        shutil.copy(ROOT / "tests/samples" / name, name)


@pytest.mark.slow
def test_an_open_select_on_a_live_record_harms_nothing(cli):
    write_schedule(600)
    with running_bank(1, 8) as bank:
        link = ["--link", bank.link, "--speed", 0.3, "--late-after", 60]
        with start("run", "s.csv", *RIG, *link, "--record", "r.db") as run:
            wait_for(lambda: Path("r.db").exists() and len(read_record("r.db")) > 2)
            with closing(sqlite3.connect("r.db")) as reader:
                cursor = reader.execute("SELECT * FROM results")
                cursor.fetchone()
                assert run.wait(60) == 0
                assert len(read_record("r.db")) == len(bank.beams) == 600
                assert "r.db-wal" in run.stderr.read()
                cursor.close()
    assert sorted(path.name for path in Path().iterdir()) == ["r.db", "s.csv"]
    assert len(read_record("r.db")) == 600


def test_a_reader_does_not_bar_a_resume(cli):
    write_schedule(9)
    with Controller("bench-8") as array:
        array.run("s.csv", record="r.db", on_dwell=lambda row: row.index == 3 and array.stop())
    with closing(sqlite3.connect("r.db")) as reader:
        cursor = reader.execute("SELECT * FROM results")
        cursor.fetchone()
        assert cli("run", "s.csv", *RIG, "--record", "r.db", "--resume").status == 0
    assert len(read_record("r.db")) == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    "second",
    [
        ["run", "s.csv", "--out", "r.csv"],
        ["run", "s.csv", "--out", "link.csv"],
        ["run", "s.csv", "--record", "r.db", "--resume"],
        ["run", "s.csv", "--record", "r.db", "--overwrite"],
        ["serve", "--rotctld", 0, "--out", "r.csv"],
    ],
    ids=lambda words: " ".join(map(str, words)),
)
def test_a_second_process_on_the_same_file_moves_no_beam(cli, second):
    write_schedule(3)
    Path("link.csv").symlink_to("r.csv")
    files = ["--out", "r.csv", "--record", "r.db"]
    with start("run", "s.csv", *RIG, *files, "--speed", 1e-5) as first, running_bank(1, 8) as bank:
        wait_for(lambda: Path("r.csv").exists() and read_rows("r.csv"))
        outcome = cli(*second, *RIG, "--link", bank.link, "--safe-beam", 0, 0)
        planned = cli("plan", "s.csv", *RIG, "--out", "r.csv")
        first.terminate()
    assert (outcome.status, planned.status, bank.beams) == (2, 2, [])
    assert "another run" in outcome.err
    assert len(read_rows("r.csv")) == len(read_record("r.db")) == 1


def test_two_controllers_in_one_process_cannot_share_a_record(tmp_path):
    schedule = Schedule.of([0, 10], 0)
    with Controller("bench-8") as one, Controller("bench-8") as other:
        held = one.replay(schedule, record=tmp_path / "r.db")
        with pytest.raises(InputError, match="another run"):
            other.run(schedule, record=tmp_path / "r.db", resume=True)
        assert sum(map(len, held)) == 2


@pytest.mark.slow
def test_two_sweeps_cannot_mix(cli):
    study = ["sweep", "bench-sweep", *RIG, "--workers", 1, "--out", "a.csv", "--seeds"]
    with start(*study, 100_000) as first:
        wait_for(Path("a.progress.jsonl").exists)
        second = cli(*study, 2)
        first.terminate()
    assert (second.status, "another run" in second.err, first.returncode) == (2, True, 143)
    assert [path.name for path in Path().iterdir()] == ["a.progress.jsonl"]


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--speed", 2]], ids=["unpaced", "paced"])
def test_a_full_disk_names_the_file_and_its_rows_and_leaves_no_torn_line(cli, more):
    write_schedule(50_000)
    run = start("run", "s.csv", *RIG, "--out", "r.csv", *more, preexec_fn=limited(1_200_000))
    out, err = run.communicate()
    rows = read_rows("r.csv")
    assert (run.returncode, Path("r.csv").read_text()[-1]) == (3, "\n")
    assert None not in rows[-1].values()
    assert f"r.csv: File too large. It holds {len(rows):,} whole rows" in err
    assert f"only the first {len(rows):,} rows" in out
    assert "above are kept" not in out


@pytest.mark.slow
def test_a_record_that_fails_says_how_many_rows_it_holds(cli):
    write_schedule(9000)
    run = start("run", "s.csv", *RIG, "--record", "r.db", preexec_fn=limited(700_000))
    assert (
        f"It holds {len(run.wait() and read_record('r.db')):,} whole rows" in run.communicate()[1]
    )


@pytest.mark.slow
def test_a_full_disk_leaves_a_sweep_and_a_plan_whole(cli):
    study = ["sweep", "bench-sweep", *RIG, "--workers", 1, "--out", "a.csv", "--seeds", 30]
    _, err = start(*study, preexec_fn=limited(5000)).communicate()
    lines = Path("a.progress.jsonl").read_text().splitlines(keepends=True)
    assert f"a.progress.jsonl: File too large. It holds {len(lines) - 1} whole builds" in err
    assert lines[-1].endswith("}\n")
    assert cli(*study).status == 0
    Path("p.csv").write_text("old")
    plan = start("plan", write_schedule(999), *RIG, "--out", "p.csv", preexec_fn=limited(5000))
    assert "p.csv: File too large. It is as it was" in plan.communicate()[1]
    assert Path("p.csv").read_text() == "old"


DAMAGE = {
    "DELETE FROM run WHERE key = 'link_counts'": "link_counts of the table run is missing",
    "DELETE FROM run WHERE key = 'rig_identity'": "rig_identity of the table run is missing",
    "UPDATE run SET value = '\"9\"' WHERE key = 'schedule_dwells'": "wrong kind of value",
    "UPDATE run SET value = '{' WHERE key = 'rig'": "rig of the table run is not JSON",
    "UPDATE results SET error_deg = 'n/a' WHERE [index] = 7": "error_deg of dwell 7 is 'n/a'",
    "UPDATE results SET error_deg = 9e999 WHERE [index] = 7": "error_deg of dwell 7",
    "UPDATE results SET status = 'PASS' WHERE [index] = 2": "status of dwell 2",
    "UPDATE results SET flags = NULL WHERE [index] = 2": "flags of dwell 2",
    "UPDATE results SET label = x'ff' WHERE [index] = 2": "label of dwell 2",
    "DELETE FROM results WHERE [index] BETWEEN 5 AND 9": "dwell 5 is missing",
    "DELETE FROM results WHERE [index] = 0": "dwell 0 is missing",
    "ALTER TABLE results DROP COLUMN sidelobe_db": "no column sidelobe_db",
    "DROP TABLE run": "is damaged",
    "PRAGMA user_version = 0": "is damaged",
}


def assert_refused(cli, said):
    resume = ["run", "s.csv", *RIG, "--record", "r.db", "--resume"]
    for outcome in (cli("report", "r.db", "--out", "r.html"), cli(*resume)):
        assert (outcome.status, said in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("script", DAMAGE)
def test_a_damaged_record_gets_a_message(cli, script):
    cli("run", write_schedule(20), *RIG, "--record", "r.db")
    execute("r.db", script)
    assert_refused(cli, DAMAGE[script])


def test_any_zeroed_page_or_a_cut_file_gets_a_message(cli):
    cli("run", write_schedule(100), *RIG, "--record", "r.db")
    whole = Path("r.db").read_bytes()
    for start_at in range(0, len(whole), 4096):
        Path("r.db").write_bytes(whole[:start_at] + bytes(4096) + whole[start_at + 4096 :])
        assert_refused(cli, "r.db: is ")
    Path("r.db").write_bytes(whole[:-5000])
    assert_refused(cli, "is damaged")


@pytest.mark.slow
def test_rows_deleted_from_the_end_are_never_a_pass(cli):
    cli("run", write_schedule(20), *RIG, "--record", "r.db")
    execute("r.db", "DELETE FROM results WHERE [index] > 9")
    assert cli("report", "r.db", "--out", "r.html", "--json").json["verdict"] == "unfinished"
    execute("r.db", "UPDATE run SET value = 'null' WHERE key LIKE 'schedule%'")
    assert "10 of its 20 dwells are missing" in cli("report", "r.db", "--out", "r.html").err


OLD = "record-format-1-element.db"
OLD_RUN = ["record-format-1.csv", "--rig", "record-format-1.toml", "--skip-unreachable"]


@pytest.mark.slow
def test_a_record_of_format_1_reads_reports_and_resumes_with_its_missing_columns_empty(cli):
    copy_samples(OLD, "record-format-1.csv", "record-format-1.toml", "element-cut.csv")
    old = read_record(OLD)
    assert [(row.label, row.error_deg) for row in old[:2]] == [
        ("a", 0.101177267),
        ("b", 0.19432497),
    ]
    assert {getattr(row, name) for row in old for name in NEW_COLUMNS} == {None}
    report = cli("report", OLD, "--out", "r.html", "--json").json
    assert report["verdict"] == "unfinished"
    assert Path(OLD).read_bytes() == (ROOT / "tests/samples" / OLD).read_bytes()

    Path("element-cut.csv").rename("renamed.csv")
    renamed = ["--set", "array.element=renamed.csv"]
    assert cli("run", *OLD_RUN, *renamed, "--record", OLD, "--resume", "--out", "r.csv").status == 0
    now = read_record(OLD)
    assert now[:3] == old
    assert [(row.utc, row.heading_deg) for row in now[3:]] == [
        ("2026-03-01T12:00:03Z", 13),
        ("2026-03-01T12:00:04Z", 14),
    ]
    assert [bool(row["pointing_loss_db"]) for row in read_rows("r.csv")] == [0, 0, 0, 1, 1]
    caveats = cli("report", OLD, "--out", "r.html", "--json").json["caveats"]
    assert any("An earlier release judged 3 dwells" in caveat for caveat in caveats)


def test_an_element_file_may_be_renamed_but_not_changed(cli):
    copy_samples("record-format-1.csv", "record-format-1.toml", "element-cut.csv")
    cli("run", *OLD_RUN, "--record", "r.db")
    resume = ["run", *OLD_RUN, "--record", "r.db", "--resume", "--set", "array.element=new.csv"]
    shutil.copy("element-cut.csv", "new.csv")
    assert cli(*resume).status == 0
    Path("new.csv").write_text(Path("new.csv").read_text() + "85,-10\n")
    assert cli(*resume).status == 2


def test_the_frozen_record_of_format_2_opens_and_resumes(cli):
    sample = "record-format-2.db"
    copy_samples(sample, "record-format-1.csv", "record-format-1.toml", "element-cut.csv")
    first = read_record(sample)[0]
    assert (first.utc, first.heading_deg, first.status) == ("2026-03-01T12:00:00Z", 10, "pass")
    assert cli("run", *OLD_RUN, "--record", sample, "--resume").status == 0
    assert len(read_record(sample)) == 5


@pytest.mark.parametrize("version", [1, 2])
def test_a_frozen_sweep_goes_on(cli, version):
    name = f"sweep-format-{version}-element"
    journal = Path(f"{name}.progress.jsonl")
    copy_samples(journal.name, "record-format-1.csv", "record-format-1.toml", "element-cut.csv")
    before = journal.read_text().splitlines()
    study = ["--vary", "shifter.bits=4,6", "--workers", 1, "--out", f"{name}.csv", "--json"]
    outcome = cli("sweep", *OLD_RUN, *study, "--seeds", 3)
    after = journal.read_text().splitlines()
    assert (after[1:5], len(after), json.loads(after[0])["format"]) == (before[1:], 7, 2)
    assert ("an earlier release judged 4 builds" in outcome.err) == (version == 1)
    assert (outcome.json["rows"][0]["off_target"] is None) == (version == 1)
    assert cli("sweep", *OLD_RUN, *study, "--seeds", 3).json["rows"] == outcome.json["rows"]
