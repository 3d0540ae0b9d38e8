import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.reference import plain, plain_rig
from tests.support.commands import DATA, needs_data, read_rows

CASES = sorted(path.parent for path in Path(__file__).parent.glob("reference/*/rig.toml"))
LINKS = ["sim", "tcp://127.0.0.1:0", "pty"]


def test_all_twelve_cases_are_here():
    assert len(CASES) == 12


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_reference_case_matches(cli, serve, case, link):
    rig = case / "rig.toml"
    if link != "sim":
        link = serve("sim", "--rig", rig, "--listen", link).link
        blind = rig.read_text().partition("[sim")[0]
        assert "sim" not in tomllib.loads(blind)
        (rig := Path("blind.toml")).write_text(blind)
    outcome = cli("run", case / "schedule.csv", "--rig", rig, "--link", link, "--out", "r.csv")
    expected = read_rows(case / "expected.csv")
    assert outcome.status == any(row["status"] == "fail" for row in expected)
    for found, wanted in zip(read_rows("r.csv"), expected, strict=True):
        assert_matches(found, wanted)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_plain_judge_reproduces_a_reference_case(case):
    rig = tomllib.loads((case / "rig.toml").read_text())
    array = plain_rig.array_of(rig)
    rows = zip(read_rows(case / "schedule.csv"), read_rows(case / "expected.csv"), strict=True)
    for dwell, wanted in rows:
        angles = {name: float(dwell[name]) for name in ("az_deg", "el_deg")}
        attitude = (float(dwell.get(f"{name}_deg", 0)) for name in ("heading", "pitch", "roll"))
        axes = plain_rig.array_axes(rig, *attitude)
        target = axes @ plain_rig.ground_vector(**angles)
        delays_deg = plain_rig.ideal_delays_deg(rig, plain_rig.nearest_codes(rig, target))
        currents = array.taper * np.exp(-1j * np.radians(delays_deg.ravel()))
        found = plain.judge(array, currents, target, plain_rig.limits_of(rig))
        az_deg, el_deg = plain_rig.ground_angles(found.beam @ axes)
        beam = {"beam_az_deg": az_deg, "beam_el_deg": el_deg, "status": found.status}
        assert_matches(found.figures | angles | beam, wanted)


def test_the_plain_judge_takes_any_positions():
    """In phase toward a direction, any cloud of elements has all its field there."""
    positions = np.random.default_rng(0).uniform([0, 0, 0], [5, 5, 1], (40, 3))
    beam, target = plain_rig.ground_vector(30, 60), plain_rig.ground_vector(30, 61)
    array = plain.Array(positions, np.ones(40), (0.5, 0.5))
    found = plain.judge(array, np.exp(-2j * np.pi * positions @ beam), target)
    assert found.figures["error_deg"] == pytest.approx(1, abs=1e-4)
    assert found.figures["gain_loss_db"] == pytest.approx(0, abs=1e-6)


def assert_matches(found, wanted):
    assert found["status"] == wanted.pop("status")
    for column, value in wanted.items():
        if value:
            difference = (float(found[column]) - float(value) + 180) % 360 - 180
            assert abs(difference) <= (0.5 if column == "epsilon_deg" else 0.001), column


@pytest.mark.parametrize("case", [c for c in CASES if (c / "codes.csv").exists()], ids=str)
def test_plan_gives_the_reference_codes(cli, case):
    cli("plan", case / "schedule.csv", "--rig", case / "rig.toml", "--out", "codes.csv")
    assert read_rows("codes.csv") == read_rows(case / "codes.csv")


RISR = [DATA / "schedules/risr-n-beams.txt", "--columns", "label,az_deg,el_deg,-"]
RISR_RIG = ["--rig", "paper-parallel", "--set", "mount.tilt_deg=35", "--set", "mount.facing_deg=26"]


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize("listen", LINKS[1:])
def test_the_risr_n_beam_table_replays_in_full(cli, serve, listen):
    link = serve("sim", *RISR_RIG, "--listen", listen).link
    assert cli("run", *RISR, *RISR_RIG, "--link", link, "--json").json["summary"]["pass"] == 3277


@needs_data
def test_the_risr_n_beams_land_on_whole_degrees_of_its_face(cli):
    fine = ["--set", "shifter.bits=16", "--set", "array.nx=9", "--set", "array.ny=9"]
    cli("plan", *RISR, *RISR_RIG, *fine, "--out", "codes.npy")
    codes = np.load("codes.npy").view(np.int16)
    steps = [np.diff(line).mean(axis=1) for line in (codes[:, :, 0], codes[:, 0])]
    face_deg = np.degrees(np.arcsin(np.array(steps) / 2**15))
    assert face_deg.shape == (2, 3277)
    assert np.abs(face_deg - np.rint(face_deg)).max() < 0.006
