"""Calibrations from files, across frequency and temperature, and by power along a chain."""

import json
import os
import pickle
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from controller import (
    Controller,
    InputError,
    LinkError,
    Schedule,
    calibrate,
    calibrate_from,
    load_rig,
)
from tests.support.bench import write_table
from tests.support.commands import ROOT
from tests.support.rigs import make_rig, ramp

DESIGN_HZ, AZIMUTHS = 5.8e9, np.linspace(-50, 50, 21)
FINE = {"shifter.bits": 12}
OFFSETS_DEG = np.array([0, 170, -100, 35, 80, -160, 20, -45.0])
LINES_S = np.array([0, 3, -2, 5, 1, 8, 4, 9]) * 1e-10


def left_deg(true_deg, rig="bench-8", keys=FINE, frequency_hz=None):
    """The worst phase error of calibrated codes, given each element's true delay for them."""
    rig = load_rig(rig, keys | {"shifter.calibration": "c.json"})
    codes = rig.codes(AZIMUTHS, 0, frequency_hz=frequency_hz)[:, 0]
    spacing = rig.settings.array.spacing[1] * (frequency_hz or rig.carrier_hz) / rig.carrier_hz
    wanted_deg = -360 * spacing * np.outer(np.sin(np.radians(AZIMUTHS)), np.arange(8))
    errors = np.exp(1j * np.radians(true_deg(codes) - wanted_deg))
    return np.abs(np.angle(errors / errors.sum(axis=1, keepdims=True), deg=True)).max()


def nominal_deg(codes):
    return codes / 4096 * 360


def write_touchstone(path, hertz, through):
    """`through` is frequencies × ports: from port 1 to each of the others."""
    through, lines = np.reshape(through, (len(hertz), -1)), ["# Hz S RI R 50"]
    for frequency, row in zip(hertz, through, strict=True):
        matrix = np.zeros((len(row) + 1,) * 2, complex)
        matrix[1:, 0] = row
        rows = [matrix.T.ravel()] if len(row) == 1 else matrix
        texts = [" ".join(f"{z.real:.9g} {z.imag:.9g}" for z in each) for each in rows]
        lines.append(f"{frequency:.0f} " + "\n".join(texts))
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    Path(path).write_text("\n".join(lines) + "\n")


def worst_deg(rig, schedule):
    with Controller(rig) as array:
        return max(row.error_deg for row in array.run(schedule))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["readback", "power"])
@pytest.mark.parametrize("feed", ["parallel", "series"])
def test_three_frequencies_and_two_temperatures_serve_between_them(cli, feed, method):
    def keys(temperature_c):
        heat = {
            "kind": "thermal",
            "rise_c": temperature_c - 25,
            "gradient_c": (temperature_c - 25) / 5,
            "direction_deg": 90.0,
        }
        return {"feed.kind": feed, "sim.errors": [heat], "sim.shifter.hysteresis_deg": 0.0} | FINE

    hertz, started = [5.5e9, 5.8e9, 6.1e9], datetime.now(UTC).replace(microsecond=0)
    for temperature_c in (25.0, 60.0):
        with Controller(load_rig("bench-8", keys(temperature_c))) as array:
            more = {
                "frequencies_hz": hertz,
                "temperature_c": temperature_c,
                "add": temperature_c > 25,
            }
            assert (
                calibrate(
                    array, "c.json", method=method, average=1 + 3 * (method == "power"), **more
                ).frequencies_hz
                == hertz
            )
    schedule, used = (
        Schedule.of(AZIMUTHS, 0, frequency_hz=5.95e9),
        {"shifter.calibration": "c.json"},
    )
    before_deg = worst_deg(load_rig("bench-8", keys(41.0)), schedule)
    assert (
        worst_deg(load_rig("bench-8", keys(41.0) | used | {"shifter.temperature_c": 41}), schedule)
        < before_deg / 10
    )
    file = json.loads(Path("c.json").read_text())
    assert (len(file["points"]), datetime.fromisoformat(file["made_utc"]) >= started) == (5, True)


def test_outside_its_range_there_is_a_warning_and_with_no_temperature_a_refusal(cli):
    bench = "--rig", "bench-8", "--out", "c.json"
    assert cli("calibrate", *bench, "--frequencies", 5.7e9, 5.9e9, "--temperature", 20).status == 0
    assert "Give --temperature" in cli("calibrate", *bench, "--add").err
    assert (
        cli(
            "calibrate", *bench, "--frequencies", "5.7e9,5.9e9", "--temperature", 50, "--add"
        ).status
        == 0
    )

    def steer(*more):
        return cli("steer", 10, 0, "--rig", "bench-8", "--calibration", "c.json", *more)

    assert (steer().status, "--temperature" in steer().err) == (2, True)
    assert "Warning" not in steer("--temperature", 35, "--carrier", 5.85e9).err
    assert "covers 20 to 50 °C, and not 70 °C" in steer("--temperature", 70).err
    assert "covers 5.7e+09 to 5.9e+09 Hz" in steer("--temperature", 35, "--carrier", 6e9).err
    kept = Path("c.json").read_text()
    assert (
        cli("calibrate", *bench, "--add", "--temperature", 9, "--set", "shifter.bits=5").status == 2
    )
    assert Path("c.json").read_text() == kept


def test_the_frozen_file_with_several_points_still_means_the_same():
    keys = {"shifter__calibration": ROOT / "tests" / "samples" / "calibration-format-2-points.json"}
    rig = make_rig(4, 1, bits=4, shifter__temperature_c=30.0, **keys).at(9.5e9)
    delays_deg = rig.encoder.delays(np.full(4, 8, np.uint16)) * (360 / 2**32)
    # A quarter of the way to the warmer points, and halfway to the higher frequency.
    assert (delays_deg - delays_deg[0]) % 360 == pytest.approx([0, 180, 5, 0], abs=1e-3)
    assert np.diff(rig.encoder.delays(np.array([[0] * 4, [8] * 4], np.uint16))[:, 0]) * (
        360 / 2**32
    ) == pytest.approx(180 * 1.01)


@pytest.mark.parametrize(
    "columns",
    [
        {"element": range(8), "s21_deg": -OFFSETS_DEG, "s21_db": -20},
        {"element": range(8, 0, -1), "delay_deg": OFFSETS_DEG[::-1]},
        {"s21_rad": -np.radians(OFFSETS_DEG)},
        {"re": np.cos(np.radians(OFFSETS_DEG)), "im": -np.sin(np.radians(OFFSETS_DEG))},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_one_s21_for_each_element_removes_its_offset(cli, columns, switches):
    done = cli(
        "calibrate",
        "--rig",
        "bench-8",
        "--set",
        "shifter.bits=12",
        "--from",
        write_table("s.csv", **columns),
        "--out",
        "c.json",
    )
    assert (done.status, "predicted, not measured" in done.out, switches) == (0, True, [])
    assert left_deg(lambda codes: nominal_deg(codes) + OFFSETS_DEG) < 0.1


@pytest.mark.parametrize("feed", ["parallel", "series"])
@pytest.mark.parametrize(
    "codes", [[0, 1024, 2048, 3072], [0, *1 << np.arange(12)]], ids=["quarters", "bits"]
)
def test_a_few_codes_of_each_give_its_gain_too(feed, codes):
    def true_deg(codes):
        own = nominal_deg(codes) * (1 + np.linspace(-0.06, 0.05, 8))
        return (own.cumsum(axis=-1) if feed == "series" else own) + OFFSETS_DEG

    element, code = np.meshgrid(range(8), codes)
    write_table("s.csv", element=element, code=code, s21_deg=(180 - true_deg(code)) % 360 - 180)
    keys = FINE | {"feed.kind": feed}
    assert calibrate_from("s.csv", load_rig("bench-8", keys), "c.json").sense == "confirmed"
    assert left_deg(true_deg, keys=keys) < 0.12
    with pytest.raises(InputError, match="run backward"):
        calibrate_from("s.csv", load_rig("bench-8", keys | {"shifter.sense": "advance"}), "c.json")


@pytest.mark.parametrize("form", ["files", "folders", "ports", "table"])
def test_an_analysers_sweeps_serve_across_the_band(form):
    hertz = np.linspace(5e9, 6.5e9, 76)

    def s21(code, hertz=hertz):
        turns = np.outer(hertz, LINES_S + 2e-8) + (nominal_deg(code) + OFFSETS_DEG) / 360
        return 0.1 * np.exp(-2j * np.pi * turns)

    source = {"ports": "all.s9p", "table": "all.csv"}.get(form, "vna")
    for k in range(8):
        write_touchstone(f"vna/ch{k + 1}.s2p", hertz, s21(0)[:, k]) if form == "files" else None
        for code in (0, 1000, 3000) * (form == "folders"):
            write_touchstone(f"vna/el{k}/code_{code}.s2p", hertz, s21(code)[:, k])
    write_touchstone("all.s9p", hertz, s21(0))
    write_table(
        "all.csv",
        frequency_ghz=hertz[:, None] / 1e9,
        element=range(8),
        s21_deg=np.angle(s21(0), deg=True),
    )
    report = calibrate_from(
        source, load_rig("bench-8", FINE), "c.json", frequencies_hz=[5.51e9, 5.8e9, 6.1e9]
    )
    assert (report.method, report.dead, report.stuck) == ("file", [], [])
    for each in (5.6e9, 6e9):
        assert (
            left_deg(
                lambda codes, f=each: nominal_deg(codes) + OFFSETS_DEG + 360 * f * LINES_S,
                frequency_hz=each,
            )
            < 0.1
        )


def test_a_table_may_hold_every_frequency_and_temperature():
    warmth, hertz, element = np.meshgrid([20, 60], [5.6e9, 6e9], range(8), indexing="ij")

    def true_deg(warmth, hertz, element):
        return OFFSETS_DEG[element] + 360 * hertz * LINES_S[element] + warmth * element / 4

    write_table(
        "s.csv",
        temperature_c=warmth,
        frequency_hz=hertz,
        element=element,
        delay_deg=true_deg(warmth, hertz, element) % 360,
    )
    assert calibrate_from("s.csv", load_rig("bench-8", FINE), "c.json").temperatures_c == [20, 60]
    keys = FINE | {"shifter.temperature_c": 33}
    assert (
        left_deg(
            lambda codes: nominal_deg(codes) + true_deg(33, 5.7e9, np.arange(8)),
            keys=keys,
            frequency_hz=5.7e9,
        )
        < 0.1
    )


def test_a_dead_and_a_stuck_element_are_named_and_noise_is_refused():
    element, code = np.meshgrid(range(8), [0, 16, 32, 48])
    write_table(
        "s.csv",
        element=element,
        code=code,
        delay_deg=code * 5.625 * (element != 2),
        s21_db=-20 - 50 * (element == 5),
    )
    report = calibrate_from("s.csv", load_rig("bench-8"), "c.json")
    assert (report.stuck, report.dead) == ([(0, 2)], [(0, 5)])
    random = np.random.default_rng(0)
    write_touchstone(
        "noise.s9p", np.linspace(5e9, 6e9, 51), random.normal(0, 1e-4, (51, 16)).view(complex)
    )
    with pytest.raises(InputError, match="only noise"):
        calibrate_from("noise.s9p", load_rig("bench-8"), "c.json")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"element": range(8), "phase_deg": 0}, "sign is certain"),
        ({"element": range(7), "s21_deg": 0}, "no row for element 7"),
        ({"element": [*range(8), 3], "s21_deg": 0}, "line 10: element 3 comes twice"),
        ({"element": range(8), "s21_deg": 0, "code": 64}, "from 0 to 63"),
        ({"element": range(8), "s21_deg": 0, "frequency": 5.8}, "frequency_ghz"),
        ({"element": range(8), "s21_deg": 0, "temp": 25}, "temperature_c"),
    ],
)
def test_a_file_that_is_unclear_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        calibrate_from(write_table("s.csv", **columns), load_rig("bench-8"), "c.json")
    assert not Path("c.json").exists()


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize(
    "kind", [np.ndarray.tolist, list, np.array], ids=["floats", "scalars", "array"]
)
def test_a_phasers_lists_are_added_to_the_codes_as_its_scripts_add_them(kind, protocol):
    added_deg, factors = np.array([0, 6, 31, 3, 55, -62, 55, -40]) * 2.8125, np.linspace(0.75, 1, 8)
    Path("phase_cal_val.pkl").write_bytes(pickle.dumps(kind(added_deg), protocol))
    Path("gain_cal_val.pkl").write_bytes(pickle.dumps(kind(factors), protocol))
    calibrate_from("phase_cal_val.pkl", load_rig("phaser"), "c.json")
    planes = load_rig("phaser", {"shifter.calibration": "c.json"}).planes(0, 0)
    codes = planes["phase"].ravel().astype(int)
    assert ((codes - codes[0]) * 2.8125 % 360).tolist() == (added_deg % 360).tolist()
    assert planes["attenuator"].ravel().tolist() == np.rint(127 * factors).tolist()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps([Trap()] * 8),
        pickle.dumps({"a": 1}),
        pickle.dumps([0.0] * 7),
        b"\x80\x04]r\xff\xff\xff\x7f.",
        b"text",
    ],
    ids=["code", "dict", "short", "huge", "text"],
)
def test_a_pickles_code_is_never_run(data):
    Path("phase_cal_val.pkl").write_bytes(data)
    with pytest.raises(InputError, match=r"phase_cal_val\.pkl"):
        calibrate_from(".", load_rig("phaser"), "c.json")
    assert sorted(os.listdir()) == ["phase_cal_val.pkl"]


CHAIN_FAULTS = [
    *({"kind": "offset", "size_deg": 5.0}, {"kind": "gain", "fraction": 0.03}),
    *({"kind": "random", "size_deg": 20.0}, ramp(2, 45)),
]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ideal", "latching"])
@pytest.mark.parametrize(
    ("feed", "shape"),
    [("series", (1, 8)), ("series", (64, 1)), ("series", (8, 8)), ("hybrid", (6, 10))],
)
def test_power_calibrates_a_chain(feed, shape, model):
    keys = {"feed": feed, "bits": 10, "errors": CHAIN_FAULTS, "model": model}
    with Controller(make_rig(*shape, **keys, sim__readback="power")) as array:
        report = calibrate(array, "c.json", method="power")
    random = np.random.default_rng(0)
    schedule = Schedule.of(random.uniform(0, 360, 60), random.uniform(45, 89, 60))
    after_deg = worst_deg(make_rig(*shape, **keys, shifter__calibration="c.json"), schedule)
    assert after_deg < worst_deg(make_rig(*shape, **keys), schedule) / 20
    assert after_deg < report.after_deg + 1.5 * report.uncertainty_deg


def test_a_perfect_chain_keeps_its_codes_and_noise_is_refused():
    with Controller(rig := make_rig(1, 16, bits=8, feed="series")) as array:
        calibrate(array, "c.json", method="power")
        assert (
            make_rig(1, 16, bits=8, feed="series", shifter__calibration="c.json").codes(90, 50)
            == rig.codes(90, 50)
        ).all()
        with pytest.raises(LinkError, match="only noise"):
            calibrate(array, "c.json", method="power", meter=np.random.default_rng(0).normal)
