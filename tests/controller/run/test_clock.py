"""Lateness, where `time.monotonic` is as it is on Windows before Python 3.13."""

import time

import numpy as np
import pytest

from controller import Controller, Pace, Schedule
from hwsim import running_bank
from tests.support import text_devices

TICK_S = 1 / 64


@pytest.fixture(autouse=True)
def coarse_clock(monkeypatch):
    """It has another origin too, so that any mixing of the two clocks shows."""
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // TICK_S * TICK_S + 86400)


def assert_finely_timed(array):
    schedule = Schedule.of(np.linspace(-40, 40, 8), 0, time_s=2 * TICK_S * np.arange(8))
    started_s = time.perf_counter()
    lateness_s = np.array([row.lateness_s for row in array.run(schedule, pace=Pace())])
    assert abs(lateness_s).max() <= time.perf_counter() - started_s
    # The dwells are whole ticks apart, so by the coarse clock their latenesses would be too.
    ticks = np.diff(lateness_s) / TICK_S
    assert ticks != pytest.approx(ticks.round(), abs=1e-6)


def test_lateness_of_the_built_in_bank():
    with Controller("bench-8") as array:
        assert_finely_timed(array)


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
def test_lateness_over_a_link(listen):
    with running_bank(1, 8, listen=listen) as bank, Controller("bench-8", bank.link) as array:
        assert_finely_timed(array)


def test_lateness_of_a_text_device(tmp_path):
    with (
        text_devices.on_pty(text_devices.Novatech(), tmp_path / "port") as link,
        Controller("text-dds", link) as array,
    ):
        assert_finely_timed(array)
