import math

import numpy as np
import pytest

from firmware_proto import Ability
from tests.support.banks import make_bank, set_codes, wrapped

CODES = np.array([[0, 1, 2], [3, 4, 5], [6, 7, 8]])
M, N = np.indices((3, 3))
STEP = 360 / 64


def added(*errors, time_s=0.0, **bank):
    faulty = set_codes(make_bank(3, 3, errors=list(errors), **bank), CODES, time_s)
    return wrapped(faulty - set_codes(make_bank(3, 3, **bank), CODES, time_s))


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        ({"kind": "offset", "size_deg": 2}, 2 + 0 * M),
        ({"kind": "gain", "fraction": 0.1}, 0.1 * STEP * CODES),
        ({"kind": "bit", "bit": 1, "size_deg": 3}, [[0, 0, 3], [3, 0, 0], [3, 3, 0]]),
        ({"kind": "drift", "rate_deg_per_s": 0.5, "from_s": 1}, 1.5 + 0 * M),
        ({"kind": "stuck", "elements": [[1, 2]], "code": 7}, 2 * STEP * (CODES == 5)),
        ({"kind": "ramp", "size_deg": 2, "direction_deg": 30}, math.sqrt(3) * M + N),
        ({"kind": "quadratic", "size_deg": 5}, [[10, 5, 10], [5, 0, 5], [10, 5, 10]]),
        (
            {"kind": "periodic", "size_deg": 4, "period_elements": 4, "direction_deg": 90},
            4 * (N == 1),
        ),
    ],
)
def test_each_kind_adds_its_delay(error, expected):
    assert added(error, time_s=4) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize(("feed", "passed"), [("series", M + N + 1), ("hybrid", N + 1)])
def test_an_offset_adds_up_along_the_feed(feed, passed):
    assert added({"kind": "offset", "size_deg": 1}, feed=feed) == pytest.approx(passed, abs=1e-3)


def test_gain_follows_the_signed_delay_and_errors_stack():
    errors = {"kind": "gain", "fraction": 0.1}, {"kind": "offset", "size_deg": 2}
    assert added(*errors, sense="advance") == pytest.approx(2 - 0.1 * STEP * CODES, abs=1e-3)


def test_an_error_acts_from_its_start_until_its_stop():
    error = {"kind": "offset", "size_deg": 1, "from_s": 0.07, "until_s": 0.29}
    seen = [round(added(error, time_s=time_s)[0, 0]) for time_s in (0.06, 0.07, 0.28, 0.29)]
    assert seen == [0, 1, 1, 0]


def test_a_warm_up_follows_its_time_constant_and_gradient():
    error = {"kind": "thermal", "rise_c": 10, "gradient_c": 4, "time_constant_s": 2}
    shift = added(error, time_s=2, shifter={"model": "reggia-spencer"})
    assert shift == pytest.approx(-(8 + 2 * M) * (1 - 1 / math.e), abs=1e-3)


def test_random_errors_are_fixed_by_the_seed():
    def draw(seed, time_s):
        errors = [{"kind": "random", "size_deg": 3}, {"kind": "random", "size_deg": 4}]
        return set_codes(make_bank(60, 60, seed=seed, errors=errors), 0, time_s)

    assert np.array_equal(draw(1, 0), draw(1, 9))
    assert not np.array_equal(draw(1, 0), draw(2, 0))
    assert draw(1, 0).std() == pytest.approx(5, rel=0.05)


def test_dead_elements_do_not_radiate():
    bank = make_bank(3, 3, errors=[{"kind": "dead", "elements": [[0, 1]]}])
    set_codes(bank, CODES)
    assert np.array_equal(bank.radiated().amplitudes[0], CODES != 1)


def test_readback_noise_has_its_size_and_repeats_for_a_dwell():
    bank = make_bank(60, 60, readback_noise_deg=2.0)
    set_codes(bank, 0)
    assert bank.read(Ability.PHASES) == bank.read(Ability.PHASES)
    noise_deg = np.frombuffer(bank.read(Ability.PHASES), "<i2") / 65536 * 360
    assert noise_deg.std() == pytest.approx(2, rel=0.05)
