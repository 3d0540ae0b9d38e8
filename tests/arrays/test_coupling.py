"""Embedded element patterns. NEC, which solves the whole coupled array, is the judge."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from controller import InputError, load_rig
from tests.reference import plain
from tests.support.arrays import currents_of, directions, lattice, rig_of, run, toward, write_rig
from tests.support.boards import require_tool

DIPOLES = {"nx": 8, "ny": 1, "frequency_hz": 299.8e6, "spacing_m": 0.5}
FINE = {"bits": 16}


def nec(name, *runs):
    """Eight loaded dipoles along z, on the x axis. A run is its volts and its pattern's card."""
    cards = ["CM", "CE"]
    cards += [
        f"GW {k + 1} 21 {k / 2 - 1.75} 0 -0.235 {k / 2 - 1.75} 0 0.235 0.001" for k in range(8)
    ]
    cards += ["GE 0", *(f"LD 4 {k + 1} 11 11 50 0" for k in range(8)), "FR 0 1 0 0 299.8 0"]
    for volts, pattern in runs:
        cards += [f"EX 0 {k + 1} 11 0 {v.real:.9f} {v.imag:.9f}" for k, v in enumerate(volts) if v]
        cards.append(pattern)
    Path("deck.nec").write_text("\n".join([*cards, "EN", ""]))
    subprocess.run([require_tool("nec2c"), "-i", "deck.nec", "-o", str(name)], check=True)
    return Path(name)


def patterns_in(path):
    """For each run, rows of θ, φ, and the size and phase of Eθ."""
    sections = Path(path).read_text().split("RADIATION PATTERNS")[1:]
    rows = ([line.split() for line in each.splitlines() if "LINEAR" in line] for each in sections)
    return [np.array([[*row[:2], *row[8:10]] for row in each], float) for each in rows]


def nec_peak_deg(volts):
    """From broadside, by a parabola through the top of the beam, in dB."""
    (rows,) = patterns_in(nec("whole.out", (volts, "RP 0 1 1801 1000 90 0 0 0.1")))
    top = rows[np.abs(rows[:, 1] - rows[rows[:, 2].argmax(), 1]) <= 1.5]
    cubic = np.polynomial.Polynomial.fit(90 - top[:, 1], np.log(top[:, 2]), 3)
    return min(cubic.deriv().roots().real, key=lambda root: abs(root - 90 + top[:, 1].mean()))


CUT, SPHERE = "RP 0 1 91 1000 90 0 0 2", "RP 0 19 72 1000 0 0 10 5"


def embedded(form):
    """The array's keys for the eight embedded patterns, in one of the forms that are read."""
    if form == "a folder of NEC's":
        Path("runs").mkdir()
        for k, volts in enumerate(np.eye(8) * (2 - 1j)):
            nec(f"runs/dipole{k + 1}.out", (volts, CUT))
        return {"element_patterns": "runs"}
    nec("each.out", *((volts, SPHERE if "sphere" in form else CUT) for volts in np.eye(8)))
    if form.startswith("NEC"):
        return {"element_patterns": "each.out"} | (
            {"element_patterns_normal": "y"} if "sphere" in form else {}
        )
    fields = [
        (rows, rows[:, 2] * np.exp(1j * np.radians(rows[:, 3]))) for rows in patterns_in("each.out")
    ]
    if form == "CSV":
        lines = [
            f"{k},{abs(90 - phi)},{180 * (phi > 90)},{e.real},{e.imag}"
            for k, (rows, field) in enumerate(fields)
            for phi, e in zip(rows[:, 1], field, strict=True)
        ]
        Path("e.csv").write_text("\n".join(["element,theta_deg,phi_deg,re,im", *lines]))
        return {"element_patterns": "e.csv"}
    for k, (rows, field) in enumerate(fields):
        grid = np.zeros((19, 72), complex)
        grid[(rows[:, 0] / 10).astype(int), (rows[:, 1] / 5).astype(int)] = field
        lines = [f"{e.real} {e.imag} 0 0" for e in grid.ravel()]
        head = ["0 180 19", "0 355 72", "Frequencies 1", "Frequency 2.998e+08"]
        Path(f"port{k}.ffd").write_text("\n".join(head + lines))
    return {"element_patterns": [f"port{k}.ffd" for k in range(8)], "element_patterns_normal": "y"}


@pytest.mark.parametrize(
    "form", ["CSV", "NEC's cut", "NEC's sphere", "a folder of NEC's", "HFSS's sphere"]
)
def test_nec_agrees_on_where_the_coupled_beam_goes_and_on_its_correction(form):
    path = write_rig(array=DIPOLES | embedded(form), shifter=FINE)
    rows = run(load_rig(path), 0, [75, 60, 45, 30])
    assert [90 - row.beam_el_deg for row in rows] == pytest.approx(
        [14.92, 29.81, 44.59, 58.09], abs=0.05
    )
    assert (rows[-1].status, "element-pull" in rows[-1].flags) == ("fail", True)
    assert nec_peak_deg(currents_of(load_rig(path).planes(0, 30), 16)) == pytest.approx(
        90 - rows[-1].beam_el_deg, abs=0.02
    )
    corrected = load_rig(path, {"steering.element_correction": True})
    assert nec_peak_deg(currents_of(corrected.planes(0, 30), 16)) == pytest.approx(60, abs=0.05)
    assert [(row.status, row.error_deg < 0.005) for row in run(corrected, 0, 30)] == [
        ("pass", True)
    ]


def test_nec_finds_the_null_and_the_sidelobe_that_are_reported():
    steering = {"nulls": [{"az_deg": 180, "el_deg": 70}]}
    rig = rig_of(array=DIPOLES | embedded("NEC's cut"), shifter=FINE, steering=steering)
    (row,), volts = run(rig, 0, 60), currents_of(rig.planes(0, 60), 16)
    (rows,) = patterns_in(nec("whole.out", (volts, "RP 0 1 361 1000 90 0 0 0.5")))
    level_db = 20 * np.log10(rows[:, 2] / rows[:, 2].max())
    assert max(row.null_db, level_db[rows[:, 1] == 110][0]) < -60
    tops = np.sort(
        level_db[(level_db > np.roll(level_db, 1)) & (level_db >= np.roll(level_db, -1))]
    )
    assert row.sidelobe_db == pytest.approx(tops[-2], abs=0.05)


def test_off_its_only_cut_nothing_is_passed():
    rig = rig_of(array=DIPOLES | embedded("NEC's cut"), shifter=FINE)
    rows = run(rig, [0, 60, 0], 80, frequency_hz=[299.8e6, 299.8e6, 330e6])
    assert [(row.status, row.flags) for row in rows] == [
        ("pass", ""),
        *[("unverified", "past-cut")] * 2,
    ]


def test_patterns_from_another_frequency_support_no_pass_at_the_design_frequency():
    array = DIPOLES | embedded("NEC's cut") | {"frequency_hz": 330e6}
    with pytest.warns(UserWarning, match="nearest frequency"):
        (row,) = run(rig_of(array=array, shifter=FINE), 0, 80)
    assert (row.status, row.flags) == ("unverified", "past-cut")


@pytest.mark.parametrize(
    ("tables", "status"),
    [
        ({"steering": {"nulls": [{"az_deg": 180, "el_deg": 60}]}}, "pass"),
        ({"steering": {"nulls": [{"az_deg": 180, "el_deg": 25}]}}, "unverified"),
        ({"verify": {"max_sidelobe_db": -10}}, "unverified"),
    ],
)
def test_a_null_or_a_lobe_outside_the_patterns_is_not_passed(tables, status):
    array = DIPOLES | embedded("CSV")
    head, *lines = Path("e.csv").read_text().splitlines()
    Path("e.csv").write_text("\n".join([head, *(x for x in lines if float(x.split(",")[1]) <= 40)]))
    (row,) = run(rig_of(array=array, shifter=FINE, **tables), 0, 80)
    assert (row.status, "past-cut" in row.flags) == (status, status != "pass")


@pytest.mark.parametrize("size", ["mag", "mag_db"])
def test_sizes_and_phases_serve_for_real_and_imaginary_parts(size):
    path = write_rig(array=DIPOLES | embedded("CSV"), shifter=FINE)
    table = np.loadtxt("e.csv", delimiter=",", skiprows=1)
    field = table[:, 3] + 1j * table[:, 4]
    table[:, 3] = 20 * np.log10(abs(field)) if size == "mag_db" else abs(field)
    table[:, 4], header = np.angle(field, deg=True), f"element,theta_deg,phi_deg,{size},phase_deg"
    np.savetxt("e.csv", table, "%.9g", ",", header=header, comments="")
    assert 90 - run(load_rig(path), 0, 30)[0].beam_el_deg == pytest.approx(58.09, abs=0.05)
    table[:, 1:3] = np.radians(table[:, 1:3])
    np.savetxt("e.csv", table, "%.9g", ",", header=header, comments="")
    with pytest.raises(InputError, match="_rad in the headings"):
        load_rig(path)


POSITIONS = lattice(5, 4, 0.55, 0.5)
APART = np.linalg.norm(POSITIONS[:, None] - POSITIONS, axis=2) + np.eye(20)
MIXING = np.eye(20) + 0.1 * (1 - np.eye(20)) * np.exp(-2j * np.pi * APART + 1j) / APART


def synthetic(rays, origin=(0, 0, 0)):
    """Cosine elements, each of which also drives its neighbours: directions × elements."""
    waves = np.exp(2j * np.pi * rays @ (POSITIONS - origin).T)
    return (waves @ MIXING) * np.maximum(rays[:, 2:], 0)


def write_table(change=lambda fields, rays: fields, thetas=range(0, 91, 3), origin=(9, -14, 2)):
    theta, phi = (each.ravel() for each in np.meshgrid(thetas, range(0, 360, 5)))
    rays = toward(-phi, 90 - theta)
    fields = change(synthetic(rays, origin), rays)
    rows = [np.c_[0 * phi + k, theta, phi, each.real, each.imag] for k, each in enumerate(fields.T)]
    np.savetxt(
        "e.csv", np.vstack(rows), "%.7g", ",", header="element,theta_deg,phi_deg,re,im", comments=""
    )
    return {"nx": 5, "ny": 4, "spacing_wavelengths": [0.55, 0.5], "element_patterns": "e.csv"}


def true_beam(currents, target):
    def loss(uv):
        ray = np.array([[*uv, np.sqrt(max(1 - uv @ uv, 0))]])
        return -abs(synthetic(ray)[0] @ currents)

    uv = minimize(loss, target[:2], method="Nelder-Mead", tol=1e-10).x
    return np.append(uv, np.sqrt(1 - uv @ uv))


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
def test_samples_about_a_far_origin_give_the_beam_of_the_exact_patterns(
    corrected,
):
    rig = rig_of(array=write_table(), shifter=FINE, steering={"element_correction": corrected})
    az_deg, el_deg = directions(6, lowest_deg=45)
    rows = run(rig, [*az_deg, 0], [*el_deg, 90])
    for row in rows:
        target = toward(row.az_deg, row.el_deg)
        beam = true_beam(currents_of(rig.planes(row.az_deg, row.el_deg), 16), target)
        assert plain.arc_deg(beam, toward(row.beam_az_deg, row.beam_el_deg)) < 0.02
        assert not corrected or plain.arc_deg(beam, target) < 0.02
    assert corrected or max(row.error_deg for row in rows) > 1


def test_a_coupled_pattern_is_drawn_as_it_is(cli):
    path = write_rig(array=write_table())
    assert cli("pattern", 30, 60, "--rig", path, "--size", 21, "--out", "p.npz").status == 0
    saved = np.load("p.npz")
    seen = np.nan_to_num(saved["el_deg"]) > 5
    wanted = np.abs(
        synthetic(toward(saved["az_deg"][seen], saved["el_deg"][seen]))
        @ np.exp(-2j * np.pi * POSITIONS @ toward(30, 60))
    )
    drawn = 10 ** (saved["level_db"][seen] / 20)
    assert drawn / drawn.max() == pytest.approx(wanted / wanted.max(), abs=5e-3)


@pytest.mark.slow
def test_hfss_files_of_circular_polarisation_are_read_at_the_nearest_frequency():
    """Both angles run from −180° to 180°, as HFSS writes them."""
    theta, phi = (np.radians(each).ravel() for each in np.mgrid[-180:181:5, -180:181:5])
    rays = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    Path("hfss").mkdir()
    for k, field in enumerate(synthetic(rays).T):
        both = np.c_[field * np.exp(1j * phi), 1j * field * np.exp(1j * phi)].view(float)
        rows = "\r\n".join(" ".join(f"{each:.6e}" for each in row) for row in both)
        blocks = (
            f"Frequency 2.0e8\r\n{re.sub('[1-9]', '1', rows)}\r\nFrequency 299792458\r\n{rows}\r\n"
        )
        Path(f"hfss/export_{k + 1}.ffd").write_text(
            "-180 180 73\r\n-180 180 73\r\nFrequencies 2\r\n" + blocks
        )
    rig = rig_of(array=write_table() | {"element_patterns": "hfss"}, shifter=FINE)
    (row,) = run(rig, 130, 50)
    beam = true_beam(currents_of(rig.planes(130, 50), 16), toward(130, 50))
    assert plain.arc_deg(beam, toward(row.beam_az_deg, row.beam_el_deg)) < 0.02


def own_places_out(fields, rays):
    return fields * np.exp(-2j * np.pi * rays @ POSITIONS.T)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda fields, rays: fields.conj(), "a delay is a positive phase"),
        (lambda fields, rays: fields[:, ::-1], "listed in reverse"),
        (
            lambda fields, rays: fields.reshape(-1, 5, 4).swapaxes(1, 2).reshape(-1, 20),
            "element order",
        ),
        (lambda fields, rays: fields[:, [1, 0, *range(2, 20)]], "element order"),
        (own_places_out, "referred to its own element"),
        (lambda fields, rays: fields[:, :19], "has 19 patterns"),
        (lambda fields, rays: 0 * fields, "no field in front"),
    ],
)
def test_patterns_that_do_not_fit_the_array_are_refused_with_the_cause(change, words):
    with pytest.raises(InputError, match=words):
        rig_of(array=write_table(change))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda lines: lines[:2500] + lines[2501:], "element 1: has other directions"),
        (lambda lines: [line for line in lines if not line.startswith("0,")], "has no element 0"),
        (lambda lines: [line for line in lines if ",21,30," not in line], "must fill a grid"),
        (lambda lines: lines + [f"{k},3,0,9,9" for k in range(20)], "comes twice"),
    ],
)
def test_a_table_with_rows_amiss_is_refused(spoil, words):
    array = write_table()
    Path("e.csv").write_text("\n".join(spoil(Path("e.csv").read_text().splitlines())))
    with pytest.raises(InputError, match=words):
        rig_of(array=array)


def test_past_the_last_sample_nothing_is_passed():
    rig = rig_of(array=write_table(thetas=range(0, 41, 5)), verify={"max_error_deg": 20})
    assert [row.status for row in run(rig, 0, [60, 45])] == ["pass", "unverified"]


@pytest.mark.slow
def test_nec_output_that_is_no_embedded_pattern_is_refused():
    with pytest.raises(InputError, match="drives 8 segments"):
        rig_of(array=DIPOLES | {"element_patterns": str(nec("all.out", (np.ones(8), CUT)))})
    with pytest.raises(InputError, match="element_patterns_normal"):
        rig_of(array=DIPOLES | {"element_patterns": embedded("NEC's sphere")["element_patterns"]})
    Path("cut.out").write_text(Path("each.out").read_text()[:-2000])
    with pytest.raises(InputError, match=r"cut short|other directions"):
        rig_of(array=DIPOLES | {"element_patterns": "cut.out", "element_patterns_normal": "y"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 90 2\n0 90 2\n1 0 0 0\n", "promise 4 rows"),
        ("0 90\n", "line 1: should hold an angle's start"),
        ("0 90 2\n0 90 2\nFrequencies 1\nFrequency 3e8\n1 0 nan 0\n", "line 5: should hold"),
        ("0 0 1\n0 0 1\nFrequency nan\n1 0 0 0\n", "line 3: should hold a frequency in hertz"),
        ("0 0 1\n0 0 1\nFrequencies one\n", "line 3: should hold a count of frequencies"),
    ],
)
def test_a_damaged_hfss_file_is_refused(text, words):
    Path("a.ffd").write_text(text)
    with pytest.raises(InputError, match=words):
        rig_of(array=DIPOLES | {"element_patterns": "a.ffd"})
