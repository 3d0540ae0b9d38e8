import numpy as np
import pytest

from controller import Controller, InputError, Schedule
from tests.support.rigs import make_rig, ramp

WARMING = {"kind": "thermal", "rise_c": 20, "time_constant_s": 30}


def follow(first_deg, last_deg, count=1000, *, closed=True, errors=(WARMING,), **keys):
    keys = {"feed": "series", "model": "reggia-spencer", "bits": 10} | keys
    rig = make_rig(64, 1, errors=errors, steering__closed_loop=closed, **keys)
    elevation = 90 - np.linspace(first_deg, last_deg, count)
    with Controller(rig) as array:
        return array.run(Schedule.of(0, elevation, time_s=np.arange(count) / 10))


def failures(results):
    return [row.index for row in results if row.status != "pass"]


@pytest.mark.slow
@pytest.mark.parametrize("track", [(10, 40), (-30, 30), (45, -45)])
def test_a_warming_series_line_fails_open_and_passes_closed(track):
    assert len(failures(follow(*track, closed=False))) > 500
    assert max(failures(follow(*track))) < 10


def test_each_row_reports_the_beam_as_it_was_radiated():
    keys = {
        "errors": [ramp(4.0) | {"from_s": 0.5}],
        "model": "ideal",
        "bits": 16,
        "feed": "parallel",
    }
    results = follow(0, 0, 12, **keys)
    assert [row.dpsi_deg for row in results[4:6]] == pytest.approx([0, 4], abs=1e-3)
    assert results[5].predicted_deg == 0
    assert results[-1].status == "pass"


def test_it_is_stable_with_a_noisy_readback():
    results = follow(10, 40, 400, sim__readback_noise_deg=3.0)[10:]
    assert not failures(results)
    early, late = (
        np.mean([row.dpsi_deg for row in part]) for part in (results[:190], results[190:])
    )
    assert late < 1.5 * early


@pytest.mark.parametrize("feed", ["series", "parallel"])
def test_a_stuck_element_costs_only_what_one_wild_element_must(feed):
    stuck = {"kind": "stuck", "elements": [[20, 0]], "code": 700}
    results = follow(10, 40, 300, errors=[WARMING, stuck], feed=feed)[10:]
    assert not failures(results)
    # At worst one element in 64 opposes the rest: 20·log10(64/62), and a little for the ferrite.
    assert max(row.gain_loss_db for row in results) < 0.276 + 0.05


def test_closed_loop_without_phases_is_refused():
    with pytest.raises(InputError, match="needs phases"):
        Controller(make_rig(steering__closed_loop=True, sim__readback="codes"))


@pytest.mark.parametrize(("approach", "apart_deg"), [("direct", 10), ("below", 0), ("above", 0)])
def test_an_approach_from_one_side_removes_the_dependence_on_the_path(approach, apart_deg):
    rig = make_rig(2, 1, bits=8, model="reggia-spencer", shifter__approach=approach)
    with Controller(rig) as array:
        found = []
        for before in (0, 255):
            array.set_codes(before)
            found.append(array.set_codes(128).delays_deg[0, 0])
        assert found[1] - found[0] == pytest.approx(apart_deg, abs=0.2)
        assert array.approach_s is None if approach == "direct" else array.approach_s >= 2e-4


def test_an_approach_reports_its_cost_and_cannot_honour_keep_out(cli):
    run = ["run", "bench-sweep", "--rig", "bench-8", "--set", "shifter.approach=below"]
    assert "ms more for each beam" in cli(*run).out
    assert cli(*run, "--set", "steering.keep_out.0.az_deg=[80,90]").status == 2
