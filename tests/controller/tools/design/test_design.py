import json
import math

import numpy as np
import pytest

from controller import BeamCluster, Controller, InputError, Schedule, design_figures, stacked_beams
from tests.support.rigs import make_rig, ramp, steer_once

FEEDS = ["parallel", "hybrid", "series"]


def cut_db(weights, spacing, scan_deg, theta_deg):
    tau = np.sin(np.radians(theta_deg)) - math.sin(math.radians(scan_deg))
    field = np.exp(2j * np.pi * spacing * np.outer(tau, np.arange(len(weights)))) @ weights
    return 20 * np.log10(np.abs(field) / weights.sum() + 1e-30)


def test_the_command_gives_the_five_figures(cli):
    arguments = "design", "--rig", "paper-parallel", "--scan", 60, "--pointing", 0.2
    found = cli(*arguments, "--json").json
    assert found["beamwidth_deg"] == pytest.approx(math.degrees(0.8859 / 25), rel=1e-3)
    assert found["scanned_beamwidth_deg"] == pytest.approx(2 * found["beamwidth_deg"], rel=0.005)
    assert found["sidelobe_db"] == pytest.approx(-13.25, abs=0.01)
    assert found["grating_free_scan_deg"] == 90
    assert found["required_phase_tolerance_deg"] == pytest.approx(0.2 * math.pi / 2)
    assert "0.3142°  eq. 37" in cli(*arguments).out


@pytest.mark.parametrize("taper", ["uniform", "chebyshev", "taylor"])
@pytest.mark.parametrize("shape", [(21, 1), (1, 21), (21, 21)])
def test_width_and_sidelobe_are_those_of_a_summed_pattern(taper, shape):
    rig = make_rig(*shape, array__taper=taper)
    found, theta = design_figures(rig, scan_deg=40), np.linspace(-90, 90, 36001)
    for key, scan in (("scanned_beamwidth_deg", 40), ("beamwidth_deg", 0)):
        level = cut_db(max(rig.aperture.tapers, key=len), 0.5, scan, theta)
        assert found[key] == pytest.approx(np.ptp(theta[level > -3.0103]), abs=0.01)
    tops = level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] > level[2:])]
    assert found["sidelobe_db"] == pytest.approx(np.sort(tops)[-2], abs=0.001)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(2, 1), (1, 2), (2, 2), (3, 40)])
@pytest.mark.parametrize("spacing", [0.01, [0.4, 0.9], 100])
@pytest.mark.parametrize("element", ["cosine", "dipole", "window"])
def test_odd_arrays_give_numbers_or_null(shape, spacing, element):
    rig = make_rig(*shape, array__spacing_wavelengths=spacing, array__element=element)
    for scan in (0, 90):
        found = json.loads(json.dumps(design_figures(rig, scan_deg=scan), allow_nan=False))
        assert (found["sidelobe_db"] is None) == (max(shape) == 2)
        assert (found["grating_free_scan_deg"] is None) == (spacing == 100)
    assert found["scanned_beamwidth_deg"] is found["error_at_tolerance_deg"] is None


def test_unequal_spacing_takes_the_worse_axis_for_each_figure():
    found = design_figures(make_rig(array__spacing_wavelengths=[0.8, 0.4]), scan_deg=30)
    assert found["grating_free_scan_deg"] == pytest.approx(math.degrees(math.asin(0.25)))
    assert found["grating_lobes"] == [
        pytest.approx({"theta_deg": 48.5904, "phi_deg": 180}, abs=1e-4)
    ]
    assert found["required_phase_tolerance_deg"] == pytest.approx(0.1 * 0.8 * math.pi * 0.75**0.5)


def test_a_slope_at_the_required_tolerance_costs_the_goal():
    found = design_figures(make_rig(), scan_deg=45, pointing_deg=0.05)
    rig = make_rig(errors=[ramp(found["required_phase_tolerance_deg"])])
    assert steer_once(rig, 0, 45).error_deg == pytest.approx(0.05, rel=0.02)


def test_the_elements_loss_and_pull():
    rig = make_rig(40, 40, array__element="cosine", array__taper="taylor")
    found = design_figures(rig, scan_deg=45)["planes"]["x"]
    assert found["scan_loss_db"] == pytest.approx(3.0103, abs=1e-4)
    assert found["element_half_power_deg"] == pytest.approx(45, abs=0.002)
    assert found["pull_deg"] == pytest.approx(steer_once(rig, 0, 45).error_deg, rel=0.02)


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize(("shape", "az"), [((16, 12), 0), ((16, 1), 0), ((1, 16), 90)])
def test_squint_is_what_the_simulator_measures(feed, shape, az):
    keys = {"feed": feed, "feed__line_wavelengths": 2}
    measured = [
        steer_once(make_rig(*shape, verify__frequency_hz=9.375e9 * edge, **keys), az + turn, 50)
        for edge in (0.98, 1.02)
        for turn in (0, 180)
    ]
    found = design_figures(make_rig(*shape, **keys), scan_deg=40, band=0.04)["feeds"][feed]
    assert found["squint_deg"] == pytest.approx(max(each.error_deg for each in measured), abs=0.003)


@pytest.mark.parametrize("feed", FEEDS)
def test_the_bits_meet_the_goal_and_three_fewer_do_not(feed):
    bits = design_figures(make_rig(16, 16), scan_deg=45)["feeds"][feed]["bits"]
    dwells = Schedule.of(np.repeat([0, 45, 90], 150), np.tile(np.linspace(45, 90, 150), 3))
    worst = []
    for each in (bits, bits - 3):
        with Controller(make_rig(16, 16, feed=feed, bits=each)) as array:
            worst.append(max(result.error_deg for result in array.run(dwells)))
    assert worst[0] <= 0.1 < worst[1]


@pytest.mark.parametrize(("feed", "az"), [("parallel", 0), ("hybrid", 270), ("series", 315)])
def test_an_offset_costs_what_the_simulator_measures(feed, az):
    rig = make_rig(feed=feed, errors=[{"kind": "offset", "size_deg": 1.0}])
    found = design_figures(rig)["feeds"][feed]["offset_error_deg"]
    assert found == pytest.approx(steer_once(rig, az, 60).error_deg, abs=0.003)


def test_the_most_loaded_shifter_feeds_an_element_a_row_or_everything():
    feeds = design_figures(make_rig(4, 10))["feeds"]
    assert [feeds[feed]["power_share"] for feed in FEEDS] == pytest.approx([1 / 40, 1 / 4, 1])


@pytest.mark.parametrize("bad", [("scan", 91), ("pointing", 0), ("band", 5), ("scan", math.nan)])
def test_a_bad_goal_is_refused(cli, bad):
    name, value = bad
    assert cli("design", "--rig", "bench-8", f"--{name}", value).status == 2
    with pytest.raises(InputError, match=name):
        design_figures(make_rig(), **{name if name == "band" else f"{name}_deg": value})


def received(rig, beams, az_deg, el_deg):
    """Eq. 1 from the beams' real codes, on a level array at λ/2."""
    az, el = np.radians([az_deg, el_deg])
    m, n = np.indices(rig.shape)
    arriving = np.pi * np.cos(el) * (m * np.cos(az) - n * np.sin(az))
    weights = np.outer(*rig.aperture.tapers)
    currents = weights * np.exp(1j * (arriving - 2 * np.pi * rig.codes(*beams) / 65536))
    return np.abs(currents.sum(axis=(1, 2))) / weights.sum()


def test_stacked_beams_share_psi_x_and_cross_at_half_power():
    rig = make_rig(12, 20, array__taper="taylor")
    az, el = stacked_beams(rig, 0, 50, 4)
    assert received(rig, (az, el), 0, 50)[1:3] ** 2 == pytest.approx([0.5, 0.5], abs=1e-4)
    assert np.cos(np.radians(el)) * np.cos(np.radians(az)) == pytest.approx(
        [np.cos(np.radians(50))] * 4
    )


@pytest.mark.parametrize(("az", "theta_signal"), [(0, 0), (270, 1)])
def test_monopulse_recovers_a_target_scanned_along_x_and_along_y(az, theta_signal):
    rig = make_rig(20, 16, array__taper="chebyshev")
    cluster = BeamCluster(rig, az, 50)
    voltages = received(rig, (cluster.az_deg, cluster.el_deg), az + 1.5, 48.8)
    assert cluster.voltages(az + 1.5, 48.8) == pytest.approx(voltages, abs=1e-4)
    assert cluster.locate(7 * voltages) == pytest.approx((az + 1.5, 48.8), abs=1e-3)
    # The cluster cannot turn, so the signal that tells θ changes with the plane of scan.
    signals = cluster.error_signals(cluster.voltages(az, 49))
    assert signals[theta_signal] > 0.05
    assert signals[1 - theta_signal] == pytest.approx(0, abs=1e-9)


def test_a_tilted_cluster_locates_in_ground_angles():
    cluster = BeamCluster(make_rig(20, 20, tilt=45, array__element="dipole"), 20, 30)
    assert cluster.locate(cluster.voltages(21, 29.5)) == pytest.approx((21, 29.5))


def test_beams_that_cannot_be_formed_or_read_are_refused():
    rig = make_rig()
    for why, slip in {
        "linear": lambda: BeamCluster(make_rig(8, 1), 0, 60),
        "behind": lambda: BeamCluster(rig, 0, -5),
        "endfire": lambda: stacked_beams(rig, 90, 10, 4),
        "count": lambda: stacked_beams(rig, 0, 60, 0),
        "four numbers": lambda: BeamCluster(rig, 0, 60).locate([1, 2]),
        "outside": lambda: BeamCluster(rig, 0, 60).locate([1, 0, 0, 0]),
    }.items():
        with pytest.raises(InputError, match=why):
            slip()
