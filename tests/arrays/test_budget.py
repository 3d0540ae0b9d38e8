"""The error budget, against closed forms; and the shipped rigs that show the new parts."""

import numpy as np
import pytest

from controller import Schedule, error_budget
from tests.support.arrays import LIGHT, rig_of, write_rig

LINE, AT_45 = {"nx": 40, "ny": 1}, Schedule.of(0, 45)


def worst(budget):
    return {row["name"]: row["worst_deg"] for row in budget["sources"] + budget["totals"]}


def moved_deg(by):
    return abs(np.degrees(np.arcsin(0.5**0.5 + by)) - 45)


def test_each_cause_is_what_a_closed_form_gives():
    """In series, 6 bits make ψ 129.375° in place of 127.28°, and an offset adds to it."""
    errors = [{"kind": "offset", "size_deg": 2}, {"kind": "ramp", "size_deg": -0.5}]
    rig = rig_of(array=LINE, feed={"kind": "series", "line_wavelengths": 0}, sim={"errors": errors})
    found, rounded = error_budget(rig, AT_45, band=0), 129.375 / 180 - 0.5**0.5
    each = [
        moved_deg(rounded),
        0,
        *(abs(moved_deg(rounded + by / 180) - moved_deg(rounded)) for by in (2, -0.5)),
        0,
        0,
    ]
    assert [row["worst_deg"] for row in found["sources"]] == pytest.approx(each, abs=1e-3)
    totals = [sum(each), np.linalg.norm(each), moved_deg(rounded + 1.5 / 180)]
    assert [row["worst_deg"] for row in found["totals"]] == pytest.approx(totals, abs=1e-3)
    assert found["limit_max_deg"] == pytest.approx(2**0.5 / np.pi)
    assert found["sources"][0]["of_limit"] == pytest.approx(each[0] * np.pi / 2**0.5, rel=1e-3)


def test_squint_and_pull_are_those_of_eqs_8_and_26():
    rig = rig_of(array=LINE | {"element": "cosine"}, shifter={"bits": 16})
    found = worst(error_budget(rig, AT_45, band=0.04))
    assert found["Squint across a band of 4 %"] == pytest.approx(
        moved_deg(0.5**0.5 / 0.98 - 0.5**0.5), rel=0.01
    )
    assert found["The element's pull"] == pytest.approx(
        moved_deg(-(2**0.5) * 12 / np.pi**2 / 1599), rel=0.01
    )
    read = rig_of(array=LINE, shifter={"bits": 16}, verify={"frequency_hz": 1.01 * LIGHT})
    found = error_budget(read, AT_45)
    assert found["sources"][-2]["worst_deg"] == pytest.approx(
        found["totals"][-1]["worst_deg"], abs=1e-3
    )


def test_a_random_error_is_the_draw_that_the_rig_itself_makes():
    errors = [{"kind": "offset", "size_deg": 9}, {"kind": "random", "size_deg": 9}]
    found = error_budget(
        rig_of(array=LINE, shifter={"bits": 16}, sim={"errors": errors}), AT_45, band=0
    )
    assert worst(found)["Error 1, random"] == pytest.approx(
        found["totals"][-1]["worst_deg"], abs=1e-4
    )


def test_the_command_takes_a_schedule_or_makes_one_and_moves_no_beam(cli):
    path = write_rig(
        array=LINE, link={"url": "/dev/none"}, sim={"readback": "none"}, steering={"min_el_deg": 15}
    )
    found = cli("design", "--budget", "paper-scan", "--rig", path, "--json").json
    assert (found["dwells"], found["unreachable"]) == (7, 1)
    assert "Rounding" in cli("design", "--rig", path, "--budget").out
    assert cli("design", "paper-scan", "--rig", path).status == 2


def test_the_shipped_rigs_pass(cli):
    summary = cli("run", "hopping-scan", "--rig", "tiled-face", "--json").json["summary"]
    assert summary["pass"] == summary["dwells"] == 8
    assert cli("steer", 10, 50, "--rig", "attenuated-4x4").status == 0
