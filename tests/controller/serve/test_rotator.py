from contextlib import ExitStack

import pytest

from controller import Controller
from controller.serve.rotator import Rotator, as_commanded
from tests.support.rigs import make_rig, ramp


@pytest.fixture
def rotator():
    """Gives a function from a line to its reply, and the list of results."""
    with ExitStack() as stack:

        def make(tracker=False, **keys):
            array, results = stack.enter_context(Controller(make_rig(**keys))), []

            def steer(az_deg, el_deg, label):
                results.append(array.steer(az_deg, el_deg, label=label))
                return results[-1]

            reply = Rotator(array.rig, steer, tracker=tracker).reply
            return lambda line: (answer := reply(line.encode())) and answer.decode(), results

        yield make


def position(ask):
    return [float(line) for line in ask("p").splitlines()]


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("P 10.000000 20.000000", (10, 20)),
        ("\\set_pos 1e1 +20", (10, 20)),
        ("P 1,50 42,25", (1.5, 42.25)),
        ("P -200 30", (-200, 30)),
        ("P 450 30", (450, 30)),
        ("P 360 30", (360, 30)),
        ("P 190 150", (190, 150)),
        ("P 123 90", (123, 90)),
    ],
)
def test_the_position_is_spelled_as_the_client_spelled_it(rotator, line, wanted):
    ask, _ = rotator()
    assert ask(line) == "RPRT 0\n"
    assert position(ask) == pytest.approx(wanted, abs=0.01)


def test_an_error_keeps_its_sense_across_north_and_in_a_flip():
    assert as_commanded((359, 30), (0, 30)) == (-1, 30)
    assert as_commanded((11, 31), (-170, 150)) == (-169, 149)


@pytest.mark.parametrize(
    "line", ["P", "P 1", "P 1 2 3", "P nan 5", "P 1e999 5", "P 1_0 5", "P 451 5", "P 0 181", "é"]
)
def test_a_bad_line_is_refused_and_steers_nothing(rotator, line):
    ask, results = rotator()
    assert (ask(line), results) == ("RPRT -1\n", [])


def test_an_unreachable_direction_is_a_row_and_leaves_the_position(rotator):
    ask, results = rotator()
    ask("P 10 40")
    assert ask("P 10 -5") == "RPRT -1\n"
    assert position(ask) == pytest.approx((10, 40), abs=0.01)
    assert [result.status for result in results] == ["pass", "unreachable"]


def test_short_long_and_extended_forms(rotator):
    ask, _ = rotator(tilt=30, mount__facing_deg=70)
    assert ask("p") == ask("\\get_pos") == "70.000000\n60.000000\n"
    assert ask("+p") == "get_pos:\nAzimuth: 70.000000\nElevation: 60.000000\nRPRT 0\n"
    assert ask(";\\get_pos") == "get_pos:;Azimuth: 70.000000;Elevation: 60.000000;RPRT 0\n"
    assert ask("+P 70 45") == "set_pos: 70 45\nRPRT 0\n"
    assert ask("S") == ask("K") == ask("\\stop") == "RPRT 0\n"
    assert ask("_") == "beamsteer paper-parallel\n"
    assert ask("\\dump_state").endswith("max_el=180.000000\nsouth_zero=0\nrot_type=AzEl\ndone\n")
    assert ask("") == b""
    assert ask("q") is ask("POST / HTTP/1.1") is None


def test_park_sets_the_safe_beam(rotator):
    ask, results = rotator(safe__beam_deg=[20, 70])
    assert ask("K") == "RPRT 0\n"
    assert position(ask) == pytest.approx((20, 70), abs=0.01)
    assert [result.label for result in results] == ["park"]


def test_with_no_phases_read_back_the_position_is_the_command(rotator):
    ask, results = rotator(sim__readback="codes", errors=[ramp(5)])
    ask("P -10 40")
    assert (position(ask), results[0].status) == ([-10, 40], "unverified")


def test_a_beam_outside_visible_space_has_no_position(rotator):
    ask, results = rotator(array__spacing_wavelengths=0.4, errors=[ramp(10)])
    ask("P 0 2")
    assert "invisible" in results[0].flags
    assert ask("p") == "RPRT -11\n"


def test_a_tracker_is_told_where_the_beam_stayed_and_not_where_it_asked(rotator):
    ask, results = rotator(tracker=True, tilt=30, mount__facing_deg=70)
    assert (ask("P 250 0"), position(ask)) == ("RPRT 0\n", [70, 60])
    assert ask("P 80 40") == ask("P 250 0") == "RPRT 0\n"
    assert position(ask) == pytest.approx((80, 40), abs=0.01)
    assert ask("P 80") == ask("P 80 181") == "RPRT -1\n"
    assert [result.status for result in results] == ["unreachable", "pass", "unreachable"]


def test_a_tracker_gets_the_normal_for_a_beam_with_no_position(rotator):
    ask, _ = rotator(tracker=True, array__spacing_wavelengths=0.4, errors=[ramp(10)])
    assert ask("P 10 40") == ask("P 0 2") == "RPRT 0\n"
    assert position(ask) == [0, 90]
