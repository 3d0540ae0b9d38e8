"""`measure`, with a turntable and with a fixed horn, and with what goes wrong on a bench."""

import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.measuring import BANKS, figures
from controller import Controller, InputError, Schedule, load_rig, measure_beams, read_record
from controller.tools.bench import positioner
from hwsim import running_bank
from tests.support.banks import wait_for
from tests.support.bench import answering, upright_db
from tests.support.boards import require_tool
from tests.support.commands import read_rows, start

RAMP = [{"kind": "ramp", "size_deg": 0.6, "direction_deg": 90.0}]
IDEAL = {"sim.shifter.model": "ideal", "shifter.bits": 12, "bench.probe_deg": [0, 0]}
TURNED = IDEAL | {"bench.positioner": "sim"}
BENCH = "--rig", "bench-8", "--probe", 0, 0
SAFE = "--safe-beam", 30, 0


def measured(keys, schedule=None, **options):
    with Controller(load_rig("bench-8", keys)) as array:
        return measure_beams(array, schedule, **options)


@pytest.mark.slow
@pytest.mark.parametrize("turned", [True, False], ids=["turntable", "horn"])
@pytest.mark.parametrize("bank", list(BANKS)[:2])
def test_hidden_errors_are_found_with_few_readings_and_an_honest_uncertainty(bank, turned):
    worst_deg, _, within, ratio, readings = figures(BANKS[bank], turned, 200)
    assert worst_deg < 0.1
    assert (within >= 0.9, ratio <= 3, readings <= 40) == (True, True, True)


@pytest.mark.parametrize("facing_deg", [0, 200])
def test_the_positioners_angle_adds_to_the_facing(facing_deg):
    keys = TURNED | {"mount.facing_deg": facing_deg, "bench.probe_deg": [facing_deg + 15, 0]}
    targets = facing_deg + np.array([-40, 0, 25])
    rows = measured(keys | {"sim.errors": RAMP}, Schedule.of(targets, 0))
    sines = np.sin(np.radians(targets - facing_deg)) - 0.6 / 180
    expected = (facing_deg + np.degrees(np.arcsin(sines))) % 360
    assert [row.beam_az_deg for row in rows] == pytest.approx(expected, abs=0.05)
    assert {(row.status, row.evidence, row.flags) for row in rows} == {
        ("pass", "far-field", "simulated")
    }


def test_a_horn_measures_both_planes_and_a_turntable_only_one():
    keys = IDEAL | {"array.nx": 8, "sim.errors": [RAMP[0] | {"direction_deg": 0.0}]}
    (row,) = measured(keys)
    assert (row.status, row.beam_el_deg) == ("pass", pytest.approx(-0.6 / np.pi, abs=0.03))
    (row,) = measured(keys | TURNED)
    assert (row.status, row.beam_el_deg, "one-plane" in row.flags) == ("unverified", None, True)


@pytest.mark.parametrize("keys", [IDEAL, TURNED], ids=["horn", "turntable"])
def test_a_mirrored_beam_is_found_far_from_its_target(keys):
    reverse = {"sim.wiring": list(range(7, -1, -1)), "bench.probe_deg": [25, 0]}
    (row,) = measured(keys | reverse)
    assert (row.status, "mirrored" in row.flags) == ("fail", True)
    assert row.beam_az_deg == pytest.approx(335, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [IDEAL, TURNED], ids=["horn", "turntable"])
def test_noise_or_a_stuck_meter_is_never_a_pass(keys):
    for seed in range(25):
        assert measured(keys | {"sim.probe.floor_db": 20.0, "sim.seed": seed})[0].status != "pass"
    (row,) = measured(keys, meter=lambda: -60.0)
    assert (row.status, "no-signal" in row.flags) == ("unverified", True)


def test_a_null_is_read_where_it_lies_and_the_lobes_all_over():
    null = {"steering.nulls": [{"az_deg": -22, "el_deg": 0}], "verify.max_null_db": -40}
    (row,) = measured(TURNED | null | {"verify.max_sidelobe_db": -6})
    assert (row.status, row.null_db < -50) == ("pass", True)
    (row,) = measured(TURNED | null | {"sim.errors": [{"kind": "random", "size_deg": 10.0}]})
    assert "null" in row.flags.split()
    assert "null-unseen" in measured(IDEAL | null)[0].flags


@pytest.mark.slow
def test_a_slow_turntable_is_waited_for():
    (row,) = measured(TURNED | {"sim.turntable": {"speed_deg_per_s": 300.0, "offset_deg": 1.0}})
    assert (row.status, row.beam_az_deg) == ("fail", pytest.approx(1.0, abs=0.04))


@pytest.mark.slow
def test_hamlibs_rotctld_is_the_positioner(cli):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [
        require_tool("rotctld", "libhamlib-utils"),
        "-m",
        "1",
        "-T",
        "127.0.0.1",
        "-t",
        str(port),
    ]
    narrow = (
        "--set",
        "array.ny=128",
        "--set",
        "shifter.bits=12",
        "--set",
        "sim.errors=[{kind='ramp',size_deg=0.3,direction_deg=90}]",
    )
    with subprocess.Popen(command) as rotctld:
        try:
            wait_for(lambda: _listens(port))
            done = cli("measure", *BENCH, "--positioner", f"127.0.0.1:{port}", *narrow, "--json")
        finally:
            rotctld.terminate()
    (row,) = done.json["results"]
    assert (done.status, row["beam_az_deg"]) == (0, pytest.approx(360 - 0.3 / np.pi, abs=0.01))


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Room:
    """A meter and a minimal positioner, which know the bank only by its aperture."""

    def __init__(self, bank):
        self.bank, self.turn_deg, self.heard = bank, 0.0, []
        self.spoil = {"meter": lambda reply: reply, "positioner": lambda reply: reply}

    def meter(self, command):
        self.heard.append(command)
        if "?" not in command:
            return None
        delays_deg = self.bank.beams[-1].delays_deg if self.bank.beams else np.zeros(8)
        level_db = upright_db(np.exp(-1j * np.radians(delays_deg)), -self.turn_deg) - 50
        reply = f"{10 ** (level_db / 10):.6E}" if command == "WATTS?" else f"{level_db:.3f}"
        return self.spoil["meter"](reply) if len(self.heard) > 12 else reply

    def positioner(self, command):
        if command.startswith("P "):
            self.turn_deg = float(command.split()[1])
        reply = {"p": f"{self.turn_deg}\n0", "P": "RPRT 0"}.get(command[:1])
        return self.spoil["positioner"](reply) if len(self.heard) > 12 else reply


@pytest.fixture
def room():
    with running_bank(1, 8, sim={"shifter": {"model": "ideal"}, "errors": RAMP}) as bank:
        room = Room(bank)
        with answering(room.meter) as meter, answering(room.positioner) as table:
            room.options = (
                *(*BENCH, "--link", bank.link, "--positioner", f"127.0.0.1:{table}"),
                *(
                    "--instrument",
                    f"TCPIP::127.0.0.1::{meter}::SOCKET",
                    "--set",
                    "bench.timeout_s=0.5",
                ),
            )
            Path("s.csv").write_text("az_deg,el_deg\n0,0\n30,0\n")
            yield room


@pytest.mark.slow
def test_an_instrument_in_watts_is_set_up_from_the_rig(cli, room):
    keys = "--set", "bench.setup=['UNIT W']", "--set", "bench.tune='FREQ {frequency_hz}'"
    done = cli(
        "measure", "s.csv", *room.options, *keys, "--query", "WATTS?", "--unit", "w", "--json"
    )
    found = [row["beam_az_deg"] for row in done.json["results"]]
    assert found == pytest.approx(
        np.degrees(np.arcsin([-0.6 / 180, 0.5 - 0.6 / 180])) % 360, abs=0.02
    )
    assert (room.heard[:3], room.turn_deg) == (["UNIT W", "WATTS?", "FREQ 5800000000"], 0)


@pytest.mark.slow
def test_watts_that_are_taken_for_decibels_pass_nothing(cli, room):
    done = cli("measure", "s.csv", *room.options, "--query", "WATTS?", "--json")
    assert (done.status, done.json["summary"]["pass"]) == (1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("reply", [None, "ERROR", "9.91E37", "nan"])
@pytest.mark.parametrize("part", ["meter", "positioner"])
def test_silence_or_nonsense_ends_in_the_safe_beam_with_the_readings_kept(cli, room, part, reply):
    room.spoil[part] = lambda own: reply
    done = cli("measure", "s.csv", *room.options, *SAFE, "--out", "r.csv")
    assert (done.status, "r-readings.csv" in done.err) == (3, True)
    assert room.bank.beams[-1].codes.ravel().tolist() == [0, 48, 32, 16] * 2
    assert (len(read_rows("r-readings.csv")) >= 11, read_rows("r.csv")) == (True, [])


@pytest.mark.slow
def test_a_positioner_that_stops_short_is_taken_at_its_word(cli, room, monkeypatch):
    def coarse(command, exact=room.positioner):
        return exact(f"P {round(float(command.split()[1]))} 0" if command[0] == "P" else command)

    monkeypatch.setattr(positioner, "_STILL_S", 0.01)
    with answering(coarse) as port:
        options = *room.options, "--positioner", f"127.0.0.1:{port}", "--json"
        (row,) = cli("measure", *options, "--set", "bench.tolerance_deg=0.6").json["results"]
        assert row["beam_az_deg"] == pytest.approx(360 - 0.6 / np.pi, abs=0.02)
        assert cli("measure", *options, "--set", "bench.tolerance_deg=0.05").status == 3


@pytest.mark.slow
def test_a_positioner_that_never_arrives_is_given_up(cli, room):
    room.spoil["positioner"] = lambda own: own if own in (None, "RPRT 0") else "3.0\n0"
    done = cli("measure", *room.options)
    assert (done.status, "measure-readings.csv" in done.err) == (3, True)


@pytest.mark.parametrize("more", [(), ("--positioner", "sim")], ids=["horn", "turntable"])
def test_the_readings_give_the_same_verdict_again(cli, more):
    first = cli("measure", *BENCH[:3], 20, 0, *more, "--readings", "p.csv", "--json").json[
        "results"
    ]
    again = cli("verify", "p.csv", "--rig", "bench-8", "--json").json["results"]
    for name in ("status", "flags", "beam_az_deg", "uncertainty_deg"):
        assert again[0][name] == pytest.approx(first[0][name], abs=1e-3)


@pytest.mark.slow
def test_ctrl_c_keeps_the_beams_that_were_finished(serve):
    slow = "--set", "sim.turntable.speed_deg_per_s=400"
    bank = serve(
        "sim",
        "--rig",
        "bench-8",
        "--listen",
        "tcp://127.0.0.1:0",
        "--turntable",
        "0",
        *slow,
        "--log",
        "log.csv",
    )
    table = bank.process.stdout.readline().removeprefix("turntable on ").strip()
    Path("s.csv").write_text("az_deg,el_deg\n" + "10,0\n" * 100)
    links = "--link", bank.link, "--positioner", table
    running = start("measure", "s.csv", *BENCH, *links, *SAFE, "--record", "r.db", "--out", "r.csv")
    wait_for(lambda: Path("r.csv").exists() and read_rows("r.csv"), 60)
    time.sleep(0.3)
    running.send_signal(signal.SIGINT)
    _, err = running.communicate(timeout=30)
    assert (running.returncode, "Traceback" in err, read_record("r.db")[0].status) == (
        130,
        False,
        "pass",
    )
    assert float(read_rows("log.csv")[-1]["beam_az_deg"]) == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    ("keys", "schedule", "cause"),
    [
        ({}, None, "--probe"),
        (IDEAL, Schedule.of(10, 0), "--positioner"),
        (IDEAL | {"bench.probe_deg": [180, 0]}, None, "not in front"),
        (IDEAL | {"sim.readback": "codes"}, None, "no power probe"),
        (IDEAL | {"steering.keep_out": [{"az_deg": [60, 70]}]}, None, "keep_out"),
        (TURNED | {"array.nx": 8}, Schedule.of(10, 30), "no turn in azimuth"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_a_beam_moves(switches, keys, schedule, cause):
    with pytest.raises(InputError, match=cause):
        measured(keys, schedule)
    assert not switches


def test_each_dwell_is_measured_at_its_own_frequency():
    rows = measured(TURNED, Schedule.of(30, 0, frequency_hz=[5.2e9, 6.4e9]))
    assert [row.beam_az_deg for row in rows] == pytest.approx([30, 30], abs=0.06)
    assert rows[0].beamwidth_deg / rows[1].beamwidth_deg == pytest.approx(6.4 / 5.2, abs=0.02)
    with pytest.raises(InputError, match=r"bench\.tune"):
        measured(TURNED, Schedule.of(30, 0, frequency_hz=[5.2e9, 6.4e9]), meter=lambda: 0.0)
