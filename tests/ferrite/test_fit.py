"""`fit`, on sweeps of a synthetic rod, and of the simulator's own shifters."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.ferrite import fit_over_the_link
from controller import Controller, InputError, Schedule, ferrite_sweep, fit_ferrite, load_rig
from tests.support.banks import wrapped
from tests.support.bench import write_table
from tests.support.commands import ROOT, read_rows
from tests.support.rigs import make_rig
from tests.support.rod import FULL_MA, RodBank, Rods, write_sweep

RIG = make_rig(1, 8, bits=10)
CODES = ferrite_sweep(RIG)
CURRENTS = CODES / 1023 * FULL_MA
DELAYS = Rods().swept(CURRENTS)
UP = np.linspace(0, FULL_MA, 60)
AZ, EL = np.random.default_rng(0).uniform([0, 30], [360, 90], (120, 2)).T
WANTED = make_rig(4, 4).codes(AZ, EL).reshape(len(AZ), -1) * (360 / 65536)


def steered(temperature_c=25.0, **keys):
    """Each shifter's error in degrees, on rods that the controller knows only by its rig."""
    rig = make_rig(4, 4, bits=10, shifter__temperature_c=temperature_c, **keys)
    with Controller(rig, driver=(bank := RodBank(rig, temperature_c=temperature_c))) as array:
        array.run(Schedule.of(AZ, EL))
    return wrapped(np.array(bank.delays[-len(AZ) :]) - WANTED)[:, 1:], bank


def rms(values):
    return np.sqrt(np.square(values).mean())


@pytest.mark.slow
def test_the_rods_loop_is_35_degrees_wide():
    rod = Rods()
    rod.swept([FULL_MA, 0])
    rising, falling = rod.swept(UP), rod.swept(UP[::-1])[::-1]
    assert (falling - rising).max() == pytest.approx(35, abs=1)


def test_it_steers_within_a_degree_where_the_best_table_misses_by_ten():
    errors_deg, bank = steered(shifter__model="rod.json")
    assert (len(CODES), len(bank.codes), rms(errors_deg) < 1) == (399, len(AZ) + 2, True)
    # No table does better on these very beams than a close curve through them.
    codes, delays_deg = (
        np.array(bank.codes[2:])[:, 1:].ravel(),
        np.array(bank.delays[2:])[:, 1:].ravel(),
    )
    assert rms(delays_deg - np.polynomial.Legendre.fit(codes, delays_deg, 15)(codes)) > 10


@pytest.mark.slow
def test_fitted_at_25_and_60_it_steers_at_40():
    assert rms(steered(40.0, shifter__model="warm.json")[0]) < 1
    with pytest.warns(UserWarning, match="only 25 °C, and not 40"):
        assert rms(steered(40.0, shifter__model="rod.json")[0]) > 5
    with pytest.raises(InputError, match="Say how warm"):
        make_rig(bits=10, shifter__model="warm.json")


@pytest.mark.slow
def test_the_command_reports_an_honest_error_and_draws(cli):
    done = cli("fit", "rod.csv", "--rig", "bench-8", "--out", "m.json", "--json")
    found = done.json
    assert (found["span_deg"], found["loop_deg"]) == pytest.approx((411.5, 35), abs=1)
    assert (0.3 < found["rms_deg"] < 1, found["static_rms_deg"] > 9, found["held_out"]) == (
        True,
        True,
        80,
    )
    assert (found["drive_range"], Path("m.png").read_bytes()[1:4]) == ([0, 200], b"PNG")


@pytest.mark.slow
def test_held_out_samples_do_not_shape_the_fit_that_they_test():
    spoiled = np.arange(len(CODES)) // 4 % 5 == 2
    write_table("s.csv", code=CODES, delay_deg=DELAYS + 3 * spoiled)
    assert fit_ferrite("s.csv", RIG, "m.json").rms_deg == pytest.approx(3, abs=0.25)


@pytest.mark.slow
def test_drives_in_any_order_and_a_falling_curve():
    currents = np.append([0, FULL_MA], np.random.default_rng(1).uniform(0, FULL_MA, 300))
    write_table("s.csv", drive=currents, delay_deg=-Rods().swept(currents) % 360)
    found = fit_ferrite("s.csv", RIG, "m.json")
    assert (found.rms_deg < 0.5, any("mirrors" in each for each in found.caveats)) == (True, True)
    keys = {"bits": 10, "shifter__model": "m.json", "model": "fitted"}
    with pytest.raises(InputError, match="mirror every beam"):
        make_rig(**keys)
    with Controller(make_rig(shifter__sense="advance", **keys)) as array:
        assert max(row.error_deg for row in array.run(Schedule.of(AZ, EL))) < 0.05


@pytest.mark.slow
def test_parts_frequency_and_loss_are_found_and_simulated():
    spans, rows = np.array([0.98, 1.0, 1.02]), []
    for part, span in enumerate(spans):
        for ghz in (9.0, 9.75):
            delays_deg = (DELAYS - 100) * span * (1 + 0.1 * (ghz - 9.375)) + 7 * part
            rows.append(
                [0 * CODES + part, CODES, 0 * CODES + ghz, delays_deg % 360, 1 + DELAYS / 400]
            )
    names = "part", "code", "frequency_ghz", "delay_deg", "loss_db"
    write_table("s.csv", **dict(zip(names, np.hstack(rows), strict=True)))
    found, model = fit_ferrite("s.csv", RIG, "m.json"), json.loads(Path("m.json").read_text())
    assert (found.span_spread, model["offset_spread_deg"]) == pytest.approx((0.02, 7), rel=0.03)
    keys = {"sim__shifter__span_spread": 0.0, "sim__shifter__offset_spread_deg": 0.0}
    with Controller(
        make_rig(1, 8, bits=10, model="fitted", shifter__model="m.json", **keys)
    ) as array:
        rows = array.run(Schedule.of(90, 60, frequency_hz=[9e9, 9.7e9, 9.2e9]))
        array.set_codes(1023)
        levels = array.set_codes([0, 1023] * 4).amplitudes[0]
    assert max(row.error_deg for row in rows) < 0.05
    assert 20 * np.log10(levels[0] / levels[1]) == pytest.approx(411.5 / 400, abs=0.03)
    growth = np.ptp(model["delay_deg_per_ghz"][20:-20]) / np.ptp(model["delay_deg"][20:-20])
    assert growth == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(
    ("currents", "words"), [(UP, "only one way"), ([*UP, *UP[::-1]], "Minor loops are a guess")]
)
def test_it_says_what_a_sweep_cannot_tell_and_so_does_each_run(cli, currents, words):
    assert words in fit_ferrite(write_sweep("s.csv", currents), RIG, "m.json").caveats[0]
    assert words in cli("steer", 0, 0, "--rig", "bench-8", "--set", "shifter.model=m.json").err


@pytest.mark.slow
def test_one_major_loop_still_beats_a_table():
    fit_ferrite(write_sweep("s.csv", [*UP, *UP[::-1]]), RIG, "m.json")
    assert rms(steered(shifter__model="m.json")[0]) < 3


BOTH_WAYS = np.linspace(-FULL_MA, FULL_MA, 101)


@pytest.mark.parametrize(
    ("columns", "why"),
    [
        ({"code": CODES, "delay_deg": np.random.default_rng(0).uniform(0, 360, 399)}, "not follow"),
        ({"code": np.sort(CODES), "delay_deg": 0 * CODES + 7.0}, "span only"),
        ({"code": CODES, "delay_deg": np.radians(DELAYS)}, "radians"),
        ({"code": CODES // 4, "delay_deg": DELAYS}, "check shifter.bits"),
        ({"drive": (CODES > 511) * FULL_MA, "delay_deg": DELAYS}, "check --drive-range"),
        ({"code": CODES * 2, "delay_deg": DELAYS}, "from 0 to 1023"),
        ({"code": CODES[:9], "delay_deg": DELAYS[:9]}, "Give from 16"),
        ({"code": CODES, "delay_deg": np.append(DELAYS[1:], 9.91e37)}, "line 400.*no reading"),
        ({"code": CODES, "phase": DELAYS}, "delay"),
        ({"drive": BOTH_WAYS, "delay_deg": Rods().swept(abs(BOTH_WAYS))}, "over one side"),
        ({"code": CODES, "delay_deg": DELAYS, "temperature_c": 0 * CODES + 298}, "Give °C"),
        ({"code": CODES, "delay_deg": DELAYS, "temp": np.arange(399) % 2 * 35}, "in the order"),
        ({"code": CODES, "delay_deg": DELAYS, "frequency": 0 * CODES + 9.4}, "frequency_ghz"),
    ],
)
def test_a_sweep_that_is_no_ferrites_gives_no_model(columns, why):
    write_table("s.csv", **columns)
    with pytest.raises(InputError, match=why):
        fit_ferrite("s.csv", RIG, "m.json")
    assert not Path("m.json").exists()


def test_a_plan_is_in_codes_or_in_the_drivers_own_unit(cli):
    cli("fit", "--rig", "bench-8", "--plan", "c.csv")
    cli("fit", "--rig", "bench-8", "--plan", "d.csv", "--drive-range", 10, 73)
    codes, drives = (
        [float(*row.values()) for row in read_rows(name)] for name in ("c.csv", "d.csv")
    )
    assert (codes[:2], drives) == ([63, 0], pytest.approx(np.add(codes, 10)))


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["parallel", "hybrid", "series"])
def test_over_the_link_it_finds_the_simulators_rod_past_a_stuck_and_a_dead_one(feed):
    errors = [{"kind": "stuck", "elements": [9], "code": 5}, {"kind": "dead", "elements": [20]}]
    keys = {
        "array.nx": 6,
        "array.ny": 8,
        "feed.kind": feed,
        "shifter.bits": 8,
        "sim.errors": errors,
    }
    found = fit_over_the_link(keys | {"sim.shifter.model": "reggia-spencer"})
    assert (found.loop_deg, found.span_spread) == pytest.approx((10, 0.005), rel=0.3)
    assert found.rms_deg < 0.1


@pytest.mark.slow
def test_it_finds_the_trace_that_a_toroids_last_state_leaves():
    keys = {"array.nx": 1, "array.ny": 8, "shifter.bits": 8, "sim.shifter.hysteresis_deg": 8.0}
    found = fit_over_the_link(keys)
    assert found.rms_deg < found.static_rms_deg / 10
    with Controller(load_rig("paper-parallel", keys | {"shifter.model": "model.json"})) as array:
        rows = array.run(Schedule.of(np.linspace(-20, 20, 200), 45))
    assert max(abs(row.error_deg - row.predicted_deg) for row in rows) < 0.1


@pytest.mark.parametrize(
    ("key", "status", "why"),
    [
        ("sim.readback=codes", 2, "reads back no phases"),
        ("sim.readback_noise_deg=120", 3, "do not move together"),
        ("sim.wire.reboot_after=[50]", 3, "restarted"),
        ("steering.keep_out=[{az_deg=[80.0,90.0]}]", 2, "keep_out"),
    ],
)
def test_a_bank_that_cannot_be_swept_gives_no_file(cli, key, status, why):
    done = cli("fit", "--rig", "bench-8", "--out", "new.json", "--set", key)
    assert (done.status, why in done.err, list(Path().glob("new*"))) == (status, True, [])


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"format": 2}, "later beamsteer"),
        ({"weights": [1.0]}, "a weight for each"),
        ({"radii": [0.2] * 8}, "radii must rise from 0"),
        ({"loss_db": [1.0]}, "as long as"),
        ({"bits": 8}, "8 bits, and shifter.bits is 10"),
        ({"colour": 1}, "colour"),
    ],
)
def test_a_damaged_model_is_refused(change, why):
    Path("m.json").write_text(json.dumps(json.loads(Path("rod.json").read_text()) | change))
    with pytest.raises(InputError, match=why):
        make_rig(bits=10, shifter__model="m.json")


def test_a_model_of_format_1_still_steers_the_rod():
    sample = str(ROOT / "tests/samples/ferrite-format-1.json")
    assert rms(steered(40.0, shifter__model=sample)[0]) < 1
    assert load_rig("bench-8", {"shifter.model": sample, "shifter.temperature_c": 30.0})


@pytest.mark.slow
@pytest.mark.parametrize("row", [10, 200, 305])
@pytest.mark.parametrize("size_deg", [60, 170])
def test_one_wild_reading_is_named_and_left_out(row, size_deg):
    write_table("s.csv", code=CODES, delay_deg=(DELAYS + size_deg * (np.arange(399) == row)) % 360)
    found = fit_ferrite("s.csv", RIG, "m.json")
    assert (found.rms_deg < 0.6, f"1, as at s.csv, line {row + 2}." in found.caveats[0]) == (
        True,
        True,
    )


@pytest.mark.slow
def test_no_measurement_is_written_over(cli):
    before = Path("rod.csv").read_text()
    plans = [
        cli("fit", "--rig", "bench-8", "--plan", name).status
        for name in ("p.csv", "p.csv", "rod.csv")
    ]
    assert (plans, Path("rod.csv").read_text()) == ([0, 0, 2], before)
    for temperature_c in (25, 60):
        cli("fit", "--rig", "bench-8", "--out", "m.json", "--temperature", temperature_c)
    assert [read_rows(f"m.sweep-{k}.csv")[0]["temperature_c"] for k in (1, 2)] == ["25.0", "60.0"]


@pytest.mark.slow
def test_nor_does_a_sparse_sweep_bend_to_one():
    currents = [*UP, *UP[::-1]]
    write_table(
        "s.csv", drive=currents, delay_deg=Rods().swept(currents) + 175 * (np.arange(120) == 40)
    )
    assert "line 42" in " ".join(fit_ferrite("s.csv", RIG, "m.json").caveats)
