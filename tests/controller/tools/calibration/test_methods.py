"""Both methods, judged from the simulated aperture."""

import json

import numpy as np
import pytest

from benchmarks.calibration import CASES, measure
from controller import Controller, Schedule, calibrate
from controller.run.station import Station
from tests.support.rigs import make_rig, ramp

FEEDS = ["parallel", "hybrid", "series"]
FAULTS = [ramp(1), {"kind": "gain", "fraction": 0.03}, {"kind": "random", "size_deg": 10}]
DEAD = [(0, 0), (4, 0), (4, 1), (4, 2), (7, 7)]
BROKEN = [
    {"kind": "stuck", "elements": [[2, 3]], "code": 77},
    {"kind": "dead", "elements": [list(each) for each in DEAD]},
]
AZ, EL = np.random.default_rng(2).uniform([0, 45], [360, 90], (40, 2)).T


@pytest.fixture
def calibrated(tmp_path):
    def calibrated(*shape, options=None, **keys):
        keys, path = {"bits": 8} | keys, tmp_path / "bank.json"
        with Controller(make_rig(*shape, **keys)) as array:
            report = calibrate(array, path, **options or {})
        return report, make_rig(*shape, **keys, shifter__calibration=path)

    return calibrated


def phase_errors_deg(rig, skip=()):
    """Against the plane wave toward each direction, less each beam's common phase."""
    m, n = np.indices(rig.shape)
    keep = np.ones(rig.shape, bool)
    for element in skip:
        keep[element] = False
    errors = []
    with Controller(rig) as array:
        for az, el in np.radians([AZ, EL]).T:
            found = array.set_codes(rig.codes(*np.degrees([az, el]))).delays_deg
            wanted = np.pi * np.cos(el) * (m * np.cos(az) - n * np.sin(az))
            phasors = np.exp(1j * (np.radians(found) - wanted))[keep]
            errors.append(np.angle(phasors / phasors.sum(), deg=True))
    return np.abs(errors)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "feed"), CASES)
def test_the_worst_error_falls_many_times_over(method, feed, tmp_path):
    before, after, _ = measure(method, feed, tmp_path / "bank.json")
    assert before / after >= {"readback": 40, "power": 25}[method]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("method", "feed"), CASES)
@pytest.mark.parametrize(
    ("shape", "bits", "sense"), [((5, 4), 10, "delay"), ((1, 2), 3, "advance")]
)
def test_a_perfect_bank_changes_no_code(calibrated, method, feed, noisy, shape, bits, sense):
    keys = {"feed": feed, "bits": bits, "shifter__sense": sense}
    noise = {"sim__readback_noise_deg": 2.0 * noisy, "sim__probe__noise_db": 0.01 * noisy}
    _, rig = calibrated(*shape, options={"method": method}, **keys, **noise)
    assert rig.encoder.response is None
    assert (rig.codes(AZ, EL) == make_rig(*shape, **keys).codes(AZ, EL)).all()


@pytest.mark.parametrize("feed", FEEDS)
def test_readback_learns_each_bit(calibrated, feed):
    errors = [{"kind": "bit", "bit": bit, "size_deg": -3} for bit in (1, 4, 9)]
    _, rig = calibrated(4, 4, feed=feed, bits=10, errors=errors + FAULTS)
    codes = np.random.default_rng(0).integers(0, 1024, (20, 4, 4), np.uint16)
    with Controller(rig) as array:
        found = np.array([array.set_codes(beam).delays_deg for beam in codes])
    apart = found - rig.encoder.delays(codes.reshape(20, 16)).reshape(codes.shape) * (360 / 2**32)
    assert np.abs((apart - apart[0, 0, 0] + 180) % 360 - 180).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("feed", FEEDS)
def test_stuck_and_dead_are_found_and_a_dead_phase_is_ignored(calibrated, feed, monkeypatch):
    radiate, random = Station.radiate, np.random.default_rng(0)

    def with_noise_at_the_dead(array, codes):
        reading = radiate(array, codes)
        noise = random.integers(0, 65536, 64, np.uint16)
        return reading._replace(delays=np.where(reading.amplitudes, reading.delays, noise))

    monkeypatch.setattr(Station, "radiate", with_noise_at_the_dead)
    report, rig = calibrated(feed=feed, errors=FAULTS + BROKEN)
    assert (report.stuck, report.dead) == ([(2, 3)], DEAD)
    assert phase_errors_deg(rig, [(2, 3), *DEAD]).max() < 360 / 256


@pytest.mark.slow
def test_hysteresis_is_averaged_or_else_learnt_from_one_side(calibrated):
    keys = {"model": "reggia-spencer", "sim__shifter__span_spread": 0.0}
    delays_deg = {}
    for side in ("below", "direct", "above"):
        _, rig = calibrated(2, 1, shifter__approach=side, **keys)
        curve = rig.encoder.response.delays[0] * (360 / 2**32)
        delays_deg[side] = (curve[128] - curve[64]) % 360
    assert delays_deg["direct"] == pytest.approx(
        (delays_deg["below"] + delays_deg["above"]) / 2, abs=0.05
    )
    assert abs(delays_deg["below"] - delays_deg["above"]) > 1


def test_one_sided_ferrites_in_a_chain_are_within_the_tolerance(calibrated):
    keys = {"model": "reggia-spencer", "bits": 10, "shifter__approach": "below"}
    report, _ = calibrated(4, 4, feed="series", **keys)
    assert report.after_deg < 1 / np.pi < report.before_deg  # eq. 37 for 1°, at broadside


@pytest.mark.slow
def test_averaging_quiets_a_noisy_readback(calibrated):
    rms = []
    for average in (1, 9):
        keys = {"bits": 12, "errors": FAULTS, "sim__readback_noise_deg": 5.0}
        report, rig = calibrated(6, 6, options={"average": average}, **keys)
        assert report.noise_deg == pytest.approx(5, rel=0.2)
        quiet = make_rig(6, 6, bits=12, errors=FAULTS, shifter__calibration=rig.sources[-1])
        rms.append(np.sqrt(np.mean(phase_errors_deg(quiet) ** 2)))
    assert rms[1] < rms[0] / 2


@pytest.mark.parametrize("method", ["readback", "power"])
def test_it_starts_from_the_table(calibrated, method, tmp_path):
    table = tmp_path / "table.csv"
    rows = (f"{code},{40 + code * 7.2 + 9 * np.sin(code / 3)}\n" for code in range(50))
    table.write_text("code,delay_deg\n" + "".join(rows))
    keys = {"model": "measured", "shifter__table": str(table), "options": {"method": method}}
    _, rig = calibrated(4, 4, **keys)
    assert (rig.encoder.response.delays == rig.table.response().delays).all()
    assert rig.encoder.response.offsets is None
    _, rig = calibrated(4, 4, errors=[{"kind": "random", "size_deg": 20}], **keys)
    assert phase_errors_deg(rig).max() < 7.2


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((8, 8), {"errors": [{"kind": "random", "size_deg": 300}]}),
        ((5, 1), {"errors": [{"kind": "random", "size_deg": 300}]}),
        ((2, 1), {"errors": [{"kind": "random", "size_deg": 300}], "sim__seed": 1}),
        ((7, 5), {"errors": FAULTS, "array__taper": "taylor", "shifter__sense": "advance"}),
    ],
)
def test_power_copes_with_any_offsets_count_and_taper(calibrated, shape, keys):
    options = {"method": "power", "probe_deg": (40, 55)}
    _, rig = calibrated(*shape, options=options, sim__probe__direction_deg=[40, 55], **keys)
    assert phase_errors_deg(rig).max() < 3


def test_power_works_with_two_bits(calibrated):
    _, rig = calibrated(bits=2, errors=[ramp(10)], options={"method": "power"})
    offsets_deg = rig.encoder.response.offsets.view(np.int32) * (360 / 2**32)
    assert np.diff(offsets_deg.reshape(rig.shape), axis=0).mean() == pytest.approx(10, abs=0.1)


def test_power_finds_the_elements_that_do_not_answer(calibrated):
    report, rig = calibrated(errors=FAULTS + BROKEN, options={"method": "power"})
    assert report.stuck_or_dead == sorted([(2, 3), *DEAD])
    assert phase_errors_deg(rig, report.stuck_or_dead).max() < 3


def test_a_second_calibration_does_not_build_on_the_first(calibrated):
    _, rig = calibrated(errors=FAULTS)
    path = rig.sources[-1]
    first = json.loads(path.read_text())
    with Controller(rig) as array:
        calibrate(array, path)
        assert {row.status for row in array.run(Schedule.of(AZ, EL))} == {"pass"}
    assert json.loads(path.read_text()) | {"made_utc": first["made_utc"]} == first
