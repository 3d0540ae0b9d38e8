import numpy as np
import pytest

from controller import load_rig
from controller.antenna.frames import arc_deg, ground_vector
from tests.support.commands import read_rows


def made(cli, line):
    outcome = cli("schedule", *line.split(), "--out", "s.csv", "--json")
    assert outcome.status == 0, outcome.err
    rows = read_rows("s.csv")
    assert outcome.json["dwells"] == len(rows)
    return np.array([[float(row[name]) for row in rows] for name in ("time_s", "az_deg", "el_deg")])


def test_raster_crosses_north_and_snakes(cli):
    time, az, el = made(cli, "raster --az 350 10 --el 5 -5 --step 10 --serpentine --dwell 0.1")
    assert az.tolist() == [350, 360, 370, 370, 360, 350]
    assert el.tolist() == [5, 5, 5, -5, -5, -5]
    assert time.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5]


def test_raster_keeps_its_end_but_does_not_repeat_a_full_turn(cli):
    assert made(cli, "raster --az -0.3 0 --el 0 0 --step 0.1")[1].tolist() == [-0.3, -0.2, -0.1, 0]
    assert made(cli, "raster --az 0 360 --el 0 0 --step 120")[1].tolist() == [0, 120, 240]


def test_cone_starts_at_the_top_and_turns_right(cli):
    _, az, el = made(cli, "conical --az -90 --el 0 --radius 2 --points 4")
    assert np.array([az, el]) == pytest.approx(np.array([[270, 272, 270, 268], [2, 0, -2, 0]]))
    _, az, el = made(cli, "conical --az 10 --el 89 --radius 3 --turns 2")
    assert arc_deg(ground_vector(az, el), ground_vector(10, 89)) == pytest.approx([3] * 72)


def test_track_takes_the_arc_and_meets_every_waypoint(cli):
    time, az, el = made(cli, "track --point 0 -90 60 --point 3 90 60 --point 4.5 90 30")
    assert time.tolist() == [0, 1, 2, 3, 4, 4.5]
    assert az % 360 == pytest.approx([270, 270, 90, 90, 90, 90])
    assert el == pytest.approx([60, 80, 80, 60, 40, 30])


@pytest.mark.parametrize(
    ("keys", "az", "el", "level_db"),
    [
        ({}, (-40, 40), (5, 60), 3),
        ({"array.taper": "chebyshev", "mount.roll_deg": 20}, (-20, 30), (20, 50), 1),
        ({"array.taper": "taylor", "mount.tilt_deg": 0}, (0, 360), (0, 90), 4),
        ({"array.ny": 2}, (-60, 60), (10, 11), 6),
        ({"array.nx": 1}, (-50, 30), (0, 40), 3),
    ],
)
def test_search_covers_every_direction_from_inside_the_sector(cli, keys, az, el, level_db):
    keys = {"array.nx": 16, "array.ny": 12} | keys
    sets = " ".join(f"--set {key}={value}" for key, value in keys.items())
    sector = f"--az {az[0]} {az[1]} --el {el[0]} {el[1]} --overlap-db {level_db}"
    _, beam_az, beam_el = made(cli, f"search --rig paper-parallel {sets} {sector}")
    assert ((beam_az - az[0] + 1e-3) % 360 <= az[1] - az[0] + 2e-3).all()
    assert ((beam_el >= el[0]) & (beam_el <= el[1])).all()
    rig = load_rig("paper-parallel", keys)
    across, up = np.random.default_rng(0).uniform(-0.05, 1.05, (2, 6000)).clip(0, 1)
    probes = ground_vector(np.interp(across, (0, 1), az), np.interp(up, (0, 1), el)) @ rig.mount.T
    beams, field = ground_vector(beam_az, beam_el) @ rig.mount.T, 1.0
    for axis, weights in enumerate(rig.aperture.tapers):
        phases = np.arange(len(weights)) * rig.aperture.d_r[axis]
        seen, sent = (np.exp(1j * np.outer(each[:, axis], phases)) for each in (probes, beams))
        field = field * np.abs((seen * weights) @ sent.conj().T) / weights.sum()
    worst_db = -20 * np.log10(field.max(axis=1).min())
    assert level_db / 3 < worst_db <= level_db


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("raster --az 0 360 --el 0 90 --step 0.0001", "past the limit"),
        ("conical --az 0 --el 0 --radius 1 --turns 100000000", "past the limit"),
        ("track --point 0 0 0 --point 1e8 9 9", "past the limit"),
        ("track --point 0 0 0", "two waypoints"),
        ("track --point 0 0 0 --point 2 180 0", "opposite"),
        ("track --point 0 0 0 --point nan 10 0", "finite"),
        ("search --rig paper-parallel --az 0 360 --el 0 90", "behind the array"),
    ],
)
def test_bad_request_writes_nothing(cli, tmp_path, line, cause):
    outcome = cli("schedule", *line.split(), "--out", "s.csv")
    assert (outcome.status, cause in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
