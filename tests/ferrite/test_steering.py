"""Steering through hysteresis, and knowing when the state is lost."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ferrite import line_errors
from controller import (
    Controller,
    InputError,
    LinkError,
    Pace,
    Referee,
    Schedule,
    calibrate,
    diagnose,
    measure_beams,
    read_record,
)
from hwsim import running_bank
from tests.controller.link.test_queue import host_frozen
from tests.support.banks import wrapped
from tests.support.rigs import make_rig, ramp
from tests.support.rod import RodBank

AZ, EL = np.random.default_rng(0).uniform([0, 45], [360, 90], (300, 2)).T
SCAN = Schedule.of(AZ[:40], EL[:40])
FEEDS = pytest.mark.parametrize("feed", ["parallel", "hybrid", "series"])


def rig_of(nx=6, ny=6, **keys):
    return make_rig(nx, ny, **{"bits": 10, "model": "fitted", "shifter__model": "rod.json"} | keys)


def run(rig, schedule=SCAN, **options):
    with Controller(rig) as array:
        return array.run(schedule, **options)


def worst(rows):
    return max(row.error_deg for row in rows)


def assert_foreseen(rows):
    assert [row.predicted_deg for row in rows] == pytest.approx(
        [r.error_deg for r in rows], abs=0.004
    )


def flagged(rows, flag):
    return [row.index for row in rows if flag in row.flags.split()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:even with")
def test_a_series_line_of_rods_points_30_times_better_than_with_a_calibration_alone():
    calibrated, modelled, both = line_errors(dwells=300)
    assert (calibrated / both > 30, both < modelled) == (True, True)


@pytest.mark.parametrize("trace", [0.0, 0.02])
def test_the_closed_form_gives_the_nearest_of_all_codes(trace):
    ferrite = rig_of(bits=6).encoder.ferrite
    ferrite = replace(ferrite, trace=trace, weights=ferrite.weights * np.float32(1 - trace))
    plays, every = ferrite.at_bottom(50), np.arange(64)[:, None].repeat(50, axis=1)
    middle, curve = ferrite.midline[[0, -1]].mean(), ferrite.curve
    for wanted in np.random.default_rng(0).uniform(-0.5, 0.5, (30, 1, 50)).astype(np.float32):
        moved = np.clip(
            plays,
            *(ferrite.fields[every][:, None] + way * ferrite.radii[:, None] for way in (-1, 1)),
        )
        places = ferrite.weights @ moved + trace * plays[0]
        misses = np.abs(np.interp(places, np.linspace(0, 1, len(curve)), curve) - middle - wanted)
        (states,) = ferrite.reach(plays, wanted)
        assert np.abs(states - misses.argmin(axis=0)).max() <= 1
        assert (states == misses.argmin(axis=0)).mean() > 0.85


@FEEDS
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"steering__rounding": "pointing"},
        {"steering__rounding": "dither"},
        {"steering__closed_loop": True},
        {"steering__nulls": [{"az_deg": 0.0, "el_deg": 10.0}], "verify__max_null_db": -45.0},
        {"attenuator": {"bits": 6, "step_db": 0.5}, "array__taper": "hamming"},
        {"wiring__channels": list(range(36))[::-1]},
    ],
    ids=lambda keys: "-".join(map(str, keys)),
)
def test_each_way_of_steering_passes_on_rods_with_one_commit_a_dwell(feed, keys):
    rig, schedule = rig_of(feed=feed, **keys), Schedule.of(AZ[:20] / 2 + 90, EL[:20])
    with Controller(rig, driver=None) as array:
        rows = array.run(schedule)
    assert ({row.status for row in rows}, worst(rows) < 0.1) == ({"pass"}, True)
    assert_foreseen(rows)
    if keys.keys() <= {"steering__rounding"}:
        with Controller(rig, driver=(bank := RodBank(rig))) as array:
            errors_deg = [row.error_deg for row in array.run(schedule)]
        # In a chain, a model that is 1° off is a slope of 1°, which eq. 37 makes 1 / π of a degree.
        assert (np.sqrt(np.square(errors_deg).mean()) < 1 / np.pi, len(bank.codes)) == (True, 22)


@FEEDS
def test_without_the_model_the_same_bank_fails(feed):
    keys = {"sim__shifter__file": "rod.json", "feed": feed, "model": "fitted", "bits": 10}
    assert {row.status for row in run(make_rig(6, 6, **keys))} == {"fail"}


@FEEDS
def test_pointing_still_pays_at_few_bits(feed):
    nearest, pointing = (
        run(rig_of(bits=6, feed=feed, steering__rounding=way)) for way in ("nearest", "pointing")
    )
    assert worst(pointing) < worst(nearest) / 5


@FEEDS
def test_a_calibration_mends_what_the_model_leaves(feed):
    errors = [
        ramp(3),
        {"kind": "gain", "fraction": 0.02},
        {"kind": "bit", "bit": 9, "size_deg": 3.0},
    ]
    keys = {"feed": feed, "errors": errors, "sim__shifter__span_spread": 0.01}
    with Controller(rig_of(**keys)) as array:
        report = calibrate(array, "bank.json")
    rows = run(rig_of(shifter__calibration="bank.json", **keys))
    assert (report.before_deg > 1, report.after_deg < 0.15, worst(rows) < 0.15) == (
        True,
        True,
        True,
    )
    with pytest.raises(InputError, match=r"shifter\.model"):
        make_rig(6, 6, bits=10, feed=feed, shifter__calibration="bank.json")


@pytest.mark.slow
def test_the_next_in_a_chain_makes_up_for_a_stuck_shifter():
    keys = {"feed": "series", "errors": [{"kind": "stuck", "elements": [7], "code": 300}]}
    with Controller(rig_of(1, 32, **keys)) as array:
        calibrate(array, "bank.json")
    rows = run(rig_of(1, 32, shifter__calibration="bank.json", **keys))
    assert max(row.gain_loss_db for row in rows) < 0.6


@pytest.mark.slow
def test_the_closed_loop_follows_a_warm_up_that_the_model_is_not_told_of():
    keys = {"shifter__model": "warm.json", "shifter__temperature_c": 25.0, "feed": "series"}
    keys["errors"] = [{"kind": "thermal", "rise_c": 20.0, "time_constant_s": 0.05}]
    track = Schedule.of(90, np.linspace(50, 70, 200))
    open_loop, closed = (
        run(rig_of(1, 16, steering__closed_loop=each, **keys), track)[10:] for each in (False, True)
    )
    # The track takes each shifter from one end of its range to the other, where its error jumps.
    assert worst(closed) < worst(open_loop) / 5
    assert np.median([row.error_deg for row in closed]) < 0.02


def test_a_simulated_warm_up_is_that_of_the_rod():
    keys = {"shifter__model": "warm.json", "shifter__temperature_c": 25.0}
    rig = rig_of(1, 8, errors=[{"kind": "thermal", "rise_c": 20.0}], **keys)
    codes = [[1023] * 8, [0] * 8, *np.random.default_rng(0).integers(1024, size=(20, 8))]
    with (
        Controller(rig) as simulated,
        Controller(rig, driver=RodBank(rig, temperature_c=45)) as real,
    ):
        apart = [
            simulated.set_codes(each).delays_deg - real.set_codes(each).delays_deg for each in codes
        ]
    assert np.sqrt(np.square(wrapped(np.array(apart[2:]))).mean()) < 1
    with pytest.raises(InputError, match="one temperature"):
        rig_of(errors=[{"kind": "thermal", "rise_c": 20.0}])


@pytest.mark.slow
@FEEDS
def test_blocks_single_beams_and_a_timed_queue_give_the_same_rows(feed, clock):
    rig, schedule = rig_of(feed=feed), Schedule.of(AZ, np.where(np.arange(300) % 7, EL, -40))
    rows = run(rig, schedule)
    assert run(rig, schedule, on_dwell=lambda row: None) == rows
    assert [replace(row, lateness_s=None) for row in run(rig, schedule, pace=Pace())] == rows
    assert flagged(rows, "reset") == [1]


def test_the_state_is_kept_through_raw_codes_and_the_safe_beam(switches):
    with Controller(rig_of(safe__beam_deg=[0.0, 60.0], safe__on_exit=False)) as array:
        rows = [array.steer(10, 50)]
        array.set_codes(np.arange(36) * 28)
        rows.append(array.steer(200, 70))
        array.park()
        steps_deg = wrapped(np.diff(array.read_back().delays_deg, axis=0))
        assert steps_deg == pytest.approx(np.full((5, 6), 90), abs=1)  # 180° · cos 60°
        rows.append(array.steer(0, 61))
    assert (flagged(rows, "reset"), len(switches), worst(rows) < 0.03) == ([0], 7, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"on_dwell": id}, {"pace": Pace()}], ids=["blocks", "singly", "timed"]
)
def test_after_a_reboot_it_says_which_dwells_are_in_doubt_and_regains_the_state(options, clock):
    track = Schedule.of(90, 60 + 10 * np.cos(np.arange(1200) / 40), time_s=np.arange(1200) / 100)
    with pytest.warns(UserWarning, match="state was lost in a restart"):
        rows = run(rig_of(sim__wire={"reboot_after": [50]}), track, **options)
    lost, (_, again) = flagged(rows, "state-lost"), flagged(rows, "reset")
    assert ([row.index for row in rows], lost[0] <= 48, lost[-1]) == (
        [*range(1200)],
        True,
        again - 1,
    )
    assert worst(row for row in rows if row.index not in lost) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [True, False])
def test_beams_that_never_fired_are_left_out_of_the_state(monkeypatch, clock, blocks):
    schedule = Schedule.of(AZ, EL, time_s=np.arange(300) / 100)
    rig, pace = rig_of(link__blocks=blocks), Pace(drop_late=True, late_s=0.003)
    if blocks:
        with host_frozen(monkeypatch, clock, (1.0, 0.7)):
            rows = run(rig, schedule, pace=pace)
    else:
        rows = run(
            rig, schedule, pace=pace, on_dwell=lambda row: row.index == 99 and clock.sleep(0.3)
        )
    sent = [row for row in rows if row.status != "unreachable"]
    assert ([row.index for row in rows], 200 < len(sent) < 290) == ([*range(300)], True)
    assert_foreseen(sent)
    assert worst(row for row in sent if "state-lost" not in row.flags) < 0.05
    assert flagged(rows, "reset") == [0]


def test_a_resume_starts_from_a_reset():
    with Controller(rig_of()) as array:
        array.run(SCAN, record="r.db", on_dwell=lambda row: row.index == 9 and array.stop())
    run(rig_of(), record="r.db", resume=True)
    rows = read_record("r.db")
    assert (flagged(rows, "reset"), worst(rows) < 0.05) == ([0, 10], True)


class Unplugged(RodBank):
    """It loses power once, in place of its eighth commit."""

    plugged = True

    def commit(self):
        if len(self.codes) == 7 and self.plugged:
            self.plugged = False
            self.rods.drive(0)
            raise OSError("unplugged")
        super().commit()


def test_a_driver_that_was_opened_again_loses_the_state():
    with Controller(rig := rig_of(), driver=Unplugged(rig)) as array, pytest.warns(match="lost"):
        rows = array.run(SCAN)
    assert (flagged(rows, "state-lost"), flagged(rows, "reset")) == ([5], [0, 6])


LOW = [{"el_deg": [0.0, 20.0]}]


def test_with_keep_out_no_codes_for_a_lost_state_are_ever_sent():
    rig = rig_of(steering__keep_out=LOW)
    with Controller(rig, driver=Unplugged(rig)) as array, pytest.warns(match="restart"):
        rows = [array.steer(*each) for each in zip(AZ[:9], EL[:9], strict=True)]
    assert (flagged(rows, "state-lost"), flagged(rows, "reset"), worst(rows) < 0.2) == (
        [],
        [0, 5],
        True,
    )
    with (
        Controller(rig, driver=(bank := Unplugged(rig))) as array,
        pytest.raises(LinkError, match="--resume"),
    ):
        array.run(SCAN)
    assert len(bank.codes) == 7


@pytest.mark.parametrize(
    "options", [{}, {"on_dwell": id}, {"pace": Pace()}], ids=["blocks", "singly", "timed"]
)
def test_with_keep_out_a_reboot_ends_the_run_with_the_safe_beam(options, clock, switches):
    keys = {"sim__wire": {"reboot_after": [12]}, "safe__beam_deg": [0.0, 60.0]}
    with (
        Controller(rig_of(steering__keep_out=LOW, **keys)) as array,
        pytest.raises(LinkError, match="--resume"),
    ):
        array.run(SCAN, **options)
    assert [dwell for dwell, _ in switches][2:] == [*range(10), 2**32 - 3]


@pytest.mark.parametrize(
    ("keys", "sector", "refused"),
    [
        ({}, {"el_deg": [85.0, 90.0]}, True),
        ({}, {"el_deg": [0.0, 40.0]}, False),
        # A line's beam is a cone, which comes down to the horizon in the north and the south.
        ({"nx": 1}, {"az_deg": [170.0, 190.0], "el_deg": [0.0, 10.0]}, True),
        ({"nx": 1}, {"az_deg": [80.0, 100.0], "el_deg": [0.0, 10.0]}, False),
        ({"nx": 1, "tilt": 90.0}, {"az_deg": [20.0, 40.0]}, False),
        # In a chain, code 0's delay of −106° is a step between neighbours: sin θ = 106 / 180.
        ({"nx": 1, "feed": "series"}, {"az_deg": [85.0, 95.0], "el_deg": [52.0, 56.0]}, True),
        ({"nx": 1, "feed": "series"}, {"az_deg": [265.0, 275.0], "el_deg": [52.0, 56.0]}, False),
    ],
)
def test_a_reset_that_would_radiate_into_keep_out_is_refused(switches, keys, sector, refused):
    with Controller(rig_of(steering__keep_out=[sector], **keys)) as array:
        if refused:
            with pytest.raises(InputError, match="keep_out"):
                array.steer(45, 60)
        else:
            assert array.steer(45, 60).status == "pass"
    assert len(switches) == 3 * (not refused)


def test_boards_and_faces_each_keep_their_state():
    assert worst(run(rig_of(boards=[{"rows": [0, 2]}, {"rows": [3, 5]}]))) < 0.05
    faces = [{"name": name, "facing_deg": to} for name, to in (("n", 0.0), ("s", 180.0))]
    rows = run(rig_of(faces=faces, tilt=30.0))
    assert (worst(rows) < 0.05, len(flagged(rows, "reset"))) == (True, 2)


def test_a_diagnosis_holds_the_bank_against_the_model():
    with Controller(rig_of(errors=[ramp(2)], sim__readback_noise_deg=0.3)) as array:
        found = diagnose(array, "twin.toml")
    assert ([each["kind"] for each in found.errors], found.residual_deg < 0.35) == (["ramp"], True)
    assert worst(run("twin.toml")) == pytest.approx(worst(run(rig_of(errors=[ramp(2)]))), rel=0.05)


def test_a_measurement_on_a_turntable_is_of_the_beam_that_a_run_would_set():
    keys = {"bench__probe_deg": [0.0, 0.0], "bench__positioner": "sim", "tilt": 90.0}
    with Controller(rig_of(1, 8, **keys)) as array:
        assert worst(measure_beams(array, Schedule.of([20, -15], 0))) < 0.1


@pytest.mark.slow
def test_a_referee_takes_the_resets_as_no_extra_beams():
    referee = Referee(rig := rig_of(), SCAN)
    with running_bank(referee=referee) as bank, Controller(rig, bank.link) as array:
        array.run(SCAN)
    referee.check()


def test_it_reports_the_switching_time_and_dwells_that_come_sooner(cli):
    keys = ["shifter.model=rod.json", "shifter.bits=10", "shifter.switch_s=0.02"]
    done = cli("run", "bench-sweep", "--rig", "bench-8", *(f"--set={key}" for key in keys))
    assert ("20,000 µs for each beam" in done.out, "18 × its time is nearer" in done.out) == (
        True,
        True,
    )
