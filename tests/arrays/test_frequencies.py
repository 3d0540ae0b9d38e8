"""A frequency for each dwell, delay lines, and delay lines in front of subarrays."""

from pathlib import Path

import numpy as np
import pytest

from controller import (
    Controller,
    InputError,
    Pace,
    Schedule,
    calibrate,
    design_figures,
    load_rig,
)
from tests.support.arrays import (
    LIGHT,
    currents_of,
    directions,
    lattice,
    rig_of,
    run,
    toward,
    write_positions,
    write_rig,
)
from tests.support.commands import DATA, needs_data, read_rows
from tests.support.drivers import Nominal

HOPS = LIGHT * np.array([1.0, 1.06, 0.93, 1.06, 0.97, 1.0, 0.93, 1.02])
GRID = {"nx": 12, "ny": 9}
MWA = np.array(
    [(1.65 - 1.1 * row, 1.65 - 1.1 * column, 0) for row in range(4) for column in range(4)]
)


def mwa(hertz=150e6, **tables):
    array = {"positions": write_positions(MWA), "frequency_hz": hertz}
    return write_rig(
        array=array,
        shifter={"bits": 5, "delay_step_s": 435e-12} | tables.pop("shifter", {}),
        **tables,
    )


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"array": GRID | {"lattice": "triangular", "outline": "round"}},
        {"array": GRID | {"element": "cosine"}, "steering": {"element_correction": True}},
        {"steering": {"rounding": "pointing"}, "verify": {"max_error_beamwidths": 0.05}},
        {"link": {"blocks": False}},
        {"sim": {"wire": {"baud": 10**7}}},
        {"sim": {"wire": {"reboot_after": [3]}}},
    ],
    ids=str,
)
def test_a_hop_gives_the_row_of_a_rig_designed_for_that_frequency(tables):
    tables = {"array": GRID} | tables
    path = write_rig(**tables | {"array": tables["array"] | {"spacing_m": 0.5}})
    az_deg, el_deg = directions(len(HOPS))
    for row, *dwell, hertz in zip(
        run(load_rig(path), az_deg, el_deg, frequency_hz=HOPS), az_deg, el_deg, HOPS, strict=True
    ):
        (own,) = run(load_rig(path, {"array.frequency_hz": hertz}), *dwell)
        assert row.frequency_hz == hertz
        for name in ("status", "flags", "error_deg", "eq37_deg", "limit_deg", "predicted_deg"):
            assert getattr(row, name) == pytest.approx(getattr(own, name), abs=1e-6), name


def test_a_hops_codes_are_the_plain_ones(cli):
    path = write_rig(array=GRID)
    np.savetxt(
        "s.csv",
        np.c_[*directions(8), HOPS / 1e6],
        "%.12g",
        ",",
        header="az,el,freq_mhz",
        comments="",
    )
    cli("plan", "s.csv", "--rig", path, "--out", "p.npz")
    turns = toward(*directions(8)) @ lattice(12, 9).T * (HOPS / LIGHT)[:, None]
    assert np.array_equal(np.load("p.npz")["phase"], np.floor(turns * 64 + 0.5) % 64)
    az_deg, el_deg = directions(8)
    assert np.array_equal(
        load_rig(path).codes(az_deg[1], el_deg[1], frequency_hz=HOPS[1]).ravel(),
        np.load("p.npz")["phase"][1],
    )


def test_steering_hop_by_hop_is_the_same_as_a_run():
    rig = rig_of(array=GRID, sim={"shifter": {"model": "latching"}})
    with Controller(rig) as array:
        lone = [
            array.steer(az, el, frequency_hz=hz)
            for az, el, hz in zip(*directions(8), HOPS, strict=True)
        ]
        assert array.steer(0, 45).error_deg < 0.1  # It is read at the design frequency again.
    assert lone == run(rig, *directions(8), frequency_hz=HOPS)


@pytest.mark.parametrize("feed", ["series", "hybrid"])
def test_a_chains_own_lines_are_allowed_for(feed):
    rig = rig_of(array=GRID, feed={"kind": feed, "line_wavelengths": 3}, shifter={"bits": 16})
    assert max(row.error_deg for row in run(rig, *directions(8), frequency_hz=HOPS)) < 0.003


def test_a_closed_loop_hops():
    errors = [{"kind": "ramp", "size_deg": 4}]
    rig = rig_of(array=GRID, steering={"closed_loop": True}, sim={"errors": errors})
    rows = run(rig, *directions(8), frequency_hz=HOPS)
    assert [row.status for row in (rows[0], *rows[4:])] == ["fail", *["pass"] * 4]


def test_the_carrier_steers_and_the_frequency_only_reads(cli):
    path, hertz = write_rig(array=GRID, shifter={"bits": 16}), 1.05 * LIGHT

    def error_deg(*options):
        return cli("steer", 0, 45, "--rig", path, *options, "--json").json["error_deg"]

    assert error_deg("--carrier", hertz) < 1e-3
    assert error_deg("--frequency", hertz) == pytest.approx(
        45 - np.degrees(np.arcsin(0.5**0.5 / 1.05)), abs=1e-3
    )
    assert error_deg("--carrier", hertz, "--frequency", LIGHT) == pytest.approx(
        np.degrees(np.arcsin(0.5**0.5 * 1.05)) - 45, abs=1e-3
    )
    assert cli("steer", 0, 45, "--rig", path, "--carrier", 0.3).status == 2


@pytest.mark.slow
def test_hops_are_queued_and_timed_by_the_device(cli, serve):
    path = write_rig(array=GRID)
    link = serve("sim", "--rig", path, "--listen", "tcp://127.0.0.1:0", "--log", "log.csv")
    np.savetxt(
        "s.csv", np.c_[*directions(8), HOPS], "%.12g", ",", header="az,el,frequency_hz", comments=""
    )
    summary = cli("run", "s.csv", "--rig", path, "--link", link.link, "--realtime", "--json").json[
        "summary"
    ]
    assert (summary["pass"], summary["timed_by"]) == (8, "device")
    link.close()
    assert [float(row["frequency_hz"] or LIGHT) for row in read_rows("log.csv")] == pytest.approx(
        HOPS, abs=1
    )


def test_a_record_is_not_resumed_at_other_frequencies():
    with Controller(write_rig(array=GRID)) as array:
        array.run(Schedule.of(0, 50, frequency_hz=HOPS), record="r.db")
        with pytest.raises(InputError, match="another schedule"):
            array.run(Schedule.of(0, 50, frequency_hz=HOPS[::-1]), record="r.db", resume=True)


def test_phases_from_a_device_that_cannot_be_tuned_prove_only_the_design_frequency():
    class Tuned(Nominal):
        tunes = ()

        def tune(self, frequency_hz):
            self.tunes += (frequency_hz,)

    path, schedule = write_rig(array=GRID), Schedule.of(0, 50, frequency_hz=HOPS[:3])
    with (
        Controller(path, driver=Nominal(bits=6)) as array,
        pytest.warns(UserWarning, match="unverified"),
    ):
        rows = array.run(schedule, pace=Pace(speed=100, late_s=10))
    assert [(row.status, row.flags) for row in rows] == [
        ("pass", ""),
        *[("unverified", "untuned")] * 2,
    ]
    with Controller(path, driver=(driver := Tuned(bits=6))) as array:
        assert {row.status for row in array.run(schedule)} == {"pass"}
    assert driver.tunes == pytest.approx(HOPS[:3], abs=1)


def test_a_table_with_several_frequencies_is_read_at_each_dwells_own():
    rows = [
        (hz, code, code * 5.625 * gain)
        for hz, gain in ((2.8e8, 1.3), (LIGHT, 1), (3.2e8, 0.99))
        for code in range(64)
    ]
    np.savetxt("t.csv", rows, "%.10g", ",", header="frequency_hz,code,delay_deg", comments="")
    rig = rig_of(array=GRID, shifter={"table": "t.csv"}, sim={"shifter": {"model": "measured"}})
    codes = rig.codes(10, 50, frequency_hz=2.8e8).ravel()
    missed_deg = codes * 5.625 * 1.3 - 360 * lattice(12, 9) @ toward(10, 50) * 2.8e8 / LIGHT
    assert np.abs((missed_deg + 180) % 360 - 180).max() <= 5.625 * 1.3 / 2
    assert (
        max(row.gain_loss_db for row in run(rig, 10, 50, frequency_hz=[2.8e8, LIGHT, 3.2e8])) < 0.01
    )
    with pytest.warns(UserWarning, match="not measured at every dwell's frequency"):
        run(rig, 10, 50, frequency_hz=4e8)


@needs_data
def test_all_of_the_murchison_widefield_arrays_codes_are_reproduced(cli):
    file = DATA / "delays/mwa-sweet-spots.csv"
    assert cli("plan", file, "--rig", mwa(), "--out", "p.npz").status == 0
    theirs = np.loadtxt(file, delimiter=",", skiprows=1)[:, 3:]
    assert theirs.shape == (197, 16)
    assert np.array_equal(np.load("p.npz")["phase"], theirs)


@needs_data
def test_its_measured_lines_steer_it_across_its_band():
    path = mwa(
        148.6e6,
        shifter={"table": str(DATA / "delays/mwa-line-delays.txt")},
        sim={"shifter": {"model": "measured"}},
    )
    with Controller(path) as array:
        for bit, delay_ps in enumerate([419, 756, 1598, 3427, 6934]):
            found = array.set_codes([0] * 15 + [1 << bit]).delays_deg.ravel()
            assert found[15] - found[0] == pytest.approx(
                360 * 148.6e6 * delay_ps * 1e-12 % 360, abs=0.05
            )
        rows = array.run(Schedule.of(30, 60, frequency_hz=[81e6, 148.6e6, 290e6]))
    assert max(row.error_deg for row in rows) < 1.5


def test_delay_lines_hold_each_delay_less_the_smallest_and_do_not_squint():
    rig, (az_deg, el_deg) = load_rig(mwa()), directions(50, lowest_deg=45)
    delays_s = toward(az_deg, el_deg) @ MWA.T / LIGHT
    wanted = np.rint((delays_s - delays_s.min(axis=1, keepdims=True)) / 435e-12)
    for hertz in (None, 290e6):
        assert np.array_equal(rig.codes(az_deg, el_deg, frequency_hz=hertz)[..., 0], wanted)
    here, there = (
        run(load_rig("rig.toml", keys), az_deg, el_deg)
        for keys in ({}, {"verify.frequency_hz": 100e6})
    )
    assert [row.beam_el_deg for row in there] == pytest.approx(
        [row.beam_el_deg for row in here], abs=0.01
    )


def test_a_direction_past_the_lines_range_is_unreachable():
    """Along a diagonal, 31.5 steps are used up at a scan of 61.7°."""
    rig, edge_deg = load_rig(mwa()), np.degrees(np.arccos(31.5 * 435e-12 * LIGHT / 3.3 / 2**0.5))
    inside, outside = run(rig, 45, [edge_deg + 0.01, edge_deg - 0.01])
    assert (inside.status != "unreachable", outside.status, outside.flags) == (
        True,
        "unreachable",
        "delay-range",
    )
    with pytest.raises(InputError, match="more delay than"):
        rig.codes(45, edge_deg - 0.01)
    short = rig_of(array=GRID, subarrays={"size": 3, "delay_bits": 3, "delay_step_s": 1e-9})
    assert [row.flags for row in run(short, 0, [70, 30])] == ["", "delay-range"]


@pytest.mark.parametrize("heading", ["delay_ps", "delay_deg", "s21_deg"])
def test_measured_lines_are_steered_by_their_whole_delay(heading):
    delays_s = np.arange(32) * 470e-12 + np.random.default_rng(0).normal(0, 30e-12, 32) + 9e-9
    cells = {
        "delay_ps": delays_s * 1e12,
        "delay_deg": delays_s * 150e6 * 360 % 360,
        "s21_deg": -delays_s * 150e6 * 360 % 360,
    }
    np.savetxt(
        "t.csv",
        np.c_[range(32), cells[heading]],
        "%.9g",
        ",",
        header=f"code,{heading}",
        comments="",
    )
    codes = load_rig(mwa(shifter={"table": "t.csv"})).codes(20, 40).ravel()
    wanted_s = MWA @ toward(20, 40) / LIGHT
    nearest = np.abs(delays_s - delays_s.min() - (wanted_s - wanted_s.min())[:, None]).argmin(
        axis=1
    )
    assert codes.tolist() == nearest.tolist()
    assert codes.max() * 470e-12 > 1 / 150e6


@pytest.mark.parametrize(
    "keys",
    [
        {"steering.rounding": "pointing"},
        {"shifter.calibration": "c.json"},
        {"steering.closed_loop": True},
    ],
    ids=str,
)
def test_delay_lines_are_corrected_as_phase_shifters_are(keys):
    errors = (
        []
        if "steering.rounding" in keys
        else [{"kind": "gain", "fraction": 0.03}, {"kind": "ramp", "size_deg": 3}]
    )
    path = write_rig(
        array={"nx": 6, "ny": 6}, shifter={"bits": 8, "delay_step_s": 6e-11}, sim={"errors": errors}
    )
    with Controller(path) as array:
        calibrate(array, "c.json")
    az_deg, el_deg = np.linspace(10, 40, 30), np.linspace(50, 60, 30)
    before, after = (
        max(row.error_deg for row in run(load_rig(path, each), az_deg, el_deg)[10:])
        for each in ({}, keys)
    )
    assert after < before / 4


@pytest.mark.parametrize("size", [4, 8])
def test_subarray_delays_cut_the_squint_at_least_tenfold(size):
    """Whether 4 × 4 is the size of each, or their number."""
    tables = {
        "array": {"nx": 32, "ny": 32, "frequency_hz": 1e10},
        "verify": {"frequency_hz": 1.025e10},
        "sim": {"shifter": {"model": "latching"}},
    }
    lines = {"size": [size, size], "delay_bits": 7, "delay_step_s": 20e-12}
    (without,), (with_,) = (
        run(rig_of(**tables, **more), 0, 45) for more in ({}, {"subarrays": lines})
    )
    assert without.error_deg == pytest.approx(
        45 - np.degrees(np.arcsin(0.5**0.5 / 1.025)), abs=0.03
    )
    assert with_.error_deg < without.error_deg / 10


def test_subarrays_come_from_a_column_and_leave_the_beam_as_it_was():
    positions, groups = lattice(4, 4), np.repeat([30, 7, 12, 100], 4)
    array = {"positions": write_positions(positions, subarray=groups)}
    planes = rig_of(
        array=array, subarrays={"delay_bits": 8, "delay_step_s": 1e-10}, shifter={"bits": 12}
    ).planes(0, 60)
    assert (
        planes["delay"].tolist() == np.rint(np.array([1, 2, 0, 3]) * 0.25 / LIGHT / 1e-10).tolist()
    )
    lines = planes["delay"][np.repeat([2, 0, 1, 3], 4)] * 1e-10 * LIGHT
    currents = currents_of(planes, 12) * np.exp(2j * np.pi * (positions @ toward(0, 60) - lines))
    assert abs(currents.sum()) == pytest.approx(16, abs=1e-4)


def test_the_design_sheet_gives_the_squint_and_the_band_with_and_without_delays(cli):
    lines = {"size": 8, "delay_bits": 12, "delay_step_s": 1e-12}
    path = write_rig(array={"nx": 32, "ny": 32, "frequency_hz": 1e10}, subarrays=lines)
    figures = design_figures(load_rig(path), scan_deg=45, band=0.05, pointing_deg=0.1)["squint"]
    plain, delayed, sine = figures["phase_only"], figures["with_delays"], 0.5**0.5
    assert plain["squint_deg"] == pytest.approx(np.degrees(np.arcsin(sine / 0.975)) - 45, abs=1e-4)
    assert plain["goal_band"] == pytest.approx(2 * (1 - sine / np.sin(np.radians(45.1))), rel=1e-3)
    # A subarray's own spread is what is left, and half power is 0.886 λ over a length.
    assert delayed["squint_deg"] / plain["squint_deg"] == pytest.approx(63 / 1023, rel=0.03)
    assert plain["half_power_band"] == pytest.approx(0.886 / 16 / sine, rel=2e-3)
    assert delayed["half_power_band"] == pytest.approx(0.886 / 4 / sine, rel=0.01)
    assert "with delays" in cli("design", "--rig", path).out


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"shifter": {"delay_step_s": 435}}, "Give seconds"),
        ({"shifter": {"delay_step_s": 1e-10, "sense": "advance"}}, "can only delay"),
        ({"shifter": {"delay_step_s": 1e-10}, "feed": {"kind": "series"}}, "negative delays"),
        (
            {"shifter": {"delay_step_s": 1e-10}, "sim": {"shifter": {"model": "latching"}}},
            "no hysteresis",
        ),
        ({"shifter": {"delay_step_s": 1e-10, "table": "ns.csv"}}, "unit in the heading"),
        ({"shifter": {"table": "ns.csv"}}, "Set shifter.delay_step_s"),
        (
            {
                "shifter": {"delay_step_s": 1e-10},
                "subarrays": {"size": 2, "delay_bits": 4, "delay_step_s": 1e-9},
            },
            "already",
        ),
        ({"subarrays": {"delay_bits": 4, "delay_step_s": 1e-9}}, "size is missing"),
        (
            {
                "subarrays": {"size": 2, "delay_bits": 4, "delay_step_s": 1e-9},
                "feed": {"kind": "hybrid"},
            },
            "parallel feed",
        ),
    ],
)
def test_delay_keys_that_do_not_fit_are_refused(tables, words):
    Path("ns.csv").write_text("code,delay_ns\n0,0\n1,100\n")
    with pytest.raises(InputError, match=words):
        rig_of(array=GRID, **tables)


def test_a_frequency_past_a_table_of_delays_draws_one_warning():
    rows = (f"{hertz},{code},{code * 100}" for hertz in (3e8, 3.1e8) for code in range(32))
    Path("t.csv").write_text("\n".join(["frequency_hz,code,delay_ps", *rows]))
    rig = rig_of(
        array={"nx": 4, "ny": 1}, shifter={"bits": 5, "delay_step_s": 1e-10, "table": "t.csv"}
    )
    with pytest.warns(UserWarning, match="shifter.table was not measured at every") as warned:
        run(rig, 0, [80] * 3, frequency_hz=[3.05e8, 4e8, 4.1e8])
    assert len(warned) == 1


def test_a_subarray_step_that_is_longer_than_the_array_is_refused():
    lines = {"size": [4, 4], "delay_bits": 6, "delay_step_s": 70 / LIGHT}
    with pytest.raises(InputError, match="70 periods"):
        rig_of(array={"nx": 16, "ny": 16}, subarrays=lines)


def test_the_sheet_says_when_the_delay_lines_are_too_short(cli):
    lines = {"size": [4, 4], "delay_bits": 2, "delay_step_s": 0.1 / LIGHT}
    path = write_rig(array={"nx": 16, "ny": 16}, subarrays=lines)
    assert "too short" in cli("design", "--rig", path, "--scan", 60).out
    assert "too short" not in cli("design", "--rig", path, "--scan", 1).out
