"""Each port, on its emulated board, driven as a user drives it."""

import cmath
import math
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from controller import load_rig
from firmware_proto import Ability, Description
from firmware_proto.entries import BLOCK, STANDING, Form, Opening, ahead_by
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, U32, WELCOME, BeamRequest, Kind, Status
from firmware_proto.packing import pack_codes
from tests.support.boards import (
    TOOLS,
    board,
    latched_bytes,
    make_command,
    require_port,
    require_tool,
)
from tests.support.commands import BEAMSTEER, read_rows

pytestmark = pytest.mark.slow

each_port = pytest.mark.parametrize("port", TOOLS)


def assert_holds_the_plan(cli, link, log, count, width, *overrides):
    rig = ["bench-sweep", "--rig", "bench-8", *[f"--set={text}" for text in overrides]]
    assert cli("plan", *rig, "--out", "plan.csv").status == 0
    ran = cli("run", *rig, "--link", link, "--json")
    assert ran.status == 0, ran.err
    assert [(r["status"], r["evidence"]) for r in ran.json["results"]] == [
        ("unverified", "codes")
    ] * 19
    planned = [
        b"".join(int(row[f"c{k}"]).to_bytes(width, "big") for k in reversed(range(count)))
        for row in read_rows("plan.csv")
    ]
    assert latched_bytes(log) == [bytes(count * width), *planned]


@each_port
def test_a_port_latches_the_codes_that_plan_gives(cli, build, tmp_path, port):
    with board(port, build, log=tmp_path / "bus") as link:
        assert_holds_the_plan(cli, link, tmp_path / "bus", 8, 1)


@each_port
def test_a_port_takes_another_bank_as_build_settings(cli, tmp_path, port):
    bank = {"nx": 9, "ny": 10, "bits": 11, "feed": "hybrid", "sense": "advance"}
    tables = "array.nx", "array.ny", "shifter.bits", "feed.kind", "shifter.sense"
    overrides = [f"{key}={value}" for key, value in zip(tables, bank.values(), strict=True)]
    with board(port, tmp_path / "build", log=tmp_path / "bus", **bank) as link:
        assert_holds_the_plan(cli, link, tmp_path / "bus", 90, 2, *overrides)


def test_the_spi_pins_carry_a_quarter_turn_per_element_at_30_degrees(cli, build, tmp_path):
    with board("uno", build, log=tmp_path / "bus") as link:
        assert cli("steer", 30, 0, "--rig", "bench-8", "--link", link).status == 0
    # Half a wavelength × sin 30°. Element 0 is nearest the target, so it is delayed most.
    assert latched_bytes(tmp_path / "bus") == [bytes(8), bytes([16, 32, 48, 0, 16, 32, 48, 0])]


class Session:
    def __init__(self, line):
        self._line, self._deframer, self._token, self._sequence = line, Deframer(), 0, 0
        self.about = Description.unpack(self._reply(Kind.HELLO, b"once")[WELCOME.size :])

    def _reply(self, kind, body):
        """Repeats the request, since a board is deaf while it boots."""
        for _ in range(40):
            self._sequence += 1
            self._line.write(encode(Frame(kind, self._token, self._sequence, body)))
            until_s = time.monotonic() + 0.5
            while time.monotonic() < until_s:
                for reply in self._deframer.feed(self._line.read(1)):
                    if reply and reply.sequence == self._sequence:
                        assert reply.body[0] == Status.OK
                        self._token = reply.token
                        return reply.body
        pytest.fail("no reply")

    def ask(self, kind, body=b""):
        return self._reply(kind, body)[PROGRESS.size :]

    def play(self, opening, entries):
        """Gives the reports of entries that are all marked READ, and fit in one frame."""
        self.ask(Kind.OPEN, opening.pack())
        size, reports = len(entries) * opening.report_sizes(self.about)[1], b""
        until_s = time.monotonic() + 20
        while len(reports) < size and time.monotonic() < until_s:
            taken = opening.origin + len(reports)
            head = BLOCK.pack(opening.origin, taken, taken, 32, opening.origin)
            reports += self.ask(Kind.BLOCK, head + b"".join(entries))[STANDING.size :]
        return reports


@each_port
def test_a_port_switches_queued_beams_no_sooner_than_they_are_due(build, tmp_path, port):
    with (
        board(port, build, log=tmp_path / "bus") as link,
        serial.Serial(link, timeout=0.05) as line,
    ):
        session, began_s = Session(line), time.monotonic()
        (start_us,) = U32.unpack(session.ask(Kind.CLOCK))
        dues_us = [start_us + 100_000 * k & 0xFFFFFFFF for k in range(1, 6)]
        entries = [struct.pack("<BIII", 8, due, 0, k << 26) for k, due in enumerate(dues_us, 1)]
        reports = session.play(Opening(Form.RAMPS | Form.TIMED, Ability.CODES, 77), entries)
        assert time.monotonic() - began_s > 0.4, "the board's clock runs ahead of the wall's"
    beams = [[k * n for n in range(8)] for k in range(6)]
    assert latched_bytes(tmp_path / "bus") == [bytes(beam[::-1]) for beam in beams]
    reports = struct.iter_unpack("<?I6s", reports)
    for (switched, time_us, codes), due_us, beam in zip(reports, dues_us, beams[1:], strict=True):
        assert switched
        assert ahead_by(time_us, due_us) >= 0
        assert codes == pack_codes(beam, 6)


@each_port
def test_a_port_switches_an_untimed_queue_of_labelled_codes(build, tmp_path, port):
    beams = [[k * 9 + n for n in range(8)] for k in range(4)]
    packed = [pack_codes(beam, 6) for beam in beams]
    entries = [struct.pack("<BIq", 8, 5, -1) + codes for codes in packed]
    with (
        board(port, build, log=tmp_path / "bus") as link,
        serial.Serial(link, timeout=0.05) as line,
    ):
        reports = Session(line).play(Opening(Form.LABELS, Ability.CODES, 77), entries)
    assert reports == b"".join(b"\1" + codes for codes in packed)
    assert latched_bytes(tmp_path / "bus")[1:] == [bytes(beam[::-1]) for beam in beams]


@pytest.mark.parametrize("sense", ["delay", "advance"])
@pytest.mark.parametrize("feed", ["parallel", "series", "hybrid"])
def test_the_ideal_readback_gives_real_verdicts(cli, build, feed, sense):
    keys = "array.nx=3", "shifter.bits=10", f"feed.kind={feed}", f"shifter.sense={sense}"
    rig = ["bench-sweep", "--rig", "bench-8", *[f"--set={key}" for key in keys], "--json"]
    rig += ["--set=mount.roll_deg=20"]  # so that the beam moves along both axes
    settings = {"nx": 3, "bits": 10, "feed": feed, "sense": sense, "readback": "ideal"}
    with board("host", build / "ideal", **settings) as link:
        ran = cli("run", *rig, "--link", link)
    assert ran.status == 0, ran.err
    assert len(ran.json["results"]) == 19
    for result in ran.json["results"]:
        assert (result["status"], result["evidence"]) == ("pass", "simulated")
        assert result["error_deg"] == pytest.approx(result["predicted_deg"], abs=1e-3)


def test_the_ideal_readback_fills_queued_reports(build):
    steps = [0, 1, 3]  # in 64ths of a turn
    parts = Ability.PHASES | Ability.AMPLITUDES | Ability.POWER
    with board("host", build, readback="ideal") as link, serial.Serial(link, timeout=0.05) as line:
        session = Session(line)
        assert session.about.offers(parts | Ability.SIMULATED)
        entries = [struct.pack("<BII", 8, 0, step << 26) for step in steps]
        reports = session.play(Opening(Form.RAMPS, parts, 77), entries)
    for step, report in zip(steps, struct.iter_unpack("<?16Hi", reports), strict=True):
        field = abs(sum(cmath.exp(2j * math.pi * n * step / 64) for n in range(8))) / 8
        assert report[:17] == (True, *[n * step << 10 for n in range(8)], *[0x8000] * 8)
        assert report[17] == pytest.approx(20e6 * math.log10(field), abs=1)


@each_port
def test_the_watchdog_latches_the_safe_beam_by_itself(build, tmp_path, port):
    log = tmp_path / "bus"
    with board(port, build, log=log) as link, serial.Serial(link, timeout=0.05) as line:
        session = Session(line)
        session.ask(Kind.BEAM, BeamRequest(1, ramp=(0, 1 << 26)).pack())
        armed_s = time.monotonic()
        session.ask(Kind.WATCHDOG, struct.pack("<I", 300))
        while log.read_text().count("latch\n") < 2 and time.monotonic() < armed_s + 20:
            time.sleep(0.01)
        assert time.monotonic() - armed_s > 0.15, "the board's clock runs ahead of the wall's"
        assert latched_bytes(log) == [bytes(8), bytes([7, 6, 5, 4, 3, 2, 1, 0])]


@pytest.fixture(scope="module")
def conformance(build):
    """All ports at once, since most of the time is spent waiting for leases to end."""

    def conform(port):
        with board(port, build if port == "uno" else build / f"for-{port}") as link:
            command = [*BEAMSTEER, "conform", "--link", link]
            return subprocess.run(command, capture_output=True, text=True, timeout=150)

    with ThreadPoolExecutor(len(TOOLS)) as pool:
        return {port: pool.submit(conform, port) for port in TOOLS}


@each_port
def test_a_port_conforms(conformance, port):
    done = conformance[port].result()
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_uno_prints_a_banner(build):
    with board("uno", build) as link, open(link, "rb", buffering=0) as line:
        assert line.readline() == b"beamsteer uno, protocol 1\r\n"


def test_the_host_port_takes_its_bank_at_run_time(cli, build, tmp_path):
    require_port("host")
    subprocess.run(make_command("host", build), check=True)
    refused = subprocess.run([build / "host", "--bits", "17"], capture_output=True, text=True)
    assert (refused.returncode, refused.stderr[:6]) == (2, "--bits")
    options = ["--nx", "2", "--ny", "5", "--bits", "4", "--feed", "series", "--sense", "advance"]
    rig = "array.nx=2", "array.ny=5", "shifter.bits=4", "feed.kind=series", "shifter.sense=advance"
    command = [build / "host", *options, "--log", "bus"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = process.stdout.readline().split()[-1]
            assert_holds_the_plan(cli, link, tmp_path / "bus", 10, 1, *rig)
        finally:
            process.terminate()


@pytest.mark.parametrize("setting", ["BITS=17", "NY=010", "NX=0", "FEED=star", "SENSE="])
def test_an_impossible_setting_stops_the_build(tmp_path, setting):
    done = subprocess.run([*make_command("host", tmp_path), setting], capture_output=True)
    assert done.returncode
    assert f"{setting.split('=')[0]} must be" in done.stderr.decode()


@pytest.mark.parametrize(("strict", "stop"), [("", pytest.skip), ("1", pytest.fail)])
def test_a_missing_tool_skips_unless_skips_are_forbidden(monkeypatch, strict, stop):
    monkeypatch.setenv("BEAMSTEER_NO_SKIPS", strict)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="package x") as raised:
        require_tool("no-such-compiler", "x")
    assert raised.type is stop.Exception


@pytest.mark.parametrize("port", ["host", "cortex-m3", "uno"])
def test_a_run_in_real_time_is_timed_by_the_ports_queue(port, tmp_path, cli):
    with board(port, tmp_path / "build", log=tmp_path / "bus") as link:
        options = ["--link", link, "--late-after", 99, "--json"]
        found = cli("run", "bench-sweep", "--rig", "bench-8", *options).json
    assert (found["summary"]["timed_by"], found["summary"]["evidence"]) == ("device", {"codes": 19})
    assert not found["summary"]["flags"]
    codes = load_rig("bench-8").codes([row["az_deg"] for row in found["results"]], 0)
    assert latched_bytes(tmp_path / "bus")[1:] == [bytes(beam[0, ::-1].tolist()) for beam in codes]
