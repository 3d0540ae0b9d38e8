from pathlib import Path

import numpy as np
import pytest

from controller.schedule.dwells import Dwells
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.schedule.writing import write_schedule
from tests.support.commands import DATA, needs_data, read_rows


def test_every_column_is_written_in_full(tmp_path):
    columns = [0.1 + 0.2], [-0.0], [1.5], np.array(["=1+1"], object), [[1.0, 2, 3]], [1e9 + 0.25]
    write_schedule(Schedule([Dwells(*map(np.asarray, columns))]), tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text().splitlines() == [
        "time_s,az_deg,el_deg,label,heading_deg,pitch_deg,roll_deg,utc",
        "1.5,0.30000000000000004,0.0,'=1+1,1.0,2.0,3.0,2001-09-09T01:46:40.25Z",
    ]


def test_no_times_are_invented(cli):
    Path("in.csv").write_text("az_deg,el_deg\n-1,2\n")
    assert cli("schedule", "convert", "in.csv", "--out", "s.csv").status == 0
    assert read_rows("s.csv") == [{"az_deg": "-1.0", "el_deg": "2.0"}]


def test_no_input_is_overwritten(cli):
    files = {"in.csv": "time_s,az_deg,el_deg\n0,1,2\n", "log.csv": "time_s,heading\n0,1\n1,2\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    for name, text in files.items():
        outcome = cli("schedule", "convert", "in.csv", "--attitude", "log.csv", "--out", name)
        assert (outcome.status, "same file" in outcome.err) == (2, True)
        assert Path(name).read_text() == text


@pytest.mark.slow
@needs_data
def test_a_month_of_passes_is_shortened_and_reads_back(cli):
    options = "--resample", 10, "--max-gap", 20, "--out", "s.csv"
    outcome = cli("schedule", "convert", DATA / "schedules/stk-passes.csv", *options)
    assert "Passes: 76." in outcome.err
    assert "Gaps cut to 20 s: 75," in outcome.err
    write_schedule(read_schedule("s.csv"), Path("again.csv"))
    assert read_rows("again.csv") == read_rows("s.csv")
