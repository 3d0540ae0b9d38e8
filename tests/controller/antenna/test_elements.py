import math

import numpy as np
import pytest

from controller import InputError
from tests.support.rigs import make_rig, ramp, steer_once


def write_cut(path, angles_deg, field, noise_db=0.0):
    noise = np.random.default_rng(0).normal(0, noise_db, len(angles_deg))
    rows = [
        f"{a},{6 + 20 * math.log10(field(math.radians(a))) + n}"
        for a, n in zip(angles_deg, noise, strict=True)
    ]
    path.write_text("\n".join(["theta_deg,gain_db", *rows]))
    return str(path)


@pytest.mark.parametrize("element", ["cosine", "dipole"])
@pytest.mark.parametrize("shape", [(8, 8), (8, 1), (1, 16), (50, 50)])
@pytest.mark.parametrize("taper", ["uniform", "chebyshev"])
def test_the_correction_removes_the_pull(element, shape, taper):
    keys = {"array__element": element, "array__taper": taper}
    pulled = steer_once(make_rig(*shape, **keys), 40, 35)
    corrected = steer_once(make_rig(*shape, steering__element_correction=True, **keys), 40, 35)
    assert pulled.error_deg > 0.01
    assert corrected.error_deg < 0.001
    assert (corrected.status, corrected.flags) == ("pass", "")


def test_a_corrected_pull_is_not_blamed_for_a_hardware_fault():
    rig = make_rig(errors=[ramp(3.0)], array__element="cosine", steering__element_correction=True)
    assert steer_once(rig, 0, 45).flags.split()[0] == "hardware"


@pytest.mark.parametrize(
    ("first", "noise_db", "slack"), [(0, 0, 0.002), (-85, 0, 0.002), (-85, 0.05, 0.1)]
)
def test_a_measured_cosine_pulls_as_eq_26_says(tmp_path, first, noise_db, slack):
    cut = write_cut(tmp_path / "cut.csv", range(first, 86, 5), math.cos, noise_db)
    result = steer_once(make_rig(50, 50, array__element=cut), 25, 50)
    sine, cosine = math.sin(math.radians(40)), math.cos(math.radians(40))
    delta_t = sine / cosine**2 / (math.pi**2 * (50**2 - 1) / 12)
    assert result.error_deg == pytest.approx(math.degrees(delta_t / cosine), rel=0.005 + slack)
    assert result.element_loss_db == pytest.approx(-20 * math.log10(cosine), abs=0.01 + slack)


def test_a_lopsided_cut_pulls_toward_its_high_side(tmp_path):
    cut = write_cut(tmp_path / "cut.csv", range(-60, 61, 5), lambda angle: math.cos(angle - 0.3))
    assert steer_once(make_rig(array__element=cut), 0, 90).beam_az_deg == pytest.approx(0, abs=0.1)
    (tmp_path / "cut.csv").write_text("theta_deg,gain_db\n0,0\n0.5,-1\n")
    with pytest.raises(InputError, match="five or more"):
        make_rig(array__element=cut)


def test_a_window_is_flat_inside_and_at_the_sidelobe_level_outside():
    rig = make_rig(array__element="window", array__element_window_deg=30)
    assert [steer_once(rig, 0, el).element_loss_db for el in (60, 59)] == [0, 30]
    assert steer_once(rig, 0, 60).error_deg < 1e-4


def test_a_squared_cosecant_keeps_the_echo_of_a_level_flight_constant():
    rig = make_rig(1, 16, tilt=90, array__element="csc2", array__element_span_deg=[5, 40])
    for el in (5, 10, 40):
        nearer_db = 20 * math.log10(math.sin(math.radians(el)) / math.sin(math.radians(5)))
        assert steer_once(rig, 0, el).element_loss_db == pytest.approx(nearer_db)
    assert steer_once(rig, 0, 41).element_loss_db == 30
    with pytest.raises(InputError, match="linear"):
        make_rig(array__element="csc2")


def test_a_pull_too_large_to_correct_is_named_and_measured():
    keys = {"array__element": "cosine", "steering__element_correction": True}
    result = steer_once(make_rig(16, 16, bits=6, model="latching", **keys), 90, 10)
    assert (result.status, result.flags.split()[0]) == ("fail", "element-pull")
    assert result.error_deg == pytest.approx(result.predicted_deg, abs=0.05)


@pytest.mark.parametrize(
    ("column", "levels", "why"),
    [
        ("field", [0, -1, -2, -3, -4], "gain_db"),
        ("gain_db", [0, -1, -999, -3, -4], "line 4"),
        ("gain_db", [-40, -9, -3, -1, 0], "the normal"),
    ],
)
def test_a_cut_that_would_mislead_is_refused(tmp_path, column, levels, why):
    rows = [f"{20 * place},{level}" for place, level in enumerate(levels)]
    (tmp_path / "cut.csv").write_text("\n".join([f"theta_deg,{column}", *rows]))
    with pytest.raises(InputError, match=why):
        make_rig(array__element=tmp_path / "cut.csv")
