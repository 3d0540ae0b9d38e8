import numpy as np
import pytest

from tests.support.banks import make_bank, set_codes

FERRITES = ["latching", "reggia-spencer"]


def ferrite(model, errors=(), ny=2, **keys):
    return make_bank(
        1, ny, 8, shifter={"model": model, "span_spread": 0.0, **keys}, errors=list(errors)
    )


def walk(bank, *codes):
    return [set_codes(bank, code, second)[0, 0] % 360 for second, code in enumerate(codes)][-1]


@pytest.mark.parametrize("model", FERRITES)
def test_the_driver_is_linear_for_the_nominal_curve(model):
    for code in (10, 100, 250):
        assert walk(ferrite(model, hysteresis_deg=0), code) == pytest.approx(
            code * 360 / 256, abs=1e-3
        )


@pytest.mark.parametrize(("model", "width_deg"), [("latching", 0.91), ("reggia-spencer", 10)])
def test_the_phase_depends_on_the_side_it_came_from(model, width_deg):
    # At 180°, the latching curve's slope is 1 - (180 / 600)² = 0.91.
    opening = walk(ferrite(model), 255, 128) - walk(ferrite(model), 0, 128)
    assert opening == pytest.approx(width_deg, rel=0.02)


def test_a_minor_loop_closes_and_is_narrower_than_the_major_one():
    bank = ferrite("reggia-spencer")
    assert walk(bank, 0, 132, 124, 132) == pytest.approx(walk(bank, 0, 132), abs=1e-4)
    assert 0.5 < walk(bank, 0, 132, 128) - walk(bank, 0, 132, 124, 128) < 5


@pytest.mark.parametrize("model", FERRITES)
def test_saturation_narrows_the_loop_near_the_top(model):
    def shift(code):
        return abs(walk(ferrite(model), 0, code) - code * 360 / 256)

    assert shift(250) < 0.8 * shift(128)


@pytest.mark.parametrize(("model", "shift_deg"), [("latching", -3.6), ("reggia-spencer", -10)])
def test_ten_degrees_of_warming_move_the_phase(model, shift_deg):
    warm = ferrite(model, [{"kind": "thermal", "rise_c": 10}], hysteresis_deg=0)
    assert walk(warm, 128) - 180 == pytest.approx(shift_deg, abs=1e-3)


def test_units_differ_by_the_stated_spread():
    bank = ferrite("latching", ny=4000, span_spread=0.01, hysteresis_deg=0)
    assert np.std(set_codes(bank, 64)) == pytest.approx(0.9, rel=0.05)


def test_loss_follows_the_state():
    bank = ferrite("latching", loss_ripple_db=1.0, loss_spread_db=0, hysteresis_deg=0)
    set_codes(bank, [[0, 128]])
    assert 20 * np.log10(bank.radiated().amplitudes[0, 0]) == pytest.approx([0, -0.5], abs=1e-4)


def test_a_beam_that_comes_too_soon_gets_only_part_of_the_way():
    bank = ferrite("latching", switch_s=0.004, hysteresis_deg=0)
    set_codes(bank, 0, 0.0)
    assert set_codes(bank, 64, 0.001)[0, 0] == pytest.approx(22.5, abs=1e-3)
    assert set_codes(bank, 64, 0.005)[0, 0] == pytest.approx(90, abs=1e-3)


@pytest.mark.parametrize(("model", "kept_deg"), [("latching", 90), ("reggia-spencer", 0)])
def test_only_a_latching_ferrite_keeps_its_phase_without_power(model, kept_deg):
    bank = ferrite(model)
    set_codes(bank, 64)
    bank.power_cycle()
    assert bank.radiated().delays_deg[0, 0, 0] == pytest.approx(kept_deg, abs=3)


def test_a_new_run_forgets_the_last():
    bank = ferrite("reggia-spencer")
    walk(bank, 255)
    assert set_codes(bank, 64, fresh=True)[0, 0] == walk(ferrite("reggia-spencer"), 64)
