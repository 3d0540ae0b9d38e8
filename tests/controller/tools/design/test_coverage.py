import numpy as np
import pytest

from controller.tools.design.coverage import coverage_of, least_scan_deg

AZ, EL = np.meshgrid(np.arange(0, 360, 2.0) + 1, np.linspace(-90, 90, 721))


def brute_scan_deg(faces, tilt_deg, az_deg, el_deg):
    """Every face tried at every direction, by the spherical law of cosines."""
    az, el, tilt = np.radians(az_deg), np.radians(el_deg), np.radians(tilt_deg)
    cosines = [
        np.sin(el) * np.cos(tilt) + np.cos(el) * np.sin(tilt) * np.cos(az - 2 * np.pi * k / faces)
        for k in range(faces)
    ]
    return np.degrees(np.arccos(np.clip(np.max(cosines, axis=0), -1, 1)))


def test_four_faces_at_45_degrees_cover_what_the_paper_says(cli):
    found = cli("coverage", "--faces", 4, "--tilt", 45, "--max-scan", 45, "--json").json
    assert 90 - found["lowest_covered_el_deg"] == pytest.approx(70.53, abs=0.005)
    found = cli("coverage", "--faces", 4, "--tilt", 45, "--json").json
    assert (found["max_scan_deg"], found["lowest_covered_el_deg"]) == pytest.approx((60, 0))


@pytest.mark.parametrize(("faces", "best"), [(3, 63.43), (4, 54.74), (5, 51.03), (6, 49.11)])
def test_the_best_tilt_equals_its_scan_and_no_other_tilt_needs_less(faces, best):
    found = coverage_of(faces)
    assert (found.best_tilt_deg, found.max_scan_deg) == pytest.approx((best, best), abs=0.005)
    assert found.lowest_covered_el_deg == 0
    az, el = np.meshgrid(np.arange(0, 360, 3), np.arange(0, 91, 5))
    tilts = np.arange(0, 90, 0.25)
    worst = [brute_scan_deg(faces, tilt, az, el).max() for tilt in tilts]
    assert (tilts[np.argmin(worst)], min(worst)) == pytest.approx((best, best), abs=0.25)


@pytest.mark.parametrize("faces", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(("tilt", "scan"), [(0, 60), (30, 50), (45, 45.1), (40, 85), (80, 90)])
def test_the_closed_forms_agree_with_a_grid_of_the_sky(faces, tilt, scan):
    az = AZ - 1 + 180 / faces
    brute, found = brute_scan_deg(faces, tilt, az, EL), coverage_of(faces, tilt, scan)
    assert found.lowest_covered_el_deg == pytest.approx(EL[brute > scan + 1e-9].max(), abs=0.2501)
    assert found.hemisphere_scan_deg == pytest.approx(brute[EL >= 0].max())
    np.testing.assert_allclose(least_scan_deg(faces, tilt, az, EL), brute, atol=1e-5)


def test_one_or_two_faces_must_scan_to_endfire():
    for faces, tilt in ((1, 0), (2, 45)):
        found = coverage_of(faces)
        assert (found.best_tilt_deg, found.max_scan_deg) == pytest.approx((tilt, 90))
        assert found.lowest_covered_el_deg == 0
    assert coverage_of(2, 90, 90).lowest_covered_el_deg == -90


def test_a_hole_at_the_zenith_is_null_and_is_said(cli):
    arguments = "coverage", "--faces", 4, "--tilt", 60, "--max-scan", 50
    assert cli(*arguments, "--json").json["lowest_covered_el_deg"] is None
    assert "not the zenith" in cli(*arguments).out


@pytest.mark.parametrize(
    "bad", [("--faces", 0), ("--tilt", "nan"), ("--max-scan", 0), ("--out", "sky.csv")]
)
def test_bad_input_is_refused(cli, bad):
    assert cli("coverage", "--faces", 4, *bad).status == 2
