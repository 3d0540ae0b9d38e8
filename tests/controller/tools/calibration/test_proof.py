"""A calibration must prove itself, on benches where things go wrong."""

import math
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, LinkError, Schedule, calibrate
from hwsim.bank import SimulatedBank
from tests.support.banks import make_bank, serving
from tests.support.rigs import make_rig, ramp

FAULTS = [ramp(3, 90), {"kind": "random", "size_deg": 10.0}]
AZ_DEG, EL_DEG = np.repeat([90, 270], 20), np.tile(np.linspace(45, 89, 20), 2)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Calibrates a line that reads nothing back, by a meter that makes `reading` of the true dB."""
    monkeypatch.chdir(tmp_path)
    Path("c.json").write_text("good")

    def run(reading, count=8, probe_sine=0.0, sign=1, seed=0, errors=FAULTS, **options):
        bank = make_bank(1, count, bits=8, readback="none", errors=errors, seed=seed)

        def level():
            phases = np.pi * probe_sine * np.arange(count) - sign * np.radians(
                bank.radiated().delays_deg[0]
            )
            return reading(20 * math.log10(abs(np.exp(1j * phases).mean()) + 1e-5))

        probe = (270, math.degrees(math.acos(probe_sine)))
        with serving(bank) as link, Controller(make_rig(1, count, bits=8), link) as array:
            return calibrate(
                array, "c.json", method="power", meter=level, probe_deg=probe, **options
            )

    return run


def refusal(bench, *arguments, **options):
    with pytest.raises(LinkError, match=r"c\.json is as it was") as caught:
        bench(*arguments, **options)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("c.json", "good")]
    return str(caught.value)


def noisy(noise_db, seed=0):
    random = np.random.default_rng(seed)
    return lambda level_db: level_db - 40 + random.normal(0, noise_db)


@pytest.mark.parametrize("noise_db", [0.001, 0.1, 1.0, 5.6])
@pytest.mark.parametrize("seed", range(6))
def test_pure_noise_is_refused(bench, noise_db, seed):
    meter = noisy(noise_db, seed)
    assert "noise" in refusal(bench, lambda level_db: meter(0))


@pytest.mark.parametrize("peak", [1e-9, 1e-3, 1.0, 8.0, 30.0])
def test_a_meter_in_watts_is_named(bench, peak):
    assert "watts" in refusal(bench, lambda level_db: peak * 10 ** (level_db / 10))


def test_a_meter_that_gives_its_last_reading_again_is_named(bench):
    held = [0.0]
    assert "one beam behind" in refusal(bench, lambda level_db: held.append(level_db) or held[-2])


@pytest.mark.parametrize(
    "reading",
    [lambda db: min(db, -2.5) - 20, lambda db: db / 2 - 20, lambda db: -db - 20, lambda db: 2 * db],
    ids=["saturated", "ten-log-of-volts", "loss", "twenty-log-of-power"],
)
def test_a_meter_with_the_wrong_law_is_refused(bench, reading):
    assert "saturated" in refusal(bench, reading)


@pytest.mark.slow
def test_a_meter_too_noisy_to_gain_anything_is_refused_until_it_is_averaged(bench):
    assert "--average" in refusal(bench, noisy(0.5), errors=[])
    assert bench(noisy(0.5), errors=[], average=40).uncertainty_deg < 1 / np.pi


@pytest.mark.slow
def test_the_true_error_is_within_the_stated_uncertainty(bench):
    ratios = []
    for seed in range(12):
        report = bench(noisy(0.1, seed), seed=seed)
        rig = make_rig(1, 8, bits=8, errors=FAULTS, sim__seed=seed, shifter__calibration="c.json")
        with Controller(rig) as array:
            true_deg = max(row.error_deg for row in array.run(Schedule.of(AZ_DEG, EL_DEG)))
        assert report.evidence == "predicted"
        ratios.append(true_deg / (report.after_deg + report.uncertainty_deg))
    assert 0.3 < max(ratios) < 1


def test_a_wrong_sense_is_refused_off_axis_and_unchecked_at_broadside(bench):
    assert "shifter.sense" in refusal(bench, noisy(0.01), probe_sine=0.4, sign=-1)
    assert bench(noisy(0.01), probe_sine=0.4).sense == "confirmed"
    assert bench(noisy(0.01), sign=-1).sense == "unchecked"


def test_the_command_calls_a_prediction_a_prediction(cli):
    power = ["--method", "power", "--set", "sim.readback=power"]
    lines = cli("calibrate", "--rig", "bench-8", *power, "--out", "c.json").out.splitlines()
    (after,) = (line for line in lines if " after" in line)
    assert "±" in after
    assert "predicted" in after
    assert any("broadside cannot show a wrong shifter.sense" in line for line in lines)


def test_a_calibration_that_points_worse_replaces_no_file(cli):
    Path("c.json").write_text("good")
    wrong = ["--method", "power", "--probe", 5, 0]
    outcome = cli("calibrate", "--rig", "bench-8", *wrong, "--out", "c.json")
    assert (outcome.status, Path("c.json").read_text()) == (3, "good")
    assert "worse than none" in outcome.err


class Frozen(SimulatedBank):
    def _aperture_units(self):
        return 0 * super()._aperture_units()


@pytest.mark.parametrize(
    ("keys", "said"), [({"readback_noise_deg": 180.0}, "only noise"), ({"kind": Frozen}, "follow")]
)
def test_a_readback_that_ignores_the_codes_is_refused(cli, keys, said):
    Path("c.json").write_text("good")
    with serving(make_bank(**keys)) as link:
        outcome = cli("calibrate", "--rig", "bench-8", "--link", link, "--out", "c.json")
    assert (outcome.status, Path("c.json").read_text(), said in outcome.err) == (3, "good", True)
