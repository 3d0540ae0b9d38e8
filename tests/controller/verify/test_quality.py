"""Beams that point well enough by eq. 37, and are of no use; and the limits in a user's terms."""

import math
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, InputError, Schedule, load_rig, verify_phases
from tests.reference import trials
from tests.support.commands import read_rows
from tests.support.rigs import make_rig, ramp, steer_once

PERIODIC = {"kind": "periodic", "size_deg": 55.0, "period_elements": 3.0}
SIXTEEN = [f"--set={key}" for key in ("array.nx=16", "array.ny=16", "mount.tilt_deg=0")]
RIG = ["--rig", "paper-parallel", *SIXTEEN, "--set=sim.shifter.model=ideal"]


def db(ratio):
    return 20 * math.log10(abs(ratio))


def line_factor(count, turns):
    """Eq. 5, for a step of so many turns between neighbours."""
    return np.sinc(count * turns) / np.sinc(turns)


def square(**keys):
    return make_rig(16, 16, **{"bits": 6} | keys)


@pytest.mark.parametrize("seeds", np.arange(120).reshape(12, 10).tolist(), ids=lambda s: s[0])
def test_random_rigs_get_the_plain_judges_verdicts(seeds):
    for seed in seeds:
        assert not trials.outcomes(seed)[1]


def test_random_rigs_get_the_plain_judges_figures():
    bounds = {"error_deg": 0.005, "limit_deg": 1e-6, "gain_loss_db": 0.01, "sidelobe_db": 0.2}
    statuses = set()
    for result, judged, _ in (each for seed in range(120, 150) for each in trials.trial(seed)):
        statuses.add(result.status)
        for name, bound in bounds.items():
            if (found := getattr(result, name)) is not None and judged.rival_db < -trials.TIE_DB:
                assert found == pytest.approx(judged.figures[name], abs=bound), name
    assert statuses == {"pass", "fail"}


def test_a_target_in_a_null_fails():
    """A ramp of 0.9° over 400 elements is one whole turn, which is the first null."""
    result = steer_once(make_rig(400, 4, bits=6, errors=[ramp(0.9)]), 0, 80)
    assert result.error_deg < result.limit_deg
    assert result.pointing_loss_db == pytest.approx(75, abs=1)
    assert (result.status, result.flags) == ("fail", "hardware off-target")


@pytest.mark.parametrize(("ramp_deg", "status"), [(0.39, "pass"), (0.41, "fail")])
def test_the_loss_at_the_target_is_that_of_eq_5(ramp_deg, status):
    result = steer_once(make_rig(400, 4, errors=[ramp(ramp_deg)]), 0, 80)
    assert result.pointing_loss_db == pytest.approx(-db(line_factor(400, ramp_deg / 360)), abs=1e-3)
    assert result.status == status


def test_a_beam_that_its_elements_pull_off_a_low_target_fails():
    result = steer_once(square(array__element="cosine"), 0, 1)
    assert 15 < result.error_deg < result.limit_deg
    assert result.pointing_loss_db == pytest.approx(22.7, abs=0.05)
    assert result.status == "fail"
    assert {"element-pull", "off-target"} <= set(result.flags.split())


def test_a_fan_beams_pull_stays_on_its_main_lobe():
    def level(u):
        return np.abs(line_factor(120, (u - math.sin(math.radians(87))) / 2)) * np.sqrt(1 - u * u)

    u = np.linspace(0.985, 1, 100_001)
    result = steer_once(make_rig(120, 3, array__element="cosine"), 0, 3)
    true_deg = 87 - math.degrees(math.asin(u[level(u).argmax()]))
    assert result.error_deg == pytest.approx(true_deg, abs=1e-3)


def test_a_lobe_that_errors_raise_to_3_db_fails():
    keys = {"array__taper": "taylor", "array__sidelobe_db": 35}
    result = steer_once(square(errors=[PERIODIC], **keys), 0, 90)
    # Three phases repeat, so each of their three harmonics is a copy of the beam.
    phasors = np.exp(1j * np.radians(55) * np.sin(2 * np.pi * np.arange(3) / 3))
    harmonics = np.abs(np.fft.fft(phasors))
    assert result.sidelobe_db == pytest.approx(db(harmonics[1:].max() / harmonics[0]), abs=0.2)
    assert result.sidelobe_db == pytest.approx(-3, abs=0.5)
    assert (result.status, result.flags) == ("fail", "sidelobe")


def test_a_grating_lobe_above_the_beam_fails():
    result = steer_once(square(array__element="cosine", array__spacing_wavelengths=1.0), 90, 45)
    sine = math.sqrt(0.5)
    assert result.sidelobe_db == pytest.approx(db(math.sqrt(1 - (sine - 1) ** 2) / sine), abs=0.03)
    assert (result.status, result.flags) == ("fail", "grating-lobe sidelobe")


@pytest.mark.parametrize("spacing", [1.0, 7.3, 100.0])
def test_grating_lobes_as_high_as_the_beam_fail_only_a_limit(spacing):
    keys = {"array__spacing_wavelengths": spacing, "bits": 12}
    assert steer_once(square(**keys), 90, 45).status == "pass"
    limited = steer_once(square(verify__max_sidelobe_db=-10, **keys), 90, 45)
    assert (limited.status, limited.sidelobe_db) == ("fail", pytest.approx(0, abs=0.02))


def test_a_target_outside_the_elements_window_fails_and_says_so(cli):
    window = ["--set=array.element=window", "--set=array.element_window_deg=40"]
    outcome = cli("steer", 90, 45, *RIG, *window)
    assert outcome.status == 1
    assert "30.000 dB of element loss" in outcome.out
    found = cli("steer", 90, 45, *RIG, *window, "--json").json
    edge = line_factor(16, (math.sin(math.radians(45)) - math.sin(math.radians(40))) / 2)
    assert found["sidelobe_db"] == pytest.approx(30 + db(edge), abs=0.1)
    assert found["flags"] == "sidelobe element-loss"


def test_a_beam_on_the_windows_edge_passes_on_either_side_of_it():
    for size_deg in (-0.3, 0.3):
        rig = square(errors=[ramp(size_deg)], array__element="window", array__element_window_deg=40)
        assert steer_once(rig, 0, 50).status == "pass"


def test_a_lines_target_far_round_its_cone_fails_on_the_element():
    """Every lobe is as far down as the beam there, so no other check can see it."""
    result = steer_once(make_rig(16, 1, array__element="cosine"), 90, 2)
    assert result.element_loss_db == pytest.approx(-db(math.sin(math.radians(2))))
    assert (result.status, result.flags) == ("fail", "element-loss")


@pytest.mark.parametrize(
    ("taper", "limit_db", "level_db"), [("uniform", -13, -13.15), ("chebyshev", -29, -30)]
)
def test_a_sidelobe_limit_is_held_against_the_highest_lobe(taper, limit_db, level_db):
    for limit, status in ((limit_db, "pass"), (level_db - 0.5, "fail")):
        rig = square(bits=16, array__taper=taper, verify__max_sidelobe_db=limit)
        result = steer_once(rig, 20, 70)
        assert (result.status, result.sidelobe_db) == (status, pytest.approx(level_db, abs=0.03))


def test_a_grating_lobe_beyond_the_rim_counts_as_far_as_it_is_in_view():
    result = steer_once(square(bits=16, verify__max_sidelobe_db=-13), 0, 20)
    at_rim = line_factor(16, (1 - math.sin(math.radians(70))) / 2)
    assert (result.status, result.sidelobe_db) == ("fail", pytest.approx(db(at_rim), abs=0.01))


def test_a_sidelobe_limit_with_the_wrong_sign_is_refused():
    with pytest.raises(InputError, match="write -20"):
        square(verify__max_sidelobe_db=20)


def test_a_one_bit_image_is_flagged_and_fails_only_a_limit():
    keys = {"bits": 1, "verify__max_gain_loss_db": 5, "verify__phase_tolerance_deg": 5}
    result = steer_once(make_rig(32, 32, **keys), 20, 55)
    assert (result.status, result.flags) == ("pass", "image")
    assert steer_once(make_rig(32, 32, **keys), 0, 90).flags == ""
    limited = steer_once(make_rig(32, 32, verify__max_sidelobe_db=-8, **keys), 20, 55)
    assert (limited.status, limited.flags) == ("fail", "sidelobe image")


def test_the_limit_is_the_tightest_of_those_given():
    def limit_deg(el_deg, **verify):
        rig = load_rig(
            "paper-parallel",
            {"array.nx": 100, "array.ny": 20, "mount.tilt_deg": 0, "verify": verify},
        )
        return steer_once(rig, 0, el_deg).limit_deg

    half = 0.8859 / 100  # Eq. 6's Δτ, along the longer side
    scanned = math.degrees(math.asin(0.75**0.5 + half) - math.asin(0.75**0.5 - half))
    assert limit_deg(30) == pytest.approx(2 / math.pi)
    assert limit_deg(30, max_error_deg=5) == 5
    assert limit_deg(30, max_error_deg=5, phase_tolerance_deg=1) == pytest.approx(2 / math.pi)
    assert limit_deg(30, max_error_beamwidths=0.5) == pytest.approx(scanned / 2, rel=1e-3)
    assert limit_deg(30, max_error_beamwidths=0.5, max_error_deg=0.1) == 0.1
    assert (limit_deg(0), limit_deg(0, max_error_deg=2)) == (None, 2)


@pytest.mark.parametrize(("ny", "slope_deg"), [(1, 0.0), (16, 90.0)])
def test_a_beam_that_never_falls_to_half_power_still_has_a_limit(ny, slope_deg):
    # Hamming's three weights are 0.08, 1 and 0.08, whose field falls only to 0.84 / 1.16.
    limits = {"max_error_beamwidths": 0.5, "max_error_deg": 0.1}
    rig = make_rig(3, ny, errors=[ramp(2.0, slope_deg)], array__taper="hamming", verify=limits)
    row = steer_once(rig, 0, 90)
    assert row.error_deg == pytest.approx(math.degrees(math.asin(2 / 180)), abs=0.01)
    assert (row.status, row.limit_deg) == ("fail", 0.1)


def test_healthy_cosine_elements_are_not_off_model():
    with Controller(square(bits=10, array__element="cosine")) as array:
        results = array.run(Schedule.of(30, [80, 60, 45, 30]))
    assert results[-1].error_deg > 0.5
    assert not any("off-model" in row.flags for row in results)


def write_levels(levels_db, **columns):
    names = [f"s21_{unit}_{k}" for unit in ("deg", "db") for k in range(len(levels_db))]
    cells = [0, 90, *columns.values(), *[0] * len(levels_db), *levels_db]
    header = ",".join(["az_deg", "el_deg", *columns, *names])
    Path("m.csv").write_text(f"{header}\n{','.join(map(str, cells))}\n")
    return "m.csv"


@pytest.mark.parametrize(
    ("count", "down_db"), [(120, 10), (120, 20), (120, 29), (200, 6), (240, 4), (30, 2)]
)
def test_weak_elements_count_as_loss_however_many_they_are(cli, count, down_db):
    weak = np.random.default_rng(1).permutation(256) < count
    (row,) = cli("verify", write_levels(-7 - down_db * weak), *RIG, "--json").json["results"]
    loss_db = -db(1 - count / 256 * (1 - 10 ** (-down_db / 20)))
    assert row["gain_loss_db"] == pytest.approx(loss_db, abs=2e-3)
    assert row["status"] == ("fail" if loss_db > 3 else "pass")


def test_ripple_and_one_strong_element_are_no_loss(cli):
    levels_db = np.random.default_rng(2).normal(-7, 0.7, 256)
    levels_db[40] += 8
    (row,) = cli("verify", write_levels(levels_db), *RIG, "--json").json["results"]
    assert (row["status"], row["gain_loss_db"] < 0.1) == ("pass", True)


def test_levels_are_judged_against_the_taper_and_the_notes_say_so(cli):
    from scipy.signal import windows

    taper = ["--set=array.taper=chebyshev", "--set=array.sidelobe_db=50"]
    weights = np.outer(*[windows.chebwin(16, 50)] * 2).ravel()
    for levels_db, status in ((20 * np.log10(weights), 0), (np.zeros(256), 1)):
        outcome = cli("verify", write_levels(levels_db), *RIG, *taper, "--json")
        assert outcome.status == status
        assert any("built into the feed" in note for note in outcome.json["notes"])
    assert "built into the feed" in cli("plan", "paper-scan", *RIG, *taper, "--out", "p.npy").err


def test_a_tapers_faint_edge_being_strong_is_no_loss(cli):
    from scipy.signal import windows

    levels_db = 20 * np.log10(windows.chebwin(16, 50)) + 4 * (np.arange(16) % 15 == 0)
    line = ["--set=array.nx=1", "--set=array.taper=chebyshev", "--set=array.sidelobe_db=50"]
    (row,) = cli("verify", write_levels(levels_db), *RIG, *line, "--json").json["results"]
    assert (row["status"], row["gain_loss_db"] < 0.05) == ("pass", True)


def test_a_target_whose_every_element_is_far_below_the_others_fails(cli):
    header, row = Path(write_levels([-5] * 256)).read_text().splitlines()
    Path("m.csv").write_text(
        "\n".join([header, row, row.replace("-5", "-45"), row.replace("-5", "-7")])
    )
    rows = cli("verify", "m.csv", *RIG, "--json").json["results"]
    assert [round(row["gain_loss_db"], 3) for row in rows] == [0, 40, 0]
    assert [row["status"] for row in rows] == ["pass", "fail", "pass"]


def write_squinted(heading, value):
    """A line's phases for 45° at its design frequency, as a phase shifter holds them."""
    delays = ",".join(str(-180 * math.sqrt(0.5) * n) for n in range(8))
    names = ",".join(f"delay_deg_{k}" for k in range(8))
    Path("m.csv").write_text(f"az_deg,el_deg,{heading},{names}\n45,0,{value},{delays}\n")
    return "m.csv"


@pytest.mark.parametrize(("heading", "value"), [("frequency_hz", 5.988e9), ("Freq (GHz)", 5.988)])
def test_verify_judges_phases_at_the_frequency_that_the_file_gives(cli, heading, value):
    outcome = cli("verify", write_squinted(heading, value), "--rig", "bench-8", "--json")
    (row,) = outcome.json["results"]
    true_deg = 45 - math.degrees(math.asin(math.sqrt(0.5) * 5.8 / 5.988))
    assert (row["error_deg"], true_deg) == (
        pytest.approx(true_deg, abs=1e-3),
        pytest.approx(1.77, abs=0.01),
    )
    assert (outcome.status, row["frequency_hz"], row["flags"]) == (1, 5.988e9, "squint")
    assert f"frequency from {heading}" in outcome.json["notes"][0]


def test_verify_refuses_a_frequency_in_another_unit(cli):
    with pytest.raises(InputError, match="frequency_ghz"):
        verify_phases(write_squinted("frequency", 5.8), load_rig("bench-8"))


def test_a_misspelt_sense_of_the_phases_is_not_taken_as_delay(cli):
    names = ",".join(f"phase_deg_{k}" for k in range(8))
    Path("p.csv").write_text(f"az_deg,el_deg,{names}\n0,90{',0' * 8}\n")
    with pytest.raises(InputError, match="Give s21 or delay"):
        verify_phases("p.csv", load_rig("bench-8"), phases="S21")


def test_verify_takes_an_attitude_by_any_heading_that_a_schedule_can_have(cli):
    (row,) = verify_phases(write_squinted("Yaw", 20), load_rig("bench-8"))
    assert (row.heading_deg, row.error_deg) == (20, pytest.approx(20, abs=0.01))


@pytest.mark.parametrize("command", ["run", "plan", "sweep"])
def test_a_schedule_whose_frequency_is_in_another_unit_is_refused(cli, command):
    for hertz, status in ((5.988e9, 0), (5.988, 2)):
        Path("s.csv").write_text(f"az_deg,el_deg,frequency_hz\n0,0,5.8e9\n45,0,{hertz}\n")
        more = ["--seeds", 1] * (command == "sweep")
        outcome = cli(command, "s.csv", "--rig", "bench-8", "--out", f"{status}.csv", *more)
        assert (outcome.status, "far from the rig's" in outcome.err) == (status, bool(status))


@pytest.mark.parametrize(
    "text",
    [
        "az_deg,el_deg\n0,40\n180,0\n10,45\n",
        "utc,az_deg,el_deg,heading_deg,pitch_deg,roll_deg,frequency_hz,label\n"
        "2026-03-01T12:00:00.25Z,0,40,10,2,-3,9.375e9,=a\n2026-03-01T12:00:01Z,9,45,12,0,4,9.375e9,b\n",
    ],
)
def test_a_results_file_replays_whole(cli, text):
    Path("s.csv").write_text(text)
    cli("run", "s.csv", "--rig", "paper-parallel", "--out", "once.csv")
    outcome = cli("run", "once.csv", "--rig", "paper-parallel", "--out", "twice.csv", "--json")
    assert read_rows("twice.csv") == read_rows("once.csv")
    assert outcome.json["notes"][0].startswith("Read ")
    if "utc" in text:
        first = read_rows("twice.csv")[0]
        assert (first["utc"], first["roll_deg"]) == ("2026-03-01T12:00:00.25Z", "-3.0")


@pytest.mark.slow
def test_the_summary_the_page_and_a_sweep_show_the_new_figures(cli):
    Path("s.csv").write_text("az_deg,el_deg\n0,90\n")
    limit = "--set=verify.max_sidelobe_db=-20"
    outcome = cli("run", "s.csv", *RIG, limit, "--record", "r.db")
    assert "Sidelobe     worst  -13.15 dB" in outcome.out
    assert "shifter model ideal" in outcome.out
    cli("report", "r.db", "--out", "r.html")
    assert all(text in Path("r.html").read_text() for text in ("<td>-13.15", "shifter model ideal"))
    (row,) = cli("sweep", "s.csv", *RIG, limit, "--seeds", 2, "--out", "w.csv", "--json").json[
        "rows"
    ]
    assert (row["high_sidelobe"], row["shifter_model"]) == (2, "ideal")
    assert row["sidelobe_max_db"] == pytest.approx(-13.15, abs=0.01)


def test_plan_warns_of_codes_that_are_predicted_to_miss(cli):
    """Four ports of a switch, taken for a shifter's states, span 18°."""
    Path("ports.csv").write_text("code,s21_deg\n0,-10\n1,-16\n2,-22\n3,-28\n")
    Path("s.csv").write_text("az_deg,el_deg\n30,0\n0,0\n")
    plan = ["plan", "s.csv", "--rig", "bench-8", "--out", "p.csv", "--json"]
    outcome = cli(*plan, "--set", "shifter.table=ports.csv")
    assert "span only 18°" in outcome.err
    assert "1 of 2 dwells are predicted to miss" in outcome.err
    assert (outcome.status, outcome.json["predicted_misses"]) == (0, 1)
    assert "Warning" not in cli(*plan).err


def test_an_unverified_beam_that_is_predicted_to_be_unusable_says_so():
    keys = {"array__element": "cosine", "array__spacing_wavelengths": 1.0, "sim__readback": "none"}
    result = steer_once(square(**keys), 90, 45)
    assert (result.status, result.sidelobe_db) == ("unverified", None)
    assert result.flags == "grating-lobe predicted-poor"
