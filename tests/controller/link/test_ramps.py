import numpy as np
import pytest

from controller import Controller, Schedule
from hwsim import running_bank
from tests.support.rigs import make_rig

AZ, EL = np.linspace(-170, 170, 40), np.linspace(40, 89, 40)


def play(rig, **bank):
    """The results, and how many requests had a ramp. The bank must hold the rig's codes."""
    traffic = []
    with (
        running_bank(9, 7, listen="pty", **bank) as running,
        Controller(rig, running.link, trace=traffic.append) as array,
    ):
        results = array.run(Schedule.of(AZ, EL))
    assert np.array_equal([beam.codes for beam in running.beams], rig.codes(AZ, EL))
    return results, sum("ramp" in line for line in traffic)


@pytest.mark.parametrize("feed", ["parallel", "series", "hybrid"])
@pytest.mark.parametrize("sense", ["delay", "advance"])
@pytest.mark.parametrize("blocks", [False, True])
def test_ramps_are_used_unasked_and_give_the_same_results(feed, sense, blocks):
    bank, keys = {"feed": feed, "sense": sense}, {"bits": 6, "feed": feed, "shifter__sense": sense}
    keys["link__blocks"] = blocks
    results, ramps = play(make_rig(9, 7, **keys), **bank)
    assert ramps >= (1 if blocks else 40)  # A queue is opened for ramps once.
    assert play(make_rig(9, 7, link__ramp=False, **keys), **bank) == (results, 0)


def test_codes_that_a_ramp_would_not_make_go_in_full():
    wiring = [*range(1, 63), 0]
    assert play(make_rig(9, 7, bits=6, wiring__channels=wiring), sim={"wiring": wiring})[1] == 0
    assert play(make_rig(9, 7, bits=6, steering__rounding="dither"))[1] == 0


@pytest.mark.parametrize("every", [0, 7])
@pytest.mark.parametrize("wire", [{}, {"flip_rate": 0.002, "double_rate": 0.1}])
def test_only_every_nth_dwell_is_read_back_and_the_rest_are_unverified(every, wire):
    all_read, _ = play(make_rig(9, 7, bits=6))
    results, _ = play(make_rig(9, 7, bits=6, verify__readback_every=every), sim={"wire": wire})
    for row, full in zip(results, all_read, strict=True):
        if every and row.index % every == 0:
            assert row == full
        else:
            assert (row.status, row.evidence, row.error_deg) == ("unverified", "none", None)
            assert row.predicted_deg == full.predicted_deg
