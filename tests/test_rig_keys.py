"""Every rig key has an effect: changing it alone changes something that a user can see."""

import ast
import json
import re
import time
from collections import namedtuple
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from controller import (
    Controller,
    InputError,
    LinkError,
    Schedule,
    calibrate,
    load_rig,
    measure_beams,
)
from controller.link.connect import connect
from controller.rig.complaints import known_keys
from controller.rig.loader import RigFile
from controller.tools.firmware import firmware_for
from tests.support.commands import ROOT
from tests.support.text_devices import Latching, on_pty

RIG = """
array = { nx = 4, ny = 3, frequency_hz = 1e10, spacing_wavelengths = 0.5 }
mount = { tilt_deg = 30 }
"""
AZ, EL = [-40, 25, 60, 5], [35, 70, 50, 20]


def outcome(keys):
    """A run's results, the bank as the run left it, and the probe."""
    with Controller(load_rig("rig.toml", keys)) as array:
        results = array.run(Schedule.of(AZ, EL, heading_deg=[0, 0, 90, 0]))
        if array.rig.faces:
            return results
        bank = array.read_back()
        parts = [bank.codes, bank.delays_deg, bank.amplitudes]
        return (
            results,
            [part if part is None else part.tolist() for part in parts],
            array.read_power(),
        )


def beams(keys):
    """For boards, whose skew varies by itself."""
    return [(row.error_deg, row.gain_loss_db) for row in outcome(keys)[0]]


def received(keys):
    with Controller(load_rig("rig.toml", keys)) as array:
        return array.steer(25, 70, tx_rx="rx")


def traffic(keys):
    """The lines of traffic for a beam and on closing, and how many of them hold a ramp."""
    lines = []
    with Controller(load_rig("rig.toml", keys), trace=lines.append) as array:
        array.steer(10, 50)
    return len(lines), sum("ramp" in line for line in lines)


def requests(keys):
    with Controller(load_rig("rig.toml", keys)) as array:
        array.run(Schedule.of(AZ * 5, EL * 5))
        return array.link_counts["requests"]


def safe_codes(keys):
    with Controller(load_rig("rig.toml", keys)) as array:
        array.park()
        return array.read_back().codes.tolist()


def waits(keys):
    asked = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "sleep", asked.append)
        outcome(keys)
    return asked.count(0.125)


def line_time(keys):
    with on_pty(Latching(), Path.cwd() / "port") as port:
        driver = connect(load_rig("rig.toml", keys), port, None, False)
        driver.close()
    return driver.beam_s


def board_line_time(keys):
    with on_pty(Latching(), Path.cwd() / "port"):
        link = connect(load_rig("rig.toml", keys), None)
        link.close()
    return link.links[0].beam_s


def conversation(keys):
    """What a text device hears, and what the controller makes of its replies."""
    device = Latching()
    with on_pty(device, Path.cwd() / "port") as port:
        try:
            with Controller(load_rig("rig.toml", keys), port) as array:
                verdict = array.steer(10, 50).evidence
        except LinkError as error:
            verdict = str(error)
    return device.heard, verdict


def refusal(keys):
    try:
        outcome(keys)
    except InputError as error:
        return str(error)
    return None


def link_name(keys):
    with (
        on_pty(Latching(), Path.cwd() / "port"),
        on_pty(Latching(), Path.cwd() / "other"),
        Controller(load_rig("rig.toml", keys)) as array,
    ):
        return array.link


def measured(keys):
    try:
        with Controller(load_rig("rig.toml", keys)) as array:
            return measure_beams(array)
    except LinkError as error:
        return str(error)


def firmware(keys):
    try:
        return firmware_for(load_rig("rig.toml", keys), None).files
    except InputError as error:
        return str(error)


# `given` are the keys that let it act. `path` is the key as --set takes it, if that differs.
Change = namedtuple("Change", "value given seen path", defaults=({}, outcome, None))
Covered = namedtuple("Covered", "file test")

FITTED = str(ROOT / "tests/samples/ferrite-format-1.json")
COSINE, SERIES = {"array.element": "cosine"}, {"feed.kind": "series"}
SECTOR = {"steering.keep_out": [{"az_deg": [50, 70]}]}
SAFE = {"safe.beam_deg": [0, 60]}
FACE = {"faces": [{"name": "a"}]}
OFF_FREQUENCY = {"verify.frequency_hz": 1.02e10}
WARM = {"sim.errors": [{"kind": "thermal", "rise_c": 20}]}
SHIFT = [*range(1, 12), 0]
LINE = {"array.nx": 1, "array.ny": 4, "link.recover_s": 0}
BOOT = {"ready": "READY", "boot_s": 2, "timeout_s": 0.2}
TEXT = LINE | {"link.text": BOOT | {"set": "P{channel} {code:02X}\n", "ok": "^OK"}}
WHOLE = LINE | {"link.text": BOOT | {"set_all": "A {phases_scaled:.0f}\n", "ok": "^OK"}}
ASKED = TEXT | {
    "link.text.commit": "LATCH\n",
    "link.text.query": "GET\n",
    "link.text.answer": r"^(?P<codes>[\dA-F ]+)\nOK",
}
BOARD = TEXT | {"boards.0.rows": [0, 0]}
PAIR = {"array.nx": 2, "array.ny": 1}
EMBEDDED = PAIR | {"array.element_patterns": "embedded.csv"}
LEVELS = {"array.taper": "hamming", "attenuator": {"bits": 6, "step_db": 0.5}}
LINES = {"subarrays": {"size": 2, "delay_bits": 6, "delay_step_s": 1e-11}}
NULL = {"steering.nulls": [{"az_deg": 180, "el_deg": 50}]}
FAULTS, PORTS = "controller/link/test_faults.py", "controller/link/test_ports.py"
SPOILED = Covered(FAULTS, "test_a_spoiled_wire_gives_each_beam_once_and_no_answer_one_behind")
DEAF = Covered(FAULTS, "test_a_board_that_is_deaf_prints_a_banner_and_loses_its_codes")
CURVE = Covered(PORTS, "test_curve_admits_only_the_allowed_clients")

PROBE = {"bench.probe_deg": [0, 50]}
MEASURE, CHIPS = "bench/test_measure.py", "bench/test_adar1000.py"
METER = Covered(MEASURE, "test_an_instrument_in_watts_is_set_up_from_the_rig")
PARTS = LINE | LEVELS | LINES
WORD = {"fields": [{"of": "code", "bits": 6}, {"of": "address", "bits": 2}], "latch": "addressed"}
WORD_CHANGES = {
    "part": ("part", "pe43711"),
    "latch": ("", {"fields": WORD["fields"][:1], "latch": "own"}),
    "addresses": ("addresses", [3, 2, 1, 0]),
    "pins": ("pins", [2]),
    "fields.of": ("fields.0.of", "one"),
    "fields.bits": ("fields.1.bits", 3),
    "fields.first": ("fields.0.first", 1),
    "fields.order": ("fields.0.order", "lsb"),
    "fields.inverted": ("fields.0.inverted", True),
}

KEYS = {
    **{
        f"firmware.{part}.{key}": Change(
            value,
            PARTS | {f"firmware.{part}": WORD},
            firmware,
            f"firmware.{part}.{path}".strip("."),
        )
        for part in ("shifter", "attenuator", "delay")
        for key, (path, value) in WORD_CHANGES.items()
    },
    "firmware.switch_us": Change(20, seen=firmware),
    "bench.probe_deg": Change([10, 50], PROBE, measured),
    "bench.positioner": Change("sim", PROBE, measured),
    "bench.noise_db": Change(0.3, PROBE, measured),
    **dict.fromkeys(("bench.query", "bench.unit", "bench.setup", "bench.tune"), METER),
    **dict.fromkeys(("bench.instrument", "bench.timeout_s"), Covered(MEASURE, "room")),
    "bench.tolerance_deg": Covered(
        MEASURE, "test_a_positioner_that_stops_short_is_taken_at_its_word"
    ),
    "sim.probe.floor_db": Change(-20),
    "sim.turntable.offset_deg": Change(3),
    "sim.turntable.speed_deg_per_s": Covered(MEASURE, "test_a_slow_turntable_is_waited_for"),
    "shifter.temperature_c": Covered(
        "bench/test_calibration.py", "test_a_table_may_hold_every_frequency_and_temperature"
    ),
    "link.adar1000.mode": Covered(CHIPS, "test_it_touches_no_bias_and_enables_no_transmitter"),
    "link.adar1000.chips": Covered(CHIPS, "test_a_channel_map_is_data"),
    "format": Change(2, seen=refusal),
    "array.nx": Change(5),
    "array.ny": Change(5),
    "array.frequency_hz": Change(1.1e10, {"array.spacing_m": 0.015}),
    "array.spacing_wavelengths": Change(0.45),
    "array.spacing_m": Change(0.014, {"array.spacing_m": 0.015}),
    "array.taper": Change("chebyshev"),
    "array.sidelobe_db": Change(20, {"array.taper": "chebyshev"}),
    "array.element": Change("cosine"),
    "array.element_columns": Change("-,theta_deg,field", {"array.element": "cut.csv"}),
    "array.element_select": Change("phi=90", {"array.element": "cuts.csv"}),
    "array.element_q": Change(2, COSINE),
    "array.element_height_wavelengths": Change(0.25, {"array.element": "dipole"}),
    "array.element_span_deg": Change([15, 60], {"array.ny": 1, "array.element": "csc2"}),
    "array.element_window_deg": Change(20, {"array.element": "window"}),
    "array.lattice": Change("triangular"),
    "array.outline": Change("round", {"array.ny": 4}),
    "array.positions": Change("places.csv"),
    "array.positions_columns": Change("y_m,x_m", {"array.positions": "places.csv"}),
    "array.positions_select": Change(
        "b", {"array.positions": "both.json", "array.positions_select": "a"}
    ),
    "array.element_patterns": Change("embedded.csv", PAIR),
    "array.element_patterns_columns": Change("re=-,other=re", EMBEDDED),
    "array.element_patterns_select": Change("a", EMBEDDED, refusal),
    "array.element_patterns_normal": Change("-z", EMBEDDED, refusal),
    "shifter.delay_step_s": Change(5e-12),
    "attenuator.bits": Change(2, LEVELS),
    "attenuator.step_db": Change(3, LEVELS),
    "attenuator.law": Change({"bits": 6, "law": "linear"}, LEVELS, path="attenuator"),
    "attenuator.table": Change("levels.csv", LEVELS),
    "attenuator.table_columns": Change(
        "code,loss_db,s21_deg", LEVELS | {"attenuator.table": "levels.csv"}
    ),
    "attenuator.table_select": Change(
        "b", LEVELS | {"attenuator.table": "both.json", "attenuator.table_select": "a"}
    ),
    "subarrays.size": Change(1, LINES),
    "subarrays.delay_bits": Change(1, LINES),
    "subarrays.delay_step_s": Change(3e-11, LINES),
    "steering.nulls.az_deg": Change(190, NULL, path="steering.nulls.0.az_deg"),
    "steering.nulls.el_deg": Change(45, NULL, path="steering.nulls.0.el_deg"),
    "verify.max_null_db": Change(-110, NULL),
    "boards.link": Change("other", BOARD | {"boards.0.link": "port"}, link_name, "boards.0.link"),
    "boards.rows": Change([0, 1], {"boards.0.rows": [0, 3]}, refusal, "boards.0.rows"),
    "boards.columns": Change([0, 1], {"boards.0.rows": [0, 3]}, refusal, "boards.0.columns"),
    "boards.elements": Change([0], {"boards.0.elements": SHIFT}, refusal, "boards.0.elements"),
    "boards.baud": Change(
        9600, BOARD | {"boards.0.link": "port"}, board_line_time, "boards.0.baud"
    ),
    "link.text.set_delay": Change(
        "E{channel} {code}\n",
        TEXT | LINES | {"link.text.set_delay": "D{channel} {code}\n"},
        conversation,
    ),
    "mount.tilt_deg": Change(40),
    "mount.facing_deg": Change(10),
    "mount.roll_deg": Change(10),
    "feed.kind": Change("series"),
    "feed.line_wavelengths": Change(3, SERIES | OFF_FREQUENCY),
    "shifter.bits": Change(4),
    "shifter.sense": Change("advance"),
    "shifter.table": Change("states.csv"),
    "shifter.table_columns": Change("code,s21_deg", {"shifter.table": "states.csv"}),
    "shifter.table_select": Change(
        "b", {"shifter.table": "both.json", "shifter.table_select": "a"}
    ),
    "shifter.calibration": Change("bank.json"),
    "shifter.approach": Change("below"),
    "shifter.model": Change(FITTED, {"shifter.temperature_c": 30}),
    "shifter.reciprocal": Change(False, seen=received),
    "shifter.switch_s": Change(0.5),
    "steering.rounding": Change("dither"),
    "steering.closed_loop": Change(True, WARM),
    "steering.element_correction": Change(True, COSINE),
    "steering.max_scan_deg": Change(20),
    "steering.min_el_deg": Change(30),
    "steering.dwell_s": Change(0.5),
    "steering.keep_out.az_deg": Change([0, 10], SECTOR, path="steering.keep_out.0.az_deg"),
    "steering.keep_out.el_deg": Change([0, 10], SECTOR, path="steering.keep_out.0.el_deg"),
    "steering.keep_out.frame": Change("platform", SECTOR, path="steering.keep_out.0.frame"),
    "verify.phase_tolerance_deg": Change(2),
    "verify.frequency_hz": Change(1.02e10),
    "verify.readback_every": Change(2),
    "verify.max_error_deg": Change(0.1),
    "verify.max_error_beamwidths": Change(0.001),
    "verify.max_sidelobe_db": Change(-20),
    "verify.max_element_loss_db": Change(0.1, COSINE),
    "verify.phase_noise_deg": Change(1),
    "verify.average": Change(4, {"sim.readback_noise_deg": 1}),
    "verify.max_gain_loss_db": Change(0, {"shifter.bits": 12}),
    "link.url": Change("other", TEXT | {"link.url": "port"}, link_name),
    "link.baud": Change(9600, TEXT, line_time),
    "link.framing": Change("8N2", TEXT, line_time),
    "link.blocks": Change(False, seen=requests),
    "link.ramp": Change(False, {"sim.wire.baud": 1_000_000}, traffic),
    "link.settle_s": Change(0.125, seen=waits),
    "link.recover_s": Covered(
        FAULTS, "test_beams_sent_while_the_bank_is_down_do_not_fire_when_it_returns"
    ),
    "link.curve_keys": CURVE,
    "link.curve_server": CURVE,
    "link.insecure": Covered(PORTS, "test_beyond_loopback_needs_an_explicit_choice"),
    "link.text.set": Change("P{channel} {code:03X}\n", TEXT, conversation),
    "link.text.set_all": Change("B {codes}\n", WHOLE, conversation),
    "link.text.separator": Change(";", WHOLE, conversation),
    "link.text.phase_scale": Change(10, WHOLE, conversation),
    "link.text.first_channel": Change(1, TEXT, conversation),
    "link.text.commit": Change("LATCH\n", TEXT, conversation),
    "link.text.setup": Change(["INIT\n"], TEXT, conversation),
    "link.text.ok": Change("^DONE", TEXT, conversation),
    "link.text.error": Change("^OK", TEXT, conversation),
    "link.text.echo": Change(True, TEXT, conversation),
    "link.text.prompt": Change(">", TEXT, conversation),
    "link.text.query": Change("ASK\n", ASKED, conversation),
    "link.text.answer": Change(r"^=(?P<codes>.+)", ASKED, conversation),
    "link.text.error_query": Change("ERR?\n", TEXT, conversation),
    "link.text.ready": Change("^OK", TEXT | {"link.text.boot_s": 0.3}, conversation),
    "link.text.boot_s": Change(0, TEXT, lambda keys: slow_device(keys, boot_s=0.6)),
    "link.text.timeout_s": Change(2, TEXT, lambda keys: slow_device(keys, reply_s=0.6)),
    "wiring.channels": Change(SHIFT, {"sim.wiring": list(range(12))}),
    "safe.beam_deg": Change([30, 40], SAFE, safe_codes),
    "safe.on_exit": Change(False, SAFE, traffic),
    "safe.watchdog_s": Covered(
        FAULTS, "test_a_dead_controller_trips_the_watchdog_and_does_not_lock_the_bank"
    ),
    "faces.name": Change("b", FACE, path="faces.0.name"),
    "faces.tilt_deg": Change(40, FACE, path="faces.0.tilt_deg"),
    "faces.facing_deg": Change(10, FACE, path="faces.0.facing_deg"),
    "faces.roll_deg": Change(10, FACE, path="faces.0.roll_deg"),
    "faces.link": Change(
        "other", TEXT | FACE | {"faces.0.link": "port"}, link_name, "faces.0.link"
    ),
    "faces.calibration": Change("bank.json", FACE, path="faces.0.calibration"),
    "faces.overrides": Change({"shifter.bits": 4}, FACE, path="faces.0.overrides"),
    "sim.seed": Change(1),
    "sim.readback": Change("codes"),
    "sim.readback_noise_deg": Change(1),
    "sim.max_frame": Change(64, {"array.nx": 16, "array.ny": 16}, traffic),
    "sim.probe.direction_deg": Change([20, 40]),
    "sim.probe.noise_db": Change(1),
    "sim.wiring": Change(SHIFT),
    **{f"sim.wire.{fault}_rate": SPOILED for fault in ("lose", "double", "late", "noise")},
    "sim.wire.flip_rate": Covered(FAULTS, "test_one_byte_in_a_thousand_spoiled_changes_no_result"),
    "sim.wire.late_s": SPOILED,
    "sim.wire.baud": Covered(FAULTS, "test_a_baud_rate_is_enforced_on_a_pty"),
    "sim.wire.reboot_after": DEAF,
    "sim.wire.boot_s": DEAF,
}


def slow_device(keys, boot_s=0.05, reply_s=0.0):
    """Whether a beam gets through to a device that is slow to start, or to give its first reply."""
    device = Latching({1: lambda device, command: time.sleep(reply_s) or device.reply(command)})
    device.boot_s = boot_s
    with on_pty(device, Path.cwd() / "port") as port:
        try:
            with Controller(load_rig("rig.toml", keys), port) as array:
                array.steer(10, 50)
        except LinkError:
            return False
    return True


FERRITE = {
    "span_spread": 0.05,
    "spans": [1.1] * 12,
    "loss_ripple_db": 1,
    "loss_spread_db": 1,
    "switch_s": 0.002,
    "dispersion": 5,
    "saturation_deg": 400,
    "hysteresis_deg": 30,
}
MODELS = {
    "latching": FERRITE | {"span_per_c": 0.01, "model": "ideal"},
    "reggia-spencer": FERRITE | {"deg_per_c": 2, "model": "ideal"},
    "ideal": {"switch_s": 0.002, "model": "latching"},
}
for model, changes in MODELS.items():
    given = {"sim.shifter.model": model} | WARM | OFF_FREQUENCY
    for name, value in changes.items():
        KEYS[f"sim.shifter.{model}.{name}"] = Change(value, given, path=f"sim.shifter.{name}")
OWN = {"sim.shifter.model": "fitted", "shifter.model": FITTED, "shifter.temperature_c": 30}
for name, value in {
    "temperature_c": 50,
    "span_spread": 0.05,
    "spans": [1.1] * 12,
    "offset_spread_deg": 5,
    "switch_s": 0.002,
    "model": "ideal",
    "file": "ferrite.json",
}.items():
    KEYS[f"sim.shifter.fitted.{name}"] = Change(value, OWN, path=f"sim.shifter.{name}")
for model in (*MODELS, "fitted", "measured"):
    given = OWN if model == "fitted" else {"sim.shifter.model": model}
    given = given | {"sim.shifter.table": "band.csv"} if model == "measured" else given
    KEYS[f"sim.shifter.{model}.reciprocal"] = Change(
        model == "latching", given, received, "sim.shifter.reciprocal"
    )
MEASURED = {"sim.shifter.model": "measured", "shifter.table": "states.csv"}
for name, value, seen in [
    ("model", "ideal", outcome),
    ("table", "other.csv", outcome),
    ("switch_s", 0.1, refusal),
]:
    KEYS[f"sim.shifter.measured.{name}"] = Change(value, MEASURED, seen, f"sim.shifter.{name}")
for name, first, second in [("columns", "code,delay_deg", "code,s21_deg"), ("select", "a", "b")]:
    path = f"sim.shifter.table_{name}"
    given = MEASURED | {"sim.shifter.table": "both.json" if name == "select" else "other.csv"}
    KEYS[f"sim.shifter.measured.table_{name}"] = Change(second, given | {path: first}, path=path)

# Each key of each kind, with a first value and a second.
ERRORS = {
    "offset": {"size_deg": (5, 9)},
    "gain": {"fraction": (0.05, 0.1)},
    "bit": {"bit": (1, 2), "size_deg": (5, 9)},
    "sense": {},
    "random": {"size_deg": (5, 9)},
    "drift": {"rate_deg_per_s": (1000, 3000)},
    "thermal": {
        "rise_c": (10, 20),
        "gradient_c": (10, 20),
        "direction_deg": (0, 90),
        "time_constant_s": (0, 0.01),
    },
    "stuck": {"elements": ([[0, 0]], [[1, 2]]), "code": (9, 30)},
    "dead": {"elements": ([[0, 0]], [[1, 2]])},
    "level": {"size_db": (1, 2)},
    "attenuator-gain": {"fraction": (0.1, 0.2)},
    "attenuator-phase": {"deg_per_db": (1, 2)},
    "attenuator-stuck": {"elements": ([[0, 0]], [[1, 2]]), "code": (9, 30)},
    "ramp": {"size_deg": (5, 9), "direction_deg": (0, 90)},
    "quadratic": {"size_deg": (5, 9)},
    "periodic": {"size_deg": (5, 9), "period_elements": (3, 5), "direction_deg": (0, 90)},
}
for kind, pairs in ERRORS.items():
    error = {"kind": kind} | {name: first for name, (first, _) in pairs.items()}
    needs = LEVELS if kind.startswith("attenuator") else {}
    given = needs | {"sim.errors": [error]}
    seconds = {name: second for name, (_, second) in pairs.items()}
    for name, value in (seconds | {"from_s": 0.0025, "until_s": 0.0015}).items():
        KEYS[f"sim.errors.{kind}.{name}"] = Change(value, given, path=f"sim.errors.0.{name}")
    halves = {"boards": [{"rows": [0, 1]}, {"rows": [2, 3]}]}
    board = 0 if "elements" not in error else 1
    KEYS[f"sim.errors.{kind}.board"] = Change(board, given | halves, beams, "sim.errors.0.board")
    KEYS[f"sim.errors.{kind}.kind"] = Change([error], needs, path="sim.errors")
for kind, unit in (("random", "deg"), ("level", "db")):
    given = {"sim.errors": [{"kind": kind, f"size_{unit}": 1}]}
    KEYS[f"sim.errors.{kind}.values_{unit}"] = Change(
        SHIFT, given, path=f"sim.errors.0.values_{unit}"
    )

KNOWN = {".".join(key) for key in known_keys(RigFile)}
# A board's own command set is a [link.text] table.
KNOWN = {key for key in KNOWN if not key.startswith("boards.text")}
LEAVES = sorted(key for key in KNOWN if not any(other.startswith(f"{key}.") for other in KNOWN))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    (folder / "rig.toml").write_text(RIG)
    (folder / "states.csv").write_text("code,delay_deg\n0,10\n1,190\n2,95\n3,285\n")
    (folder / "other.csv").write_text("code,delay_deg\n0,0\n1,170\n2,99\n3,260\n")
    rows = (f"{k},{hertz},{k * 5.625}\n" for hertz in (1e10, 1.1e10) for k in range(64))
    (folder / "band.csv").write_text("code,frequency_hz,delay_deg\n" + "".join(rows))
    model = json.loads(Path(FITTED).read_text())
    (folder / "ferrite.json").write_text(json.dumps(model | {"span_spread": 0.05}))
    both = {
        name: {
            "code": [0, 1, 2],
            "delay_deg": [0, 120, last],
            "loss_db": [0, 0, last / 20],
            "x_m": [0, 0.01, last / 1e4],
            "y_m": [0, 0.01, 0],
        }
        for name, last in (("a", 240), ("b", 200))
    }
    (folder / "both.json").write_text(json.dumps(both))
    (folder / "places.csv").write_text("x_m,y_m\n0,0\n0.015,0\n0,0.02\n")
    (folder / "levels.csv").write_text("code,loss_db,delay_deg\n0,0,0\n1,10,20\n2,20,40\n")
    rows = [
        (k, t, (wave := np.exp(1j * k * np.pi * np.sin(np.radians(t)))).real, wave.imag)
        for k in (0, 1)
        for t in range(-80, 81, 10)
    ]
    (folder / "embedded.csv").write_text(
        "element,theta_deg,phi_deg,re,im,other\n"
        + "".join(f"{k},{t},0,{re_},{im},{re_ * 0.7}\n" for k, t, re_, im in rows)
    )
    angles = range(0, 91, 10)
    (folder / "cut.csv").write_text(
        "gain_db,theta_deg,x\n" + "".join(f"0,{t},{100 - t}\n" for t in angles)
    )
    cuts = "".join(f"{phi},{t},{-t * phi / 900}\n" for phi in (0, 90) for t in angles)
    (folder / "cuts.csv").write_text("phi,theta,gain_db\n" + cuts)
    spread = {"sim.errors": [{"kind": "random", "size_deg": 20}]}
    with Controller(load_rig(folder / "rig.toml", spread)) as array:
        calibrate(array, folder / "bank.json")
    return folder


def test_the_table_has_no_key_that_a_rig_lacks():
    assert set(KEYS) <= set(LEAVES)


@pytest.mark.parametrize("key", LEAVES)
def test_a_key_has_an_effect(key, folder):
    assert key in KEYS, f"add {key} to KEYS, with a change that shows its effect"
    entry = KEYS[key]
    if isinstance(entry, Covered):
        tests = ast.parse((ROOT / "tests" / entry.file).read_text()).body
        (test,) = (node for node in tests if getattr(node, "name", None) == entry.test)
        option = key.split(".")[-1].removesuffix("_s" if key == "safe.watchdog_s" else " ")
        assert re.search(option.replace("_", "[_-]"), ast.unparse(test))
        return
    with chdir(folder):
        before = entry.seen(entry.given)
        assert entry.seen(entry.given) == before, "what is seen varies by itself"
        assert entry.seen(entry.given | {entry.path or key: entry.value}) != before
