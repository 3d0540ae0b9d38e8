"""Each port, on its emulated board, driven as a user drives it."""

import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import BeamRequest, Kind, Status
from tests.support.boards import (
    TOOLS,
    board,
    latched_bytes,
    make_command,
    require_port,
    require_tool,
)
from tests.support.commands import BEAMSTEER, read_rows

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


@each_port
def test_the_watchdog_latches_the_safe_beam_by_itself(build, tmp_path, port):
    log = tmp_path / "bus"
    with board(port, build, log=log) as link, serial.Serial(link, timeout=0.05) as line:
        deframer = Deframer()

        def ask(*fields):
            """Repeats the request, since a board is deaf while it boots."""
            request = Frame(*fields)
            for _ in range(200):
                line.write(encode(request))
                for reply in deframer.feed(line.read(999)):
                    if reply and reply.sequence == request.sequence:
                        assert reply.body[0] == Status.OK
                        return reply
            pytest.fail("no reply")

        token = ask(Kind.HELLO, 0, 1, b"once").token
        ask(Kind.BEAM, token, 2, BeamRequest(1, ramp=(0, 1 << 26)).pack())
        armed_s = time.monotonic()
        ask(Kind.WATCHDOG, token, 3, struct.pack("<I", 300))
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
