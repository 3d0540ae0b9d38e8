import numpy as np
import pytest
from numpy import cos, sin

from controller.antenna.frames import ground_vector, mount_matrix
from controller.antenna.ground_grid import azimuth_line, elevation_line, projected

pytestmark = pytest.mark.parametrize("tilt_deg", [20, 45, 70])


def visible(line):
    seen = line[np.isfinite(line[:, 0])]
    assert len(seen) > 20
    return seen.T


@pytest.mark.parametrize("el_deg", [0, 15, 60])
def test_lines_of_elevation_obey_eqs_45_and_46(tilt_deg, el_deg):
    a, theta = np.radians([tilt_deg, 90 - el_deg])
    x, y = visible(elevation_line(mount_matrix(tilt_deg), el_deg))
    assert (cos(theta) + x * sin(a)) ** 2 == pytest.approx((1 - x * x - y * y) * cos(a) ** 2)
    assert np.hypot((x + sin(a) * cos(theta)) / cos(a), y) / sin(theta) == pytest.approx(1)


@pytest.mark.parametrize("az_deg", [30, 75, 140, 300])
def test_lines_of_azimuth_obey_eqs_44_and_47(tilt_deg, az_deg):
    a, phi = np.radians([tilt_deg, -az_deg])
    x, y = visible(azimuth_line(mount_matrix(tilt_deg), az_deg))
    assert (y / np.tan(phi) - x * cos(a)) ** 2 == pytest.approx((1 - x * x - y * y) * sin(a) ** 2)
    turned = np.arctan2(y, x) - np.arctan2(1, -np.tan(phi) * cos(a))
    ellipse = (cos(turned) / (sin(a) * sin(phi))) ** 2 + sin(turned) ** 2
    assert 1 / (x * x + y * y) == pytest.approx(ellipse)


def test_the_zenith_and_the_ends_of_a_line_are_where_the_paper_puts_them(tilt_deg):
    mount, a = mount_matrix(tilt_deg), np.radians(tilt_deg)
    assert projected(mount, ground_vector(0, 90)) == pytest.approx([-sin(a), 0])
    x, _ = visible(elevation_line(mount, 10, 100_001))
    assert x.min() == pytest.approx(-cos(np.radians(80)) / sin(a), abs=1e-4)
