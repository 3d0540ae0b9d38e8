"""`compare`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, Schedule, compare_records
from tests.support.commands import ROOT
from tests.support.rigs import make_rig, ramp

EL = [90, 80, 70, 60]


def record(name, el_deg=EL, **keys):
    labels = ["<script>alert(1)</script>"] * len(el_deg)
    with Controller(make_rig(**keys)) as array:
        array.run(Schedule.of(0, el_deg, time_s=np.arange(len(el_deg)), label=labels), record=name)
    return name


def test_it_says_what_changed_in_the_rig_the_statuses_and_the_errors(cli):
    a, b = record("a.db"), record("b.db", errors=[ramp(2) | {"from_s": 2}])
    done = cli("compare", a, b, "--json", "--out", "c.html")
    found = done.json
    assert (done.status, found["transitions"]) == (1, [{"a": "pass", "b": "fail", "dwells": 2}])
    assert {"key": "sim.errors.0.size_deg", "a": None, "b": 2} in found["rig_changes"]
    by_eq37 = 2 / np.pi / np.sin(np.radians([70, 60]))
    assert [pair["change_deg"] for pair in found["changed"]] == pytest.approx(by_eq37, rel=0.01)
    assert found["error_change_deg"]["mean"] == pytest.approx(by_eq37.sum() / 4, rel=0.01)
    assert "pass → fail  2 dwells: 2, 3" in done.err
    page = Path("c.html").read_text(encoding="utf-8")
    assert ("B is worse in 2 dwells" in page, "<script" in page, page.count("<img")) == (
        True,
        False,
        2,
    )
    assert (cli("compare", b, a).status, cli("compare", a, a).status) == (0, 0)


@pytest.mark.parametrize(
    ("before", "after", "worse"),
    [
        ({}, {"sim__readback": "none"}, True),
        ({}, {"steering__max_scan_deg": 25}, True),
        ({}, {"el_deg": EL[:3]}, True),
        ({"el_deg": EL[:3]}, {}, False),
        ({}, {"errors": [ramp(0.5)]}, False),
        ({"errors": [ramp(2)]}, {"errors": [ramp(2.2)]}, False),
        ({"errors": [ramp(2)]}, {"errors": [ramp(6)]}, True),
        ({"sim__readback": "none"}, {"sim__readback": "none", "shifter__bits": 2}, True),
    ],
)
def test_what_counts_as_worse(before, after, worse):
    assert compare_records(record("a.db", **before), record("b.db", **after))["worse"] == worse


def test_a_tolerance_catches_an_error_that_grows_and_still_passes(cli):
    a, b = record("a.db"), record("b.db", errors=[ramp(0.5)])
    assert [cli("compare", a, b, "--tolerance", each).status for each in (0.1, 0.2)] == [1, 0]


def test_records_of_other_directions_are_not_compared(cli):
    done = cli("compare", record("a.db"), record("b.db", EL[::-1]))
    assert (done.status, "same schedule" in done.err) == (2, True)


@pytest.mark.parametrize(
    "sample", sorted((ROOT / "tests/samples").glob("*.db")), ids=lambda path: path.name
)
def test_a_record_of_any_format_is_no_worse_than_itself(sample):
    found = compare_records(*[shutil.copy(sample, "old.db")] * 2, "c.html")
    assert (found["worse"], found["rig_changes"], found["transitions"]) == (False, [], [])
