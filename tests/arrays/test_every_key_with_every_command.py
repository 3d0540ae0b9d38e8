"""Random rigs that mix all kinds of key. Each command works on one, or refuses it in words."""

import os
import random
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, load_rig
from tests.support.arrays import LIGHT, lattice, scattered, write_positions, write_rig
from tests.support.commands import read_rows

RIGS = int(os.environ.get("BEAMSTEER_RIGS", "8"))
RIG = ("--rig", "rig.toml")
ERRORS = [
    {"kind": "random", "size_deg": 3},
    {"kind": "ramp", "size_deg": 1, "direction_deg": 40},
    {"kind": "quadratic", "size_deg": 5},
    {"kind": "gain", "fraction": 0.01},
    {"kind": "level", "size_db": 0.3},
    {"kind": "dead", "elements": [1]},
    {"kind": "stuck", "elements": [2]},
]


def write_table(path, header, rows):
    Path(path).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def write_patterns(positions):
    theta, phi = (each.ravel() for each in np.meshgrid(range(0, 91, 15), range(0, 360, 30)))
    down, around = np.radians([theta, phi])
    units = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)])
    rows = []
    for k, place in enumerate(positions):
        field = np.exp(2j * np.pi * place @ units) * (0.2 + units[2])
        field *= 1 + 0.05j * np.cos(k) * units[0]
        rows += zip([k] * len(field), theta, phi, field.real, field.imag, strict=True)
    return write_table("patterns.csv", "element,theta_deg,phi_deg,re,im", rows)


def draw_array(draw):
    """Its keys, and its elements' places."""
    kind = draw.choice(["grid", "line", "triangular", "round", "flat", "raised"])
    if kind in ("flat", "raised"):
        places = scattered(24, draw.randrange(99), 0.3 * (kind == "raised"))
        return {"positions": write_positions(places, subarray=np.arange(24) // 6)}, places
    nx, ny = draw.choice([(1, 12), (12, 1)]) if kind == "line" else (6, 4)
    triangular = kind == "triangular" or (kind == "round" and draw.random() < 0.5)
    keys = {"nx": nx, "ny": ny, "lattice": "triangular" if triangular else "rectangular"}
    keys["outline"] = "round" if kind == "round" else "full"
    return keys, lattice(nx, ny, triangular=triangular, round_=kind == "round")


def draw_rig(draw):
    array, places = draw_array(draw)
    count, bits = len(places), draw.choice([1, 3, 6, 6, 6, 10])
    reversed_ = list(range(count))[::-1]
    halves = [{"elements": list(range(count))[k::2]} for k in (0, 1)]
    states = [(k, 350 * k / 2**bits + k % 3, k % 4 / 10) for k in range(2**bits)]
    levels = [(k, k * 0.9, k * 0.4) for k in range(16)]
    choices = {
        "array.taper": ["taylor", "hamming", "hann", [1 + k % 2 / 5 for k in range(count)]],
        "array.element": ["cosine", "dipole", "window"],
        "array.element_patterns": [write_patterns(places)],
        "mount.tilt_deg": [10],
        "feed.kind": ["series", "hybrid"],
        "shifter.sense": ["advance"],
        "shifter.table": [write_table("states.csv", "code,delay_deg,loss_db", states)],
        "shifter.approach": ["below"],
        "shifter.delay_step_s": [4 / 2**bits / LIGHT],
        "attenuator": [
            {"bits": 5, "step_db": 0.5},
            {"bits": 6, "law": "linear"},
            {"bits": 4, "table": write_table("levels.csv", "code,loss_db,delay_deg", levels)},
        ],
        "subarrays": [
            {"delay_bits": 5, "delay_step_s": 4e-10} | ({"size": 2} if "nx" in array else {})
        ],
        "steering.rounding": ["pointing", "dither"],
        "steering.closed_loop": [True],
        "steering.element_correction": [True],
        "steering.nulls": [[{"az_deg": 200, "el_deg": 35}]],
        "steering.max_scan_deg": [28],
        "verify.max_error_deg": [2],
        "verify.max_error_beamwidths": [0.1],
        "verify.max_sidelobe_db": [-8],
        "verify.max_null_db": [-20],
        "verify.phase_noise_deg": [0.1],
        "verify.average": [2],
        "verify.readback_every": [2],
        "verify.frequency_hz": [1.01 * LIGHT],
        "link.blocks": [False],
        "wiring.channels": [reversed_],
        "safe.beam_deg": [[0, 85]],
        "boards": [halves, [{"elements": reversed_}]],
        "sim.readback": ["power", "codes", "none"],
        "sim.errors": [draw.sample(ERRORS, 2) for _ in range(3)],
        "sim.shifter": [{"model": "latching"}, {"model": "measured"}],
    }
    tables = {"array": array, "shifter": {"bits": bits}}
    for key, values in choices.items():
        table, _, name = key.partition(".")
        if draw.random() < (0.45 if key in ("attenuator", "steering.nulls") else 0.2):
            value = draw.choice(values)
            tables[table] = tables.get(table, {}) | {name: value} if name else value
    return write_rig(**tables)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(RIGS))
def test_every_command_works_or_gives_its_reason(cli, seed):
    draw, rig = random.Random(seed), None
    while rig is None:
        try:
            rig = load_rig(draw_rig(draw))
        except InputError as refusal:
            assert ".toml" in str(refusal) or ".csv" in str(refusal)  # noqa: PT017
    hertz = [LIGHT, LIGHT * draw.choice([1, 1.03]), LIGHT, LIGHT]
    dwells = zip([10, 40, 330, 20], [80, 70, 65, 50], [0, 5, 0, 9], hertz, strict=True)
    scan = write_table("scan.csv", "az_deg,el_deg,heading_deg,frequency_hz", dwells)

    def ran(*arguments):
        done = cli(*arguments)
        assert done.status < 2 or "Error: " in done.err, (arguments, done)
        return done

    played = ran("run", scan, *RIG, "--json", "--record", "run.db")
    if played.status < 2:
        assert ran("report", "run.db", "--out", "run.html").status == 0
        tables, rows = rig.document, played.json["results"]
        perfect = tables["sim"].keys() <= {"shifter", "readback"} and (
            tables["sim"]["shifter"]["model"] == ("measured" if rig.table else "ideal")
        )
        for row in rows if perfect and rig.encoder.bits > 1 else ():
            if row["error_deg"] is not None:
                assert row["error_deg"] == pytest.approx(row["predicted_deg"], abs=0.01)
    for suffix in ("npz", "csv", "h"):
        ran("plan", scan, *RIG, "--skip-unreachable", "--out", f"plan.{suffix}")
    for method in ("readback", "power"):
        if not ran("calibrate", *RIG, "--method", method, "--out", "bank.json").status:
            assert ran("steer", 10, 80, *RIG, "--calibration", "bank.json").status < 3
    for how in ([], ["--codes", "--carrier", 1.02 * LIGHT], ["--link", "sim"]):
        ran("pattern", 10, 80, *RIG, "--size", 32, "--out", "beam.npz", *how)
    ran("pattern", "--raw", 1, *RIG, "--size", 32, "--out", "beam.png")
    for how in ([], ["--positioner", "sim"]):
        more = "--probe", 10, 70, "--readings", "cut.csv", "--record", "cut.db", "--overwrite"
        if (first := ran("measure", *RIG, *how, *more)).status < 2:
            assert ran("report", "cut.db", "--out", "cut.html").status == 0
            assert ran("verify", "cut.csv", *RIG).status == first.status or not read_rows("cut.csv")
    ran("firmware", *RIG, "--out", "firmware")
    assert ran("design", *RIG, "--json").status == 0
    ran("design", scan, *RIG, "--budget")
    ran("schedule", "search", *RIG, "--az", 0, 40, "--el", 60, 80, "--out", "search.csv")
    ran("sweep", scan, *RIG, "--seeds", 1, "--workers", 1, "--out", "study.csv")
    ran("codes", 1, *RIG)
    ran("walk", 1, *RIG, "--step", 200)
