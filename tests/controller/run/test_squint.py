import math

import pytest

from controller import Controller, InputError
from tests.support.rigs import make_rig, steer_once

ABOVE = 1.01
DETUNED = {"verify__frequency_hz": 9.375e9 * ABOVE}


def scan_deg(psi_deg):
    """Eq. 8 at λ/2, with the spacing in radians grown by the frequency."""
    return math.degrees(math.asin(psi_deg / (180 * ABOVE)))


def test_a_parallel_feed_squints_toward_the_normal():
    result = steer_once(make_rig(32, 1, **DETUNED), 0, 60)
    assert 90 - result.beam_el_deg == pytest.approx(scan_deg(90), abs=1e-3)
    assert result.eq37_deg == pytest.approx(result.error_deg, rel=0.005)
    assert result.predicted_deg == pytest.approx(result.error_deg, abs=1e-3)


@pytest.mark.parametrize("feed", ["series", "hybrid"])
def test_a_series_feed_adds_its_line_lengths(feed):
    result = steer_once(make_rig(4, 32, feed=feed, feed__line_wavelengths=2, **DETUNED), 270, 60)
    x, y = 7.2 * (feed == "series"), 90 + 7.2
    assert 90 - result.beam_el_deg == pytest.approx(scan_deg(math.hypot(x, y)), abs=1e-3)
    assert result.predicted_deg == pytest.approx(result.error_deg, abs=1e-3)
    assert (result.status, result.flags) == ("fail", "squint off-target")


@pytest.mark.parametrize("model", ["latching", "reggia-spencer"])
def test_a_ferrite_adds_its_dispersion(model):
    perfect = {"sim__shifter__hysteresis_deg": 0, "sim__shifter__span_spread": 0}
    rig = make_rig(
        32, 1, feed="series", model=model, sim__shifter__dispersion=-2, **perfect, **DETUNED
    )
    assert 90 - steer_once(rig, 0, 60).beam_el_deg == pytest.approx(
        scan_deg(90 * 0.98 + 3.6), abs=1e-3
    )


def test_what_cannot_be_read_off_frequency_is_refused():
    with pytest.raises(InputError, match="design frequency"):
        Controller(make_rig(sim__readback="codes", **DETUNED))
    with pytest.raises(InputError, match="closed_loop"):
        make_rig(steering__closed_loop=True, **DETUNED)
