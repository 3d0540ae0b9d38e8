"""Triangular lattices, round outlines and positions from a file, against plain sums."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import windows
from scipy.spatial import KDTree

from controller import (
    Controller,
    InputError,
    calibrate,
    design_figures,
    load_rig,
    read_schedule,
    run_sweep,
    stacked_beams,
)
from tests.reference import plain
from tests.support.arrays import (
    LIGHT,
    directions,
    field,
    lattice,
    rig_of,
    run,
    scattered,
    toward,
    write_positions,
    write_rig,
)
from tests.support.commands import DATA, needs_data, read_rows

SHAPES = {
    "triangular": ({"nx": 9, "ny": 8, "lattice": "triangular"}, lattice(9, 8, triangular=True)),
    "round": ({"nx": 10, "ny": 12, "outline": "round"}, lattice(10, 12, round_=True)),
    "round and triangular": (
        {"nx": 12, "ny": 10, "lattice": "triangular", "outline": "round"},
        lattice(12, 10, triangular=True, round_=True),
    ),
    "scattered": (None, scattered(80)),
    "with heights": (None, scattered(80, 1, height=1.2)),
    "an uneven line": (None, np.outer(np.cumsum(np.resize([0.4, 0.55, 0.3], 20)), [1, 0, 0])),
}
FIGURES = ("error_deg", "eq37_deg", "dpsi_deg", "limit_deg", "gain_loss_db", "pointing_loss_db")
FAULTS = [
    {"kind": "ramp", "size_deg": 2.5, "direction_deg": 30},
    {"kind": "gain", "fraction": 0.04},
    {"kind": "stuck", "elements": [3, 17], "code": 9},
    {"kind": "dead", "elements": [11]},
    {"kind": "quadratic", "size_deg": 20},
    {"kind": "periodic", "size_deg": 12, "period_elements": 3.3},
]
shapes = pytest.mark.parametrize("shape", SHAPES)


def array_of(shape, **more):
    """Its table, its positions, and its spacing."""
    table, positions = SHAPES[shape]
    if table is not None:
        return table | more, positions, 0.5
    return {"positions": write_positions(positions)} | more, positions, spacing_of(positions)


def spacing_of(positions):
    return np.median(KDTree(positions).query(positions, 2)[0][:, 1])


def faulty_currents(positions, spacing, target):
    """The nearest 6-bit codes, behind FAULTS."""
    codes = np.floor((positions - positions[0]) @ target * 64 + 0.5) % 64
    codes[[3, 17]] = 9
    places = (positions[:, :2] - positions[:, :2].min(axis=0)) / spacing
    delays_deg = codes * 360 / 64 * 1.04 + 2.5 * places @ (np.sqrt(3) / 2, 0.5)
    delays_deg += 20 * sum((2 * each / each.max() - 1) ** 2 for each in places.T if each.any())
    delays_deg += 12 * np.sin(2 * np.pi * places[:, 0] / 3.3)
    return np.exp(-1j * np.radians(delays_deg)) * (np.arange(len(codes)) != 11)


def assert_judged_plainly(rows, positions, spacing, element=plain.isotropic):
    array = plain.Array(positions, np.ones(len(positions)), (spacing, spacing), element=element)
    for row in rows:
        target = toward(float(row["az_deg"]), float(row["el_deg"]))
        currents = faulty_currents(positions, spacing, target)
        found = plain.judge(array, currents, target, plain.Limits(max_sidelobe_db=-5))
        assert row["status"] == found.status
        for name in FIGURES:
            assert float(row[name]) == pytest.approx(found.figures[name], abs=2e-3), name
        assert float(row["sidelobe_db"]) == pytest.approx(found.figures["sidelobe_db"], abs=0.05)


@shapes
@pytest.mark.parametrize("element", ["isotropic", "cosine"])
def test_verdicts_with_faults_are_those_of_the_plain_judge(shape, element):
    array, positions, spacing = array_of(shape, element=element)
    rig = rig_of(array=array, sim={"errors": FAULTS}, verify={"max_sidelobe_db": -5})
    rows = [row.as_dict() for row in run(rig, *directions(5))]
    pattern = plain.isotropic if element == "isotropic" else lambda each: each[:, 2]
    assert_judged_plainly(rows, positions, spacing, pattern)


REAL = {"mu-radar": (46.5e6, 3.691, 3.691, 4.494), "lofar-se607": (60e6, 5.09, 5.01, 3.867)}


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize("name", REAL)
def test_a_real_array_has_its_beamwidths_and_replays_over_zeromq(cli, serve, name):
    (hertz, *widths, apart_m), file = REAL[name], DATA / f"positions/{name}.csv"
    array = {"positions": str(file), "frequency_hz": hertz}
    rig = write_rig(array=array, sim={"errors": FAULTS}, verify={"max_sidelobe_db": -5})
    planes = cli("design", "--rig", rig, "--json").json["planes"]
    digits = 3 if name == "mu-radar" else 2
    assert [round(planes[axis]["beamwidth_deg"], digits) for axis in "xy"] == widths
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    metres = table if name != "mu-radar" else table[:, [1, 0, 0]] * (1, -1, 0)
    assert spacing_of(metres) == pytest.approx(apart_m, abs=5e-4)
    az_deg, el_deg = directions(4, lowest_deg=60)
    np.savetxt("s.csv", np.c_[az_deg, el_deg], "%g", ",", header="az_deg,el_deg", comments="")
    link = serve("sim", "--rig", rig, "--listen", "tcp://127.0.0.1:0").link
    assert cli("run", "s.csv", "--rig", rig, "--link", link, "--out", "r.csv").status == 1
    positions = metres * hertz / LIGHT
    assert_judged_plainly(read_rows("r.csv"), positions, spacing_of(positions))


@needs_data
def test_the_mu_radars_lattice_is_found_from_its_positions():
    """Rows 3.9 m apart bring a grating lobe to the horizon at sin θ = λ / 3.9 m − 1."""
    rig = rig_of(array={"positions": str(DATA / "positions/mu-radar.csv"), "frequency_hz": 46.5e6})
    edge_deg = np.degrees(np.arcsin(LIGHT / 46.5e6 / 3.897 - 1))
    assert design_figures(rig)["grating_free_scan_deg"] == pytest.approx(edge_deg, abs=0.2)
    rows = run(rig, 90, [91 - edge_deg, 89 - edge_deg])
    assert [(row.status, row.flags) for row in rows] == [("pass", ""), ("pass", "grating-lobe")]


def test_a_grid_given_as_positions_gives_the_grids_own_rows():
    tables = {"sim": {"errors": FAULTS}, "verify": {"max_sidelobe_db": -10}}
    grid = rig_of(array={"nx": 8, "ny": 6, "spacing_wavelengths": 0.7}, **tables)
    listed = rig_of(array={"positions": write_positions(lattice(8, 6, 0.7, 0.7))}, **tables)
    az_deg, el_deg = directions(30, lowest_deg=15)
    assert np.array_equal(grid.codes(az_deg, el_deg).ravel(), listed.codes(az_deg, el_deg).ravel())
    rows = run(grid, az_deg, el_deg)
    assert {"grating-lobe" in row.flags for row in rows} == {True, False}
    for ours, theirs in zip(run(listed, az_deg, el_deg), rows, strict=True):
        assert ours.as_dict() == pytest.approx(theirs.as_dict(), abs=0.02)


@pytest.mark.parametrize("listed", [False, True])
def test_a_triangular_lattices_grating_lobes_are_where_a_plain_sum_is_whole(listed):
    positions = lattice(12, 12, 0.7, 0.8, triangular=True)
    array = {"nx": 12, "ny": 12, "lattice": "triangular", "spacing_wavelengths": [0.7, 0.8]}
    rig = rig_of(array={"positions": write_positions(positions)} if listed else array)
    az_deg, el_deg = directions(200, lowest_deg=20)
    orders = [((p + q / 2) / 0.7, q / 0.8) for p in range(-3, 4) for q in range(-2, 3) if p or q]
    assert field(positions, np.ones(144), np.c_[orders, np.zeros(34)]) == pytest.approx(144)
    seen = (np.linalg.norm(toward(az_deg, el_deg)[:, None, :2] + orders, axis=2) <= 1).any(axis=1)
    assert 20 < seen.sum() < 180
    assert ["grating-lobe" in row.flags for row in run(rig, az_deg, el_deg)] == seen.tolist()


@shapes
def test_a_beam_that_a_large_ramp_has_moved_is_found_and_fails(shape):
    array, positions, spacing = array_of(shape)
    rig = rig_of(
        array=array, shifter={"bits": 16}, sim={"errors": [{"kind": "ramp", "size_deg": 60}]}
    )
    (row,) = run(rig, 0, 90)
    currents = np.exp(
        -1j * (np.radians(60) * positions[:, 0] / spacing + 2 * np.pi * positions[:, 2])
    )
    array = plain.Array(positions, np.ones(len(positions)), (spacing, spacing))
    assert row.status == "fail"
    assert row.error_deg == pytest.approx(
        plain.judge(array, currents, toward(0, 90)).figures["error_deg"], abs=2e-3
    )


@shapes
def test_a_lone_dwell_is_the_same_as_in_a_batch(shape):
    array = array_of(shape, element="cosine")[0]
    rig = rig_of(array=array, sim={"errors": FAULTS}, steering={"element_correction": True})
    with Controller(rig) as bank:
        lone = [bank.steer(az, el) for az, el in zip(*directions(6), strict=True)]
    assert lone == run(rig, *directions(6))


@shapes
def test_the_elements_pull_is_corrected(shape):
    array, fine = array_of(shape, element="cosine")[0], {"bits": 16}
    pulled, corrected = (
        max(row.error_deg for row in run(rig, *directions(8, lowest_deg=30)))
        for rig in (
            rig_of(array=array, shifter=fine, steering={"element_correction": each})
            for each in (False, True)
        )
    )
    assert pulled > 0.3
    assert corrected < 0.01


@shapes
def test_pointing_rounding_beats_the_nearest_codes(shape):
    def rms_deg(rounding):
        rig = rig_of(array=array_of(shape)[0], shifter={"bits": 3}, steering={"rounding": rounding})
        return np.sqrt(np.mean([row.error_deg**2 for row in run(rig, *directions(40))]))

    assert rms_deg("pointing") < rms_deg("nearest") / 10


@shapes
@pytest.mark.parametrize("method", ["readback", "power"])
def test_calibration_removes_offsets(shape, method):
    errors = [{"kind": "random", "size_deg": 15}, {"kind": "ramp", "size_deg": 3}]
    path = write_rig(array=array_of(shape)[0], shifter={"bits": 8}, sim={"errors": errors})
    with Controller(path) as array:
        calibrate(array, "c.json", method=method, probe_deg=None)
    before, after = (
        run(load_rig(path, keys), *directions(20))
        for keys in ({}, {"shifter.calibration": "c.json"})
    )
    assert {row.status for row in before} == {"fail"}
    assert {row.status for row in after} == {"pass"}
    assert max(row.gain_loss_db for row in after) < 0.02


def test_a_calibration_is_refused_once_an_element_has_moved():
    positions = scattered(20)
    with Controller(write_rig(array={"positions": write_positions(positions)})) as array:
        calibrate(array, "c.json")
    write_positions(positions[::-1])
    with pytest.raises(InputError, match=r"another rig: array\.positions"):
        load_rig("rig.toml", {"shifter.calibration": "c.json"})


@pytest.mark.slow
@shapes
def test_a_pattern_is_the_plain_sum(cli, shape):
    array, positions, _ = array_of(shape)
    assert (
        cli(
            "pattern", 20, 50, "--rig", write_rig(array=array), "--size", 41, "--out", "p.npz"
        ).status
        == 0
    )
    saved, currents = np.load("p.npz"), np.exp(-2j * np.pi * positions @ toward(20, 50))
    x, y = np.meshgrid(saved["tx"], saved["ty"], indexing="ij")
    seen = np.isfinite(saved["level_db"])
    rays = np.column_stack(
        [x[seen], y[seen], np.sqrt(np.maximum(1 - x[seen] ** 2 - y[seen] ** 2, 0))]
    )
    wanted = field(positions, currents, rays) / len(positions)
    assert 10 ** (saved["level_db"][seen] / 20) == pytest.approx(wanted, abs=1e-4)
    assert saved["cut_x"][:, 1].max() == pytest.approx(0, abs=0.01)
    assert np.ptp(saved["position_wavelengths"] - positions, axis=0) == pytest.approx(0, abs=1e-6)
    assert cli("pattern", 20, 50, "--rig", "rig.toml", "--size", 41, "--out", "p.png").status == 0


@shapes
def test_a_search_leaves_no_hole(cli, shape):
    array, positions, _ = array_of(shape)
    rig = write_rig(array=array)
    assert (
        cli(
            "schedule", "search", "--rig", rig, "--az", -40, 40, "--el", 40, 75, "--out", "s.csv"
        ).status
        == 0
    )
    beams = toward(
        *np.array([[float(r["az_deg"]), float(r["el_deg"])] for r in read_rows("s.csv")]).T
    )
    random = np.random.default_rng(0)
    targets = toward(random.uniform(-40, 40, 2000), random.uniform(40, 75, 2000))
    best = field(positions, np.exp(-2j * np.pi * positions @ beams.T), targets).max(axis=1)
    assert 20 * np.log10(best.min() / len(positions)) > -3.02
    assert len(beams) < 120


@shapes
def test_the_design_sheet_has_a_plain_sums_width_and_sidelobe(shape):
    array, positions, spacing = array_of(shape)
    figures = design_figures(rig_of(array=array))
    flat = plain.Array(positions, np.ones(len(positions)), (spacing, spacing))
    narrowest = min(plane["beamwidth_deg"] for plane in figures["planes"].values())
    assert narrowest == pytest.approx(2 * np.degrees(np.arcsin(plain.half_width(flat))), abs=1e-4)
    found = plain.judge(flat, np.exp(-2j * np.pi * positions[:, 2]), toward(0, 90))
    assert figures["sidelobe_db"] == pytest.approx(found.figures["sidelobe_db"], abs=0.05)


@pytest.mark.slow
def test_a_sweep_needs_no_file_of_positions_on_its_workers():
    path = write_rig(
        array=array_of("with heights")[0], sim={"errors": [{"kind": "random", "size_deg": 1}]}
    )
    Path("s.csv").write_text("az_deg,el_deg\n10,60\n200,45\n")
    rows = run_sweep(path, read_schedule("s.csv"), {"sim.errors.0.size_deg": [1, 70]}, seeds=4)
    assert [row["builds_pass_share"] for row in rows] == [1, 0]


@pytest.mark.parametrize("feed", ["series", "hybrid"])
def test_a_chain_runs_along_the_rows_of_a_triangular_lattice(feed):
    rig = rig_of(
        array=SHAPES["triangular"][0],
        feed={"kind": feed},
        shifter={"bits": 14},
        sim={"wire": {"baud": 10**7}},
    )
    assert max(row.error_deg for row in run(rig, *directions(10))) < 0.01


@pytest.mark.parametrize("name", ["hann", "hamming", "blackman"])
def test_the_usual_tapers_are_scipys(name):
    weights = rig_of(array={"nx": 9, "ny": 12, "taper": name}).aperture.weights
    wanted = np.outer(*(getattr(windows, name)(count) for count in (9, 12))).ravel()
    assert weights == pytest.approx(wanted / wanted.max(), abs=1e-12)


@pytest.mark.parametrize("level_db", [25, 30, 35])
def test_a_round_taylor_taper_holds_its_level(level_db):
    array = {"nx": 60, "ny": 60, "outline": "round", "taper": "taylor", "sidelobe_db": level_db}
    assert design_figures(rig_of(array=array))["sidelobe_db"] == pytest.approx(-level_db, abs=1)


@pytest.mark.parametrize("listed", [False, True])
def test_a_users_own_weights_set_the_sidelobes(listed):
    weights = np.outer(windows.chebwin(10, 46), np.ones(1)).ravel()
    array = {"nx": 10, "ny": 1, "taper": weights.tolist()}
    if listed:
        array = {"positions": write_positions(lattice(10, 1), weight=3 * weights)}
    (row,) = run(rig_of(array=array, shifter={"bits": 16}, verify={"max_sidelobe_db": -45}), 0, 90)
    assert (row.status, row.sidelobe_db) == ("pass", pytest.approx(-46, abs=0.02))


def test_stacked_beams_cross_at_half_power_on_a_round_face():
    array, positions, _ = array_of("round")
    one, other = toward(*stacked_beams(rig_of(array=array), 0, 90, 2))
    level = field(positions, np.exp(-2j * np.pi * positions @ one), (one + other) / 2)
    assert level / len(positions) == pytest.approx(0.5**0.5)


def test_a_round_faces_elements_are_named_by_their_sites():
    array, positions, _ = array_of("round")
    errors = [{"kind": "dead", "elements": [[4, 5]]}]
    with Controller(rig_of(array=array, sim={"errors": errors})) as bank:
        dead = np.flatnonzero(bank.set_codes(0).amplitudes == 0)
        assert calibrate(bank, "c.json").dead == [(4, 5)]
    assert positions[dead].tolist() == [[2, 2.5, 0]]


GOOD = "0,0\n0.5,0\n0,0.5\n0.5,0.6\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x_m,y_m\n" + GOOD + "0.5,0\n", "line 6: is at the same place as array.csv, line 3"),
        ("x_m,y_m\n0,0\n0,0\n0,0\n", "same place"),
        ("x_m,y_m\n0,0\n500,0\n0,500\n", "500 wavelengths.*x_mm"),
        ("x_mm,y_mm\n" + GOOD, "0.0005 wavelengths"),
        ("x,y\n" + GOOD, "positions_columns x_m,y_m"),
        ("x_m,east_m\n" + GOOD, "or east_m, north_m"),
        ("x_m,y_m,z\n0,0,1\n1,0,0\n0,1,0\n", "as in z_m"),
        ("x_m,y_m\n0,0\n", "has 1 elements"),
        ("x_m,y_m\n0,0\n1,1\n2,2\n", "line at 45.00° to x"),
        ("x_m,y_m,z_m\n0,0,0\n1,0,1\n2,0,0\n", "upright plane"),
        ("x_m,y_m,weight\n0,0,1\n1,0,-3\n", "line 3: weight is '-3'"),
        ("x_m,y_m,weight\n0,0,1\n1,0,0\n", "too few elements lit"),
        ("x_m,y_m\n0,0\n1,nan\n", "line 3: y_m"),
        ("x_m,y_m\n" + GOOD + "900,900\n", "more lobes than can be searched"),
        ("x_m,y_m,z_m\n3370287,712053,5349991\n3370288,712054,5349990\n", "Earth's centre"),
    ],
)
def test_a_bad_file_of_positions_is_refused_with_its_cause(text, words):
    Path("array.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        rig_of(array={"positions": "array.csv"})


def test_east_and_north_in_millimetres_are_the_same_array():
    positions = scattered(12, height=0.5)
    table = np.c_[-positions[:, 1], positions[:, 0], positions[:, 2]] * 1000
    np.savetxt("level.csv", table, "%.9f", ";", header="East (mm);North (mm);Up (mm)", comments="")
    files = write_positions(positions), "level.csv"
    ours, theirs = (rig_of(array={"positions": file}).codes(*directions(9)) for file in files)
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"array": {"positions": "array.csv"}, "feed": {"kind": "series"}}, "needs whole rows"),
        ({"array": SHAPES["round"][0], "feed": {"kind": "hybrid"}}, "needs whole rows"),
        ({"array": SHAPES["round"][0] | {"taper": "chebyshev"}}, 'Choose "taylor"'),
        ({"array": {"positions": "array.csv", "nx": 4}}, "Remove nx"),
        ({"array": {"nx": 4}}, "ny is missing"),
        ({"array": {"nx": 4, "ny": 1, "lattice": "triangular"}}, "2 or more"),
        ({"array": {"nx": 4, "ny": 1, "taper": [1, 2]}}, "has 2 weights for 4"),
        ({"array": {"nx": 2, "ny": 1, "taper": [0, -6]}}, "not dB"),
        ({"array": {"nx": 3, "ny": 8, "taper": "hann"}}, "too few elements lit"),
        ({"array": {"positions": "level.csv"}, "mount": {"tilt_deg": 20}}, "lies level"),
        (
            {
                "array": SHAPES["round"][0],
                "sim": {"errors": [{"kind": "dead", "elements": [[0, 0]]}]},
            },
            "outside the outline",
        ),
    ],
)
def test_keys_that_do_not_fit_are_refused_with_the_reason(tables, words):
    Path("array.csv").write_text("x_m,y_m\n" + GOOD)
    Path("level.csv").write_text("east_m,north_m\n" + GOOD)
    with pytest.raises(InputError, match=words):
        rig_of(**tables)


def test_the_sheet_gives_a_sidelobe_that_lies_in_neither_plane(cli):
    positions = scattered(40, seed=2)
    u, v = np.mgrid[-1:1:401j, -1:1:401j].reshape(2, -1)
    outside = (np.hypot(u, v) > 0.3) & (np.hypot(u, v) <= 1)
    levels = field(positions, np.ones(40) / 40, np.stack([u, v, 0 * u], 1)[outside])
    sheet = cli("design", "--rig", write_rig(array={"positions": write_positions(positions)})).out
    stated_db = float(sheet.split("neither plane:")[1].split()[0])
    assert stated_db == pytest.approx(20 * np.log10(levels.max()), abs=0.1)


def test_positions_with_no_unit_are_asked_for_one():
    Path("p.csv").write_text("x,y,z\n0,0,0\n0.5,0,0\n")
    with pytest.raises(InputError, match="give the column x its unit"):
        rig_of(array={"positions": "p.csv"})
