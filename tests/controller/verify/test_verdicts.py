import math

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from controller import Controller, Schedule
from controller.antenna.excitation import Excitation
from controller.antenna.grid import Grid
from controller.antenna.peak import highest_peak
from controller.antenna.words import to_words
from hwsim.bank import SimulatedBank
from tests.support.banks import make_bank, serving
from tests.support.rigs import make_rig, ramp, steer_once


def true_error_deg(scan_deg, dpsi_deg):
    """For an outward slope error at λ/2, the direction cosine moves by Δψ/180°."""
    return math.degrees(math.asin(math.sin(math.radians(scan_deg)) + dpsi_deg / 180)) - scan_deg


@pytest.mark.parametrize(
    ("scan", "excess"), [(30, 0.19), (45, 0.40), (60, 0.98), (75, 4.4), (80, 11.3)]
)
def test_eq_37_is_first_order(scan, excess):
    result = steer_once(make_rig(50, 50, errors=[ramp(1.0)]), 0, 90 - scan)
    assert result.error_deg == pytest.approx(true_error_deg(scan, 1), abs=1e-4)
    assert 100 * (result.error_deg / result.eq37_deg - 1) == pytest.approx(excess, rel=0.03)
    assert ("off-model" in result.flags) == (scan == 80)


def test_one_degree_of_slope_at_broadside_is_one_over_pi():
    assert steer_once(make_rig(errors=[ramp(1.0)]), 0, 90).eq37_deg == pytest.approx(
        0.31831, abs=1e-4
    )


@pytest.mark.parametrize("shape", [(100, 100), (64, 1), (65536, 1), (256, 256), (16384, 4)])
def test_a_beam_many_beamwidths_off_is_found(shape):
    result = steer_once(make_rig(*shape, errors=[ramp(70.0)]), 0, 80)
    assert result.error_deg == pytest.approx(true_error_deg(10, 70), abs=1e-3)
    assert result.dpsi_deg == pytest.approx(70, abs=1e-3)
    assert (result.status, result.flags) == ("fail", "hardware off-target")


@pytest.mark.parametrize("seed", range(25))
def test_the_highest_peak_of_a_broken_aperture_is_that_of_a_plain_search(seed):
    random = np.random.default_rng(seed)
    m, n = np.indices((9, 7))
    delays = random.normal(0, 0.4 + seed / 10, m.shape) + m * random.uniform(-3, 3)
    amplitudes = random.random(m.shape) > 0.2

    def field(x, y):
        return abs((amplitudes * np.exp(1j * (m * x + n * y - delays))).sum())

    grid = np.linspace(-np.pi, np.pi, 90)
    starts = sorted(((x, y) for x in grid for y in grid), key=lambda at: -field(*at))[:12]
    best = min((minimize(lambda at: -field(*at), at) for at in starts), key=lambda fit: fit.fun)
    excitation = Excitation(Grid(9, 7), to_words(delays.ravel()), amplitudes.ravel().astype("f"))
    x, y = highest_peak(excitation).swing / (9, 7)
    assert np.angle(np.exp(1j * (best.x - (x, y)))) == pytest.approx([0, 0], abs=1e-4)


def test_a_grating_lobe_is_flagged_and_not_taken_for_the_beam():
    rig = make_rig(16, 16, errors=[ramp(0.5)], array__spacing_wavelengths=2 / 3)
    clean, lobed = steer_once(rig, 0, 61), steer_once(rig, 0, 40)
    assert (clean.status, clean.flags) == ("pass", "")
    assert (lobed.status, lobed.flags) == ("pass", "grating-lobe")


def test_one_bit_codes_keep_the_beam_and_not_its_mirror():
    result = steer_once(make_rig(32, 32, bits=1), 20, 55)
    assert result.error_deg < 0.5
    assert result.gain_loss_db == pytest.approx(-20 * math.log10(2 / math.pi), abs=0.1)
    assert (result.status, result.flags) == ("fail", "gain image")


def test_small_errors_do_not_hand_a_one_bit_beam_to_its_twin():
    with Controller(make_rig(16, 16, bits=1, model="latching")) as array:
        assert max(row.error_deg for row in array.run(Schedule.of(range(0, 360, 10), 50))) < 2


def test_a_peak_pushed_past_endfire_fails_with_no_direction():
    result = steer_once(make_rig(16, 16, errors=[ramp(0.9)], array__spacing_wavelengths=0.4), 0, 2)
    assert (result.status, result.error_deg, result.beam_az_deg) == ("fail", None, None)
    assert result.flags == "hardware invisible off-model endfire"


def test_at_endfire_itself_eq_37_gives_no_number():
    result = steer_once(make_rig(array__spacing_wavelengths=0.25), 0, 0)
    assert (result.eq37_deg, result.limit_deg) == (None, None)
    assert result.flags == "off-model endfire"


def test_rounding_is_named_and_predicted():
    result = steer_once(make_rig(64, 1, bits=4, feed="series"), 0, 87)
    assert (result.status, result.flags) == ("fail", "rounding off-target")
    assert result.predicted_deg == result.error_deg == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("scan", [20, 50, 80, 90])
@pytest.mark.parametrize("ny", [1, 8])
def test_an_elements_pull_is_that_of_a_plain_search(scan, ny):
    def weakness(u):
        terms = np.exp(0.8j * np.pi * np.arange(8) * (u - math.sin(math.radians(scan))))
        return -abs(terms.sum()) * math.sqrt(1 - u * u)

    aimed = math.sin(math.radians(scan))
    u = minimize_scalar(weakness, bounds=(aimed - 0.25, aimed), options={"xatol": 1e-9}).x
    rig = make_rig(8, ny, array__element="cosine", array__spacing_wavelengths=0.4)
    result = steer_once(rig, 0, 90 - scan)
    assert result.error_deg == pytest.approx(scan - math.degrees(math.asin(u)), abs=1e-3)
    assert (result.status, result.flags.split()[0]) == ("fail", "element-pull")


def test_dead_elements_count_as_loss():
    dead = {"kind": "dead", "elements": [[m, n] for m in range(3) for n in range(8)]}
    result = steer_once(make_rig(errors=[dead, ramp(0.5)]), 10, 70)
    assert result.gain_loss_db == pytest.approx(-20 * math.log10(5 / 8), abs=1e-4)
    assert result.dpsi_deg == pytest.approx(0.5, abs=2e-3)
    assert (result.status, result.flags) == ("fail", "gain")


def test_a_wholly_dead_array_fails():
    result = steer_once(
        make_rig(2, 1, errors=[{"kind": "dead", "elements": [[0, 0], [1, 0]]}]), 0, 70
    )
    assert (result.status, result.flags, result.error_deg) == ("fail", "gain", None)


class DeafBank(SimulatedBank):
    def _switch(self, beams, commits):
        super()._switch([bytes(len(beam)) for beam in beams], commits)


@pytest.mark.parametrize("readback", ["phases", "codes"])
def test_a_bank_that_acknowledges_codes_and_ignores_them_fails(readback):
    bank = make_bank(8, 8, kind=DeafBank, readback=readback)
    with serving(bank) as link, Controller(make_rig(bits=6), link) as array:
        result = array.steer(0, 60)
    assert result.status == "fail"
    assert result.flags.startswith("hardware wrong-codes")
    assert result.error_deg == (pytest.approx(30) if readback == "phases" else None)


@pytest.mark.parametrize("readback", ["codes", "none"])
def test_without_phases_a_dwell_is_unverified_and_only_predicted(readback):
    result = steer_once(make_rig(bits=3, sim__readback=readback), 10, 70)
    assert (result.status, result.evidence, result.error_deg) == ("unverified", readback, None)
    assert result.predicted_deg == steer_once(make_rig(bits=3), 10, 70).error_deg


def test_unreachable_dwells_keep_their_rows_and_say_why():
    rig = make_rig(tilt=45, steering__max_scan_deg=70, steering__min_el_deg=10)
    with Controller(rig) as array:
        results = array.run(Schedule.of([180, 0, 0, 90, 0, 180], [0, 45, 5, 12, 30, 0]))
        assert array.link_counts["requests"] == 3
    assert [result.flags for result in results] == [
        "behind", "", "elevation-limit", "scan-limit", "", "behind"
    ]  # fmt: skip
    assert [result.index for result in results] == list(range(6))
    assert (results[0].status, results[0].limit_deg) == ("unreachable", None)


@pytest.mark.parametrize("feed", ["parallel", "series"])
def test_a_batch_gives_the_results_of_single_dwells(feed):
    rig = make_rig(12, 9, bits=5, feed=feed, model="reggia-spencer", array__element="dipole")
    random = np.random.default_rng(2)
    az, el = random.uniform(0, 360, 60), random.uniform(-10, 90, 60)
    with Controller(rig) as array:
        singly = [array.steer(*direction) for direction in zip(az, el, strict=True)]
        assert array.run(Schedule.of(az, el)) == singly


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"nx": 50, "ny": 50, "feed": "series"},
        {"nx": 37, "ny": 23, "feed": "hybrid", "array__element": "cosine"},
        {"nx": 1, "ny": 901, "feed": "series", "array__taper": "taylor"},
        {"nx": 3, "ny": 5, "bits": 2},
    ],
    ids=["plane", "odd", "line", "small"],
)
def test_no_digit_depends_on_where_batches_are_cut(keys):
    """Timing decides the cuts, and numpy takes other paths for arrays past 256 kB."""
    rig = make_rig(**{"bits": 8, "model": "reggia-spencer", "sim__readback_noise_deg": 0.5} | keys)
    random = np.random.default_rng(5)
    count = 1100 if keys["nx"] == 3 else 104
    schedule = Schedule.of(random.uniform(0, 360, count), random.uniform(20, 90, count))
    with Controller(rig) as array:
        whole = array.run(schedule)
        for rig.batch in (1, 7):
            assert array.run(schedule) == whole
