import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import InputError
from controller.antenna.feed import Feed
from controller.antenna.frames import arc_deg, ground_vector
from hwsim.feeds import through_feed
from tests.support.rigs import make_rig, steer_once

feeds = st.sampled_from(["parallel", "series", "hybrid"])


@pytest.mark.parametrize(
    ("sense", "codes"), [("delay", [0, 16, 32, 48]), ("advance", [0, 48, 32, 16])]
)
def test_eight_elements_at_a_direction_cosine_of_a_half(sense, codes):
    assert make_rig(8, 1, bits=6, shifter__sense=sense).codes(0, 60).ravel().tolist() == codes * 2


def test_a_level_array_at_the_zenith_has_equal_codes():
    assert not make_rig(bits=6).codes(123, 90).any()


def test_a_level_array_at_elevation_60_scans_30_along_x_only():
    rig = make_rig(bits=6)
    assert steer_once(rig, 0, 60).scan_deg == pytest.approx(30)
    assert np.array_equal(rig.codes(0, 60), np.tile([[0], [16], [32], [48]], (2, 8)))


def test_azimuths_either_side_of_north_are_close():
    assert arc_deg(ground_vector(359.9, 0), ground_vector(0.1, 0)) == pytest.approx(0.2)


def test_a_delay_of_358_degrees_is_code_0():
    rig = make_rig(2, 1, bits=6)
    assert rig.codes(180, math.degrees(math.acos(2 / 180))).ravel().tolist() == [0, 0]


@given(st.floats(-60, 60), st.floats(20, 90), st.floats(10, 60), st.integers(1, 16), feeds)
def test_codes_follow_eq_42_in_plain_integers(az, el, tilt, bits, feed):
    theta, phi, theta_a = map(math.radians, (90 - el, -az, tilt))
    x = math.cos(theta_a) * math.sin(theta) * math.cos(phi) - math.sin(theta_a) * math.cos(theta)
    x, y = round(x * 2**31), round(math.sin(theta) * math.sin(phi) * 2**31)

    def code(m, n):
        spine = x * (min(m, 1) if feed == "series" else m)
        word = m * x + n * y if feed == "parallel" else y if n else spine
        return (word + 2 ** (31 - bits)) % 2**32 >> 32 - bits

    expected = [[code(m, n) for n in range(4)] for m in range(5)]
    assert make_rig(5, 4, bits=bits, feed=feed, tilt=tilt).codes(az, el).tolist() == expected


@given(st.integers(1, 6), st.integers(1, 6), feeds, st.integers(0, 2**32))
def test_feeds_there_and_back(nx, ny, feed, seed):
    total = np.random.default_rng(seed).integers(0, 2**32, (nx, ny), np.uint32)
    tree = Feed(feed, (nx, ny))
    each = tree.shares(total.ravel())
    assert np.array_equal(tree.totals(each), total.ravel())
    assert np.array_equal(through_feed(each.reshape(nx, ny), feed), total)


def test_arrays_of_directions_give_the_codes_of_each():
    rig, random = make_rig(50, 50, bits=6, tilt=30, mount__roll_deg=10), np.random.default_rng(1)
    az, el = random.uniform(-720, 720, (3, 40)), random.uniform(35, 90, (3, 40))
    codes = rig.codes(az, el)
    assert codes.shape == (3, 40, 50, 50)
    for place in np.ndindex(3, 40):
        assert np.array_equal(codes[place], rig.codes(float(az[place]), float(el[place])))


@pytest.mark.parametrize(
    ("az", "el", "why"), [(0, -5, "behind"), (math.nan, 5, "finite"), (0, 200, "el_deg")]
)
def test_a_direction_with_no_codes_is_refused(az, el, why):
    with pytest.raises(InputError, match=why):
        make_rig().codes(az, el)
