"""What a noisy readback can and cannot say."""

import math

import numpy as np
import pytest

from controller import Controller, Schedule
from hwsim.bank import SimulatedBank
from tests.support.banks import make_bank, serving
from tests.support.rigs import make_rig, ramp, steer_once

NOISY = {"sim__readback_noise_deg": 3.0, "verify__phase_noise_deg": 3.0}
# A uniform line's least-squares slope, at λ/2: σ·√12 / (d_r·√(N(N² − 1))).
SIGMA_DEG = 3.0 * math.sqrt(12) / (math.pi * math.sqrt(8 * 63))


def repeated(rig, el_deg, count, link=None):
    with Controller(rig, link) as array:
        return array.run(Schedule.of([0] * count, el_deg))


def test_with_no_noise_stated_there_is_no_uncertainty():
    assert steer_once(make_rig(sim__readback_noise_deg=3.0), 0, 90).uncertainty_deg is None


@pytest.mark.parametrize(("el_deg", "stretch"), [(90, 1), (30, 2)])
def test_the_uncertainty_of_a_line_is_the_closed_form(el_deg, stretch):
    result = steer_once(make_rig(8, 1, verify__phase_noise_deg=3.0), 0, el_deg)
    assert result.uncertainty_deg == pytest.approx(2 * SIGMA_DEG * stretch, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("direction_deg", [0, 90])
@pytest.mark.parametrize("taper", ["uniform", "taylor"])
def test_the_uncertainty_is_twice_the_scatter_of_the_error(direction_deg, taper):
    dead = {"kind": "dead", "elements": [[0, 0], [0, 1], [1, 0], [1, 1], [2, 0]]}
    errors = [ramp(2, direction_deg), dead]
    results = repeated(make_rig(10, 6, errors=errors, array__taper=taper, **NOISY), 35, 600)
    scatter = np.std([row.error_deg for row in results])
    assert np.mean([row.uncertainty_deg for row in results]) == pytest.approx(2 * scatter, rel=0.1)


def test_noise_is_not_blamed_on_the_hardware_and_a_near_thing_is_marginal():
    results = repeated(make_rig(8, 1, **NOISY), 90, 400)
    failed = [row for row in results if row.status == "fail"]
    assert failed
    assert {row.flags.split()[0] for row in failed} == {"noise"}
    for row in results:
        near = abs(row.error_deg - row.limit_deg) <= row.uncertainty_deg
        assert ("marginal" in row.flags) == near
    faulty = repeated(make_rig(8, 1, errors=[ramp(4)], **NOISY), 90, 50)
    assert {row.flags for row in faulty} == {"hardware"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "stated", [{"verify__phase_noise_deg": 3.0}, {"verify__phase_noise_deg": 0.1}, {}]
)
def test_averaging_takes_fresh_readbacks_of_one_commit(stated):
    bank = make_bank(8, 1, bits=16, readback_noise_deg=3.0)
    with serving(bank) as link:
        results = repeated(make_rig(8, 1, verify__average=9, **stated), 90, 150, link)
    assert bank.commits == 150
    rms_deg = np.sqrt(np.mean([row.error_deg**2 for row in results]))
    assert rms_deg == pytest.approx(SIGMA_DEG / 3, rel=0.2)
    stated_deg = np.mean([row.uncertainty_deg for row in results])
    assert stated_deg == pytest.approx(2 * SIGMA_DEG / 3, rel=0.05)


class MeasuresOnce(SimulatedBank):
    def _random(self, *stream):
        return super()._random(*stream[:2])


def test_a_device_that_repeats_one_measurement_gains_nothing_by_averaging():
    with serving(make_bank(8, 1, bits=16, kind=MeasuresOnce, readback_noise_deg=3.0)) as link:
        (row,) = repeated(make_rig(8, 1, verify__average=9, **NOISY), 90, 1, link)
    assert row.uncertainty_deg == pytest.approx(2 * SIGMA_DEG, rel=1e-3)


def test_a_readback_too_noisy_for_the_limit_never_passes(cli):
    noisy = {"sim__readback_noise_deg": 8.0, "verify__phase_noise_deg": 8.0}
    results = repeated(make_rig(8, 1, **noisy), 90, 100)
    assert {row.status for row in results} == {"unverified", "fail"}
    assert all("marginal" in row.flags for row in results if row.status == "unverified")
    near = ["--set=verify.phase_noise_deg=1", "--set=verify.max_error_deg=0.25"]
    run = ["run", "bench-sweep", "--rig", "bench-8", *near]
    assert (cli(*run).status, cli(*run, "--require-verified").status) == (0, 1)
