"""The paper's numbers. Each closed form is also held against a plainly summed pattern."""

import math
import re
from pkgutil import resolve_name

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from controller import Controller, load_rig, read_schedule
from controller.antenna import beamwidth, lobes, monopulse, pull
from controller.antenna.elements import Dipole
from controller.antenna.grid import Grid
from controller.antenna.profile import Profile
from controller.antenna.tapers import taper_weights
from controller.tools.design.element import half_power_scan
from tests.support.commands import ROOT

THIRTY = math.radians(30)
ONE_DEGREE = math.sin(math.radians(0.5))  # the Δτ of a 1° beam
LINE = np.ones(100)
SPACING = 0.5076  # gives LINE a 1° beam


def summed(weights, spacing, tau):
    phases = 2j * np.pi * spacing * tau * np.arange(len(weights))
    return abs(weights @ np.exp(phases)) / weights.sum()


def summed_half_width(weights, spacing):
    return brentq(lambda t: summed(weights, spacing, t) ** 2 - 0.5, 0, 1 / spacing / len(weights))


def summed_edge(peak_t, low_deg, high_deg):
    """The θ, between two others, at which LINE's beam has half its power."""

    def excess(theta):
        return summed(LINE, SPACING, math.sin(theta) - peak_t) ** 2 - 0.5

    return brentq(excess, math.radians(low_deg), math.radians(high_deg))


def test_the_uniform_beamwidth_constant():
    assert pytest.approx(0.8859, abs=5e-5) == beamwidth.C0
    assert beamwidth.uniform_half_width(500) == pytest.approx(
        summed_half_width(np.ones(1000), 0.5), 1e-6
    )


def test_a_uniform_plane_follows_eq_4():
    (field,) = monopulse.fields(Grid(8, 5), np.array([[0.1, 0.2]]), np.array([0.45, 0.1]))
    x, y = np.pi * 0.35 / 2, np.pi * -0.1 / 2
    assert field == pytest.approx(np.sin(8 * x) / (8 * np.sin(x)) * np.sin(5 * y) / (5 * np.sin(y)))


def test_the_beam_is_under_2_percent_wider_on_the_diagonal():
    def excess(radius):
        t = np.full(2, radius / math.sqrt(2))
        return monopulse.fields(Grid(200, 200), np.zeros((1, 2)), t)[0] ** 2 - 0.5

    wider = brentq(excess, 0, 0.01) / beamwidth.uniform_half_width(100) - 1
    assert wider == pytest.approx(0.0182, abs=5e-5)


@pytest.mark.parametrize(("count", "wider"), [(50, 0.379), (100, 0.368), (1000, 0.356)])
def test_chebyshev_broadening_at_40_db(count, wider):
    weights = taper_weights(count, "chebyshev", 40)
    assert beamwidth.broadening(Profile.even(weights)) - 1 == pytest.approx(wider, abs=5e-4)
    assert beamwidth.half_width(Profile.even(weights, 0.5)) == pytest.approx(
        summed_half_width(weights, 0.5)
    )


@pytest.mark.parametrize(("t", "theta_deg", "beams"), [(0.0, 90, 4), (0.5, 45, 3)])
def test_secondary_maxima_at_a_spacing_of_one_wavelength(t, theta_deg, beams):
    """At ψ = (1 + i)π the main beam is the fourth on the circle."""
    found = lobes.secondary_maxima(Grid(9, 9, (1.0, 1.0)), np.full(2, t))
    assert np.degrees(np.arcsin(np.hypot(*found.T))) == pytest.approx([theta_deg] * beams)
    assert len(np.unique(found, axis=0)) == beams
    assert [summed(np.ones(9), 1, tau) for tau in (found - t).ravel()] == pytest.approx(
        [1] * 2 * beams
    )


def test_two_thirds_of_a_wavelength_is_clean_to_30_degrees():
    scan = lobes.grating_free_scan(2 / 3)
    assert scan == pytest.approx(THIRTY)
    assert summed(LINE, 2 / 3, -1 - math.sin(scan)) == pytest.approx(1)
    assert not len(lobes.secondary_maxima(Grid(9, 9, (2 / 3, 2 / 3)), np.array([0.499, 0])))


def test_broadening_at_30_degrees():
    delta_tau = beamwidth.half_width(Profile.even(LINE, SPACING))
    broadside = beamwidth.broadside_width(delta_tau)
    width = summed_edge(0.5, 30, 31) - summed_edge(0.5, 29, 30)
    assert broadside == pytest.approx(2 * summed_edge(0, 0, 1))
    assert beamwidth.scanned_width(delta_tau, THIRTY) == pytest.approx(width)
    assert beamwidth.narrow_scanned_width(delta_tau, THIRTY) == pytest.approx(width, rel=1e-4)
    assert width / broadside - 1 == pytest.approx(0.155, abs=5e-4)


def test_the_eccentricity_of_a_one_degree_beam():
    inner, outer = THIRTY - summed_edge(0.5, 29, 30), summed_edge(0.5, 30, 31) - THIRTY
    eq_16 = (outer - inner) / (outer + inner) / 2
    assert beamwidth.eccentricity(
        beamwidth.half_width(Profile.even(LINE, SPACING)), THIRTY
    ) == pytest.approx(eq_16)
    assert beamwidth.narrow_eccentricity(ONE_DEGREE, THIRTY) == pytest.approx(0.0014545, abs=1e-7)
    eq_17 = math.tan(THIRTY + (outer - inner) / 4) * math.tan((outer + inner) / 4) / 2
    assert [eq_16, eq_17] == pytest.approx([0.0014545] * 2, rel=1e-3)


@pytest.mark.parametrize(("halves", "width_deg"), [(1, 7.57), (2, 10.72)])
def test_the_endfire_width_of_a_one_degree_beam(halves, width_deg):
    width = beamwidth.endfire_width(halves * ONE_DEGREE)
    assert math.degrees(width) == pytest.approx(width_deg, abs=0.005)
    peak_t = 1 - (halves - 1) * ONE_DEGREE
    assert width == pytest.approx(math.pi / 2 - summed_edge(peak_t, 78.5, 83), rel=1e-4)


def test_the_widest_spacing():
    delta_tau, scan = math.sin(math.radians(0.25)), math.radians(15)
    assert lobes.widest_spacing(delta_tau, scan) == pytest.approx(1.90, abs=0.005)
    # The secondary maximum is at half power on the scanning area's far edge, or on the rim.
    edges = {lobes.widest_spacing: math.sin(scan) + delta_tau, lobes.clean_spacing: 1}
    for rule, edge in edges.items():
        spacing = rule(delta_tau, scan)
        weights = np.ones(round(0.8859 / (2 * delta_tau * spacing)))
        assert summed(weights, spacing, -edge - math.sin(scan)) ** 2 == pytest.approx(0.5, abs=0.01)


def test_the_constants_of_the_element_correction():
    found = -pull.peak_curvature(1), -pull.half_power_slope(1), pull.largest_pull(1, 1)
    assert found == pytest.approx((2.582, 1.496, 0.579), abs=5e-4)
    width, edge = 2 * summed_half_width(LINE, 0.5), 0.8859 / 2
    assert pull.array_curvature(Profile.even(LINE, 0.5)) == pytest.approx(
        pull.peak_curvature(width), rel=1e-3
    )
    peak = minimize_scalar(
        lambda shift: -summed(LINE, 0.5, shift) * np.sinc(edge - shift),
        bounds=(0, 0.005),
        options={"xatol": 1e-9},
    )
    assert pull.largest_pull(width, 2 * edge) == pytest.approx(peak.x, rel=0.002)


def test_the_half_power_angles_of_a_dipole_over_ground():
    found = [math.degrees(half_power_scan(Dipole(0.125), axis)) for axis in (0, 1)]
    assert found == pytest.approx([31.2, 48.2], abs=0.05)


@pytest.mark.parametrize(
    ("case", "worst_deg", "within"),
    [
        ("offset-series", 0.336, 5e-4),
        ("offset-parallel", 0, 5e-4),
        ("gain-series-linear", 1.14, 5e-3),
        ("gain-parallel-linear", 0.013, 5e-4),
    ],
)
def test_series_against_parallel(case, worst_deg, within):
    folder = ROOT / "tests/reference" / case
    with Controller(load_rig(folder / "rig.toml")) as array:
        results = array.run(read_schedule(folder / "schedule.csv"))
    assert max(result.error_deg for result in results) == pytest.approx(worst_deg, abs=within)


def test_the_manual_maps_every_equation_to_a_function_and_a_test_that_exist():
    page = (ROOT / "docs/paper.md").read_text()
    rows = re.findall(r"^\| ([IV]+(?:-[A-G])?) \| ([\d, ]*)\|.*\|(.*)\|(.*)\|$", page, re.M)
    assert {int(n) for row in rows for n in re.findall(r"\d+", row[1])} == set(range(1, 48))
    parts = {"II": "ABCDEFG", "III": "ABC", "IV": "A"}
    sections = {f"{number}-{part}" for number in parts for part in parts[number]}
    assert {row[0] for row in rows} == sections | {"I", "IV", "V", "VI"}
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    for _, _, functions, named in rows:
        assert "`" in functions
        assert "`" in named
        for name in re.findall(r"`(.+?)`", functions):
            assert callable(resolve_name(f"controller.{name}"))
        for name in re.findall(r"`(.+?)`", named):
            assert f"def {name}(" in tests, name
