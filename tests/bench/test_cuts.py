"""`verify` on chamber cuts and grids, which are made here from plain sums."""

import re
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, load_rig, read_record, verify_cuts, write_report
from tests.support.bench import aimed, upright_db, write_table
from tests.support.commands import ROOT, read_rows

ROUND, FRONT = np.arange(-180, 181.0), np.arange(-90, 90.5, 0.5)
SQUARE = {"array.nx": 8}


def cut(level_db, angles=FRONT, target=(20, 0), plane="az", **keys):
    write_table("c.csv", angle_deg=angles, power_db=level_db)
    rig = load_rig("bench-8", {key.replace("__", "."): each for key, each in keys.items()})
    (row,) = verify_cuts("c.csv", rig, target_deg=target, cut=plane)
    return row


def noise(size, rms_db, seed=0):
    return np.random.default_rng(seed).normal(0, rms_db, size)


def test_a_clean_cut_gives_the_closed_forms_of_a_uniform_line():
    row = cut(upright_db(aimed(20.2), FRONT) - 40)
    assert (row.status, row.evidence, row.flags) == ("pass", "far-field", "")
    assert (row.beam_az_deg, row.error_deg) == pytest.approx((20.2, 0.2), abs=0.005)
    sine = np.sin(np.radians(20.2))  # Eight elements fall by 3 dB at 0.1115 in sine from the peak.
    width_deg = np.degrees(np.arcsin(sine + 0.1115) - np.arcsin(sine - 0.1115))
    assert (row.beamwidth_deg, row.sidelobe_db) == pytest.approx((width_deg, -12.80), abs=0.08)
    assert (row.eq37_deg, row.dpsi_deg, row.beam_el_deg, row.gain_loss_db) == (None,) * 4


@pytest.mark.parametrize(
    "angles", [ROUND, ROUND[::-1], np.arange(0, 360.0)], ids=["±180", "back", "360"]
)
def test_a_back_lobe_that_is_higher_than_the_beam_is_not_the_beam(angles):
    behind = np.cos(np.radians(angles)) < 0
    row = cut(upright_db(aimed(20), angles) + 2 * behind + noise(len(angles), 0.05), angles)
    assert (row.status, row.beam_az_deg) == ("pass", pytest.approx(20, abs=0.1))
    assert row.sidelobe_db == pytest.approx(-12.8, abs=0.3)


@pytest.mark.slow
def test_noisy_lopsided_cuts_lie_within_their_uncertainty():
    inside, fine = [], np.linspace(10, 30, 20001)
    for seed in range(60):
        currents = aimed(20) * np.exp(noise(8, 0.15, seed) + 1j * noise(8, 0.3, seed + 100))
        row = cut(upright_db(currents, ROUND) + noise(361, 0.2, seed), ROUND)
        true_deg = fine[upright_db(currents, fine).argmax()]
        inside.append(abs(row.beam_az_deg - true_deg) <= row.uncertainty_deg < 0.7)
    assert np.mean(inside) >= 0.9


def test_a_miss_fails_by_the_tighter_of_the_limits():
    level_db = upright_db(aimed(20.25), FRONT)
    assert cut(level_db).limit_deg == pytest.approx(1 / np.pi / np.cos(np.radians(20)), rel=1e-6)
    assert (cut(level_db).status, cut(level_db, verify__max_error_deg=0.2).status) == (
        "pass",
        "fail",
    )
    assert "hardware" in cut(upright_db(aimed(21), FRONT)).flags


def test_a_mirrored_beam_is_named_with_the_key_that_mends_it(cli):
    write_table("c.csv", angle_deg=ROUND, power_db=upright_db(aimed(-20), ROUND))
    done = cli("verify", "c.csv", "--rig", "bench-8", "--target", 20, 0, "--out", "r.csv")
    assert (done.status, "shifter.sense" in done.out) == (1, True)
    assert [(row["status"], row["flags"].split()[0]) for row in read_rows("r.csv")] == [
        ("fail", "mirrored")
    ]


@pytest.mark.parametrize("rms_db", [0.0, 0.01, 0.5, 2.0, 5.6])
@pytest.mark.parametrize("count", [15, 61, 361])
def test_no_signal_is_never_a_pass(count, rms_db):
    angles = np.linspace(-60, 60, count)
    for seed in range(12):
        assert cut(noise(count, rms_db, seed) - 90, angles).status != "pass"


@pytest.mark.parametrize("last_deg", [10, 19, 20, 22])
def test_a_peak_at_the_edge_is_never_a_pass(cli, last_deg):
    angles = np.arange(0, last_deg + 0.1, 0.5)
    row = cut(upright_db(aimed(20), angles), angles)
    assert (row.status != "pass", "edge" in row.flags, row.error_deg) == (True, True, None)
    assert cli("verify", "c.csv", "--rig", "bench-8", "--target", 20, 0).status == 1


def test_a_sidelobe_that_lies_on_the_target_is_not_passed_for_the_beam():
    angles = np.arange(14, 28, 0.25)  # The first sidelobe of a beam at 0° is at 21.07°.
    row = cut(upright_db(aimed(0), angles), angles, target=(21.07, 0))
    assert (row.status, row.flags) == ("unverified", "narrow")


@pytest.mark.parametrize("plane", ["az", "el"])
def test_one_cut_of_a_plane_claims_nothing_of_the_other(plane):
    currents, angles = aimed(20.1, 10.1, (8, 8)), ((FRONT, 10) if plane == "az" else (20, FRONT))
    row = cut(upright_db(currents, *angles), target=(20, 10), plane=plane, array__nx=8)
    assert (row.status, row.flags) == ("unverified", "one-plane")
    assert (row.beam_el_deg if plane == "az" else row.beam_az_deg) is None
    missed = cut(
        upright_db(aimed(23, 13, (8, 8)), *angles), target=(20, 10), plane=plane, array__nx=8
    )
    assert missed.status == "fail"


def test_a_cut_along_a_lines_cone_shows_nothing():
    row = cut(upright_db(aimed(0), 0, FRONT) - (FRONT / 30) ** 2, target=(0, 0), plane="el")
    assert (row.status, row.error_deg) == ("unverified", None)


@pytest.mark.parametrize("form", ["grid", "two cuts"])
def test_both_planes_together_can_pass(form):
    az, el = np.meshgrid(np.arange(-20, 60, 2.0), np.arange(-30, 50, 2.0))
    if form == "two cuts":
        az, el = np.append(FRONT, 0 * FRONT + 20), np.append(0 * FRONT + 10, FRONT)
    level_db = upright_db(aimed(20.15, 9.85, (8, 8)), az, el) + noise(az.shape, 0.02)
    write_table("g.csv", az_deg=20, el_deg=10, probe_az_deg=az, probe_el_deg=el, power_db=level_db)
    (row,) = verify_cuts("g.csv", load_rig("bench-8", SQUARE))
    assert row.status == "pass"
    assert (row.beam_az_deg, row.beam_el_deg) == pytest.approx((20.15, 9.85), abs=0.04)


def test_a_limit_on_lobes_or_nulls_needs_them_to_have_been_seen():
    near, limit = np.arange(0, 40.0), {"verify__max_sidelobe_db": -12}
    assert cut(upright_db(aimed(20), near), near, **limit).flags == "lobes-unseen"
    assert cut(upright_db(aimed(20), FRONT), **limit).status == "pass"
    assert cut(upright_db(aimed(20), FRONT), verify__max_sidelobe_db=-14).flags == "sidelobe"
    null = {"steering__nulls": [{"az_deg": -15, "el_deg": 0}], "verify__max_null_db": -30}
    assert cut(upright_db(aimed(20), near), near, **null).flags == "null-unseen"
    unmade = cut(upright_db(aimed(20), FRONT), **null)
    assert (unmade.status, "null" in unmade.flags.split()) == ("fail", True)


def test_a_beam_that_was_swept_past_a_fixed_probe_is_judged_at_the_probe():
    rig, commands = load_rig("bench-8"), np.arange(-20, 41.0)
    ramp = np.exp(1j * np.radians(0.6) * np.arange(8))
    level_db = [
        upright_db(np.exp(-2j * np.pi * codes / 64) * ramp, 10) for codes in rig.codes(commands, 0)
    ]
    write_table(
        "s.csv", az_deg=commands, el_deg=0, probe_az_deg=10, probe_el_deg=0, power_db=level_db
    )
    (row,), fine = verify_cuts("s.csv", rig), np.linspace(5, 15, 10001)
    own = np.exp(-2j * np.pi * rig.codes(10, 0) / 64) * ramp
    assert (row.az_deg, row.flags) == (10, "swept")
    assert row.beam_az_deg == pytest.approx(fine[upright_db(own, fine).argmax()], abs=0.01)


def test_off_the_design_frequency_a_miss_is_squint(cli):
    write_table("c.csv", angle_deg=FRONT, power_db=upright_db(aimed(30), FRONT, spacing=0.525))
    done = cli(
        "verify", "c.csv", "--rig", "bench-8", "--target", 30, 0, "--frequency", 6.09e9, "--json"
    )
    (row,) = done.json["results"]
    assert row["beam_az_deg"] == pytest.approx(np.degrees(np.arcsin(0.5 / 1.05)), abs=0.01)
    assert (row["status"], row["flags"]) == ("fail", "squint")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("angle_deg,power_db\n0,1\n", {}, "--target"),
        ("angle_deg,power\n0,1\n", {"target_deg": (0, 0)}, "states no unit"),
        ("angle_deg,power_db\n0,1\n1,9.9e37\n", {"target_deg": (0, 0)}, "line 3"),
        ("az_deg,el_deg,probe_az_deg,power_db\n0,0,1,1\n", {"target_deg": (0, 0)}, "own targets"),
    ],
)
def test_a_file_that_is_unclear_is_refused(text, options, cause):
    Path("c.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        verify_cuts("c.csv", load_rig("bench-8"), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "verdict"), [((), "pass"), (("--simulated",), "simulated")])
def test_cuts_make_a_report_to_sign(cli, flags, verdict):
    targets, angles = np.meshgrid([-45, 0, 45], FRONT, indexing="ij")
    level_db = [upright_db(aimed(az + 0.1), FRONT) for az in (-45, 0, 45)]
    write_table(
        "c.csv", az_deg=targets, el_deg=0, probe_az_deg=angles, probe_el_deg=0, power_db=level_db
    )
    more = "--record", "r.db", "--note", "Serial=<b>A=17", "--set", "verify.max_error_deg=0.25"
    assert cli("verify", "c.csv", "--rig", "bench-8", *more, *flags).status == 0
    done = cli("report", "r.db", "--out", "r.html", "--note", "Bench=2", "--json").json
    assert (done["verdict"], done["remarks"]) == (verdict, {"Serial": "<b>A=17", "Bench": "2"})
    page = Path("r.html").read_text(encoding="utf-8")
    assert re.findall(r'id="cut-(\d)-az"', page) == ["0", "1", "2"]
    assert len(re.findall(r"<td>\+0\.(?:099|100)\d", page)) == 3
    assert all(text in page for text in ("&lt;b&gt;A=17", "at most 0.25°", "Accepted by"))
    other = write_report("r.db", "b.html", remarks={"Serial": "B-9"})
    assert other["remarks"] == {"Serial": "B-9 (recorded as <b>A=17)"}
    Path("s.csv").write_text("az_deg,el_deg\n-45,0\n0,0\n45,0\n")
    resumed = cli("run", "s.csv", "--rig", "bench-8", "--record", "r.db", "--resume")
    assert (resumed.status, "of a measurement" in resumed.err) == (2, True)


@pytest.mark.slow
def test_a_simulated_file_of_phases_says_so_in_its_record(cli):
    write_table("p.csv", az_deg=0, el_deg=0, element=range(8), s21_deg=0)
    assert cli("verify", "p.csv", "--rig", "bench-8", "--simulated", "--record", "r.db").status == 0
    assert write_report("r.db", "r.html")["verdict"] == "simulated"


@pytest.mark.slow
def test_a_warning_about_the_input_stands_beside_the_verdict(cli):
    write_table("p.csv", az_deg=0, el_deg=0, element=range(8), s21_deg=0)
    cli("verify", "p.csv", "--rig", "bench-8", "--set=verify.max_null_db=-35", "--record=r.db")
    assert "no null for it to judge" in " ".join(write_report("r.db", "r.html")["caveats"])


@pytest.mark.slow
def test_the_frozen_record_of_a_measurement_still_opens():
    sample = ROOT / "tests" / "samples" / "record-format-2-far-field.db"
    Path("r.db").write_bytes(sample.read_bytes())
    (row,) = read_record("r.db")
    assert (row.evidence, row.beam_az_deg) == ("far-field", pytest.approx(20.1, abs=0.01))
    assert write_report("r.db", "r.html")["remarks"] == {"Serial": "A-17"}
    assert 'id="cut-0-az"' in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("form", ["floor", "clamp", "milliwatts", "spike"])
def test_a_sidelobe_limit_is_not_met_by_levels_that_are_over_it(form):
    level_db = upright_db(aimed(20) / 8, FRONT)
    level_db = {
        "floor": 10 * np.log10(10 ** (level_db / 10) + 10**-0.8) + noise(len(FRONT), 0.1),
        "clamp": np.maximum(level_db, -11),
        "milliwatts": 10 * 10 ** (level_db / 10),
        "spike": np.where(FRONT == -30, 3, level_db),
    }[form]
    assert cut(level_db, verify__max_sidelobe_db=-12).status != "pass"


@pytest.mark.parametrize(
    ("reach_deg", "spacing", "status"),
    [(70, 0.7, "unverified"), (60, 0.5, "unverified"), (85, 0.5, "pass"), (90, 0.7, "fail")],
)
def test_a_sidelobe_limit_needs_the_view_out_to_its_rim(reach_deg, spacing, status):
    angles = np.arange(-reach_deg, reach_deg + 1.0)
    level_db = upright_db(aimed(20, spacing=spacing), angles, spacing=spacing)
    keys = {"array__spacing_wavelengths": spacing, "verify__max_sidelobe_db": -12}
    assert cut(level_db, angles, **keys).status == status


def test_a_lost_reading_is_no_null():
    level_db = np.where(FRONT == -35, -99, upright_db(aimed(20), FRONT))
    nulls = [{"az_deg": -35, "el_deg": 0}]
    row = cut(level_db, steering__nulls=nulls, verify__max_null_db=-35)
    assert (row.status, row.flags, row.null_db) == ("unverified", "null-unseen", None)


def test_a_receivers_own_noise_is_given_no_beam():
    assert {cut(noise(len(FRONT), 2, seed) - 80).flags for seed in range(20)} == {"no-signal"}
