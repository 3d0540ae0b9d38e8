"""Following a device's clock, from readings whose true moments the tests know."""

import numpy as np
import pytest

from firmware_proto.clock import DeviceClock


def follow(device_us, seconds, delay_s, seed=0):
    """The error, 0.4 s ahead, after each reading. Each way takes `delay_s`, or longer."""
    clock, random, errors_s = DeviceClock(), np.random.default_rng(seed), []
    for asked_s in [*np.arange(5) * 3 * delay_s, *np.arange(0.1, seconds, 0.1)]:
        out_s, back_s = delay_s * (1 + random.exponential(0.2, 2) + 50 * (random.random(2) < 0.1))
        clock.add(round(device_us(asked_s + out_s)) % 2**32, asked_s, asked_s + out_s + back_s)
        ahead_us = clock.device_us(asked_s + 0.4)
        assert clock.host_s(ahead_us) == pytest.approx(asked_s + 0.4, abs=1e-8)
        errors_s.append(((ahead_us - device_us(asked_s + 0.4) + 2**31) % 2**32 - 2**31) / 1e6)
    return np.abs(errors_s[4:])


@pytest.mark.parametrize("seed", range(5))
def test_jitter_is_not_taken_for_a_rate(seed):
    assert follow(lambda s: s * 1e6 + 123_456, 20, 1e-4, seed).max() < 1e-4


@pytest.mark.parametrize("rate", [0.99, 0.997, 1.00005, 1.005])
@pytest.mark.parametrize(("delay_s", "settles_s"), [(1e-4, 1), (2e-3, 5)], ids=["network", "usb"])
def test_a_rate_is_learnt_across_the_wrap(rate, delay_s, settles_s):
    errors_s = follow(lambda s: (s - 7) * rate * 1e6, 30, delay_s)
    assert errors_s[10 * settles_s :].max() < delay_s


def test_a_clock_that_was_held_up_is_found_again_at_its_own_rate():
    errors_s = follow(lambda s: (s * 1.002 - 0.05 * (s > 10.05)) * 1e6, 20, 1e-4)
    assert errors_s[104:].max() < 3e-4


@pytest.mark.parametrize("rate", [1, 1.002])
def test_due_times_keep_their_spacing_and_stay_within_the_doubt(rate):
    clock, random, dues_us = DeviceClock(), np.random.default_rng(0), []
    for asked_s in np.arange(0, 20, 0.1):
        out_s, back_s = random.uniform(4e-4, 8e-4, 2)
        clock.add(round((asked_s + out_s) * rate * 1e6), asked_s, asked_s + out_s + back_s)
        dues_us.append(clock.due_us(asked_s + 0.4) - (asked_s + 0.4) * rate * 1e6)
    settled = np.array(dues_us if rate == 1 else dues_us[50:])
    assert abs(settled).max() < 1000
    assert np.median(abs(np.diff(settled))) < (1 if rate == 1 else 20)
    assert rate != 1 or np.ptp(settled) <= 1
