"""The C core and the Python device, on the same bytes and the same clock."""

import re
import struct
import subprocess
import zlib

import pytest
from cobs import cobs

from firmware_proto import Device
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import BeamRequest, Commit, Kind, Read, Stage, Status
from tests.firmware import fuzz_python
from tests.firmware.streams import MASK, MemoryBank, conversation, describe
from tests.support.boards import make_command, require_port, require_tool

CAUSES = "too_long", "cut_short", "too_short", "bad_crc", "echoed"
BENCH = 1, 8, 6, 0, 0, 64
WIDE = 20, 20, 16, 0, 0, 600
BANKS = [BENCH, WIDE, (1, 1, 1, 0, 1, 64), (5, 7, 13, 1, 1, 64), (9, 3, 3, 2, 0, 128)]
HELLO = encode(Frame(Kind.HELLO, 0, 0, b"once"))
TOKEN = zlib.crc32(b"once" + struct.pack("<II", 1, 0))


def codes_of(packed, about):
    stream = int.from_bytes(packed, "little")
    return {k: stream >> k * about.bits & (1 << about.bits) - 1 for k in range(about.count)}


def parse(line):
    """The bytes sent, and the codes at each latch."""
    beams = re.findall(r"((?:\(\d+=\d+\))*)!", line)
    codes = [{int(k): int(code) for k, code in re.findall(r"(\d+)=(\d+)", b)} for b in beams]
    return bytes.fromhex(re.sub(r"(\(\d+=\d+\))*!", "", line)), codes


@pytest.fixture(scope="module")
def compare(build):
    """Requires the same replies, beams and refusals; gives the replies and the C counters."""
    require_port("host")
    subprocess.run(make_command("replay", build), check=True)

    def run(shape, script):
        records = b"".join(struct.pack("<II", t & MASK, len(data)) + data for t, data in script)
        printed = subprocess.check_output([build / "replay", *map(str, shape)], input=records)
        boot, *lines, counters = printed.decode().splitlines()
        about = describe(*shape)
        bank, replies = MemoryBank(about), []
        device = Device(bank)
        assert parse(boot) == (b"", [dict.fromkeys(range(about.count), 0)])
        for step, ((now_ms, data), line) in enumerate(zip(script, lines, strict=True)):
            bank.latched.clear()
            wire = device.receive(data, now_ms)
            assert parse(line) == (wire, [codes_of(beam, about) for beam in bank.latched]), step
            replies += Deframer().feed(wire)
        counts = dict(zip([*CAUSES, *Status], map(int, counters.split()), strict=True))
        assert [counts[status] for status in Status] == [device.refusals[s] for s in Status]
        return replies, counts

    return run


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", BANKS, ids=str)
def test_seeded_streams_get_the_same_replies(compare, shape, seed):
    replies, counts = compare(shape, conversation(describe(*shape), f"{shape}{seed}", 3000))
    assert {reply.body[0] for reply in replies} == set(Status)
    assert all(counts[cause] for cause in CAUSES)


def wire_of(plain):
    return b"\0" + cobs.encode(plain + struct.pack("<I", zlib.crc32(plain))) + b"\0"


@pytest.mark.parametrize(
    ("cause", "wire"),
    [
        ("too_long", wire_of(b"\1" * 61)),
        ("too_long", b"\xff" * 70_000 + b"\0"),
        ("cut_short", HELLO[:-2] + b"\0"),
        ("too_short", wire_of(b"\1" * 9)),
        ("too_short", b"\1\0"),
        ("bad_crc", HELLO.replace(b"once", b"oncf")),
        ("echoed", encode(Frame(0x81, 0, 0))),
        (None, wire_of(b"\1" * 60)),
        (None, wire_of(b"\1" * 10)),
        (None, bytes(9)),
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else value,
)
def test_each_lost_frame_is_counted_by_its_cause(compare, cause, wire):
    replies, counts = compare(BENCH, [(0, wire), (0, HELLO)])
    assert {c: counts[c] for c in CAUSES if counts[c]} == ({cause: 1} if cause else {})
    assert replies[-1].token == TOKEN


def session(*requests):
    frames = [Frame(Kind.BEAM, TOKEN, k, request.pack()) for k, request in enumerate(requests, 1)]
    return [(0, HELLO), *[(0, encode(frame)) for frame in frames]]


def test_runs_around_254_bytes_are_coded_alike(compare):
    lengths = [*range(245, 260), *range(500, 512)]
    stages = [BeamRequest(1, Stage(0, b"\7" * length)) for length in [*lengths, 400]]
    commit = BeamRequest(1, Stage(400, b"\7" * 400), commit=Commit(0, 0))
    reads = [BeamRequest(1, read=Read(1, 0, length)) for length in lengths]
    replies, _ = compare(WIDE, session(*stages, commit, *reads))
    assert [reply.body[9:] for reply in replies[-len(reads) :]] == [b"\7" * n for n in lengths]


def test_offsets_that_wrap_32_bits_are_malformed(compare):
    script = session(BeamRequest(1, Stage(MASK, b"ab")), BeamRequest(0, read=Read(1, MASK, 2)))
    assert compare(BENCH, script)[1][Status.MALFORMED] == 2


@pytest.mark.parametrize("timeout_ms", [1, 2000, 5000, MASK])
@pytest.mark.parametrize("late_ms", [0, 1])
def test_the_watchdog_trips_just_after_its_time(compare, timeout_ms, late_ms):
    arm = encode(Frame(Kind.WATCHDOG, TOKEN, 2, struct.pack("<I", timeout_ms)))
    waits = [(0, arm), (timeout_ms, b""), (timeout_ms + late_ms, HELLO)]
    replies, _ = compare(BENCH, session(BeamRequest(1, ramp=(0, 1 << 29))) + waits)
    assert replies[-1].body[5] == late_ms


def test_both_fuzz_targets_survive_a_short_run(build, tmp_path):
    runtime = subprocess.check_output([require_tool("clang"), "--print-runtime-dir"], text=True)
    require_tool(runtime.strip(), "libclang-rt-dev")
    subprocess.run(make_command("fuzzer", build), check=True)
    options = ["-seed=1", "-runs=10000", "-max_len=300", "-len_control=0", "-verbosity=0"]
    subprocess.run([build / "fuzzer", *options, "."], cwd=tmp_path, check=True)
    corpus = list(tmp_path.iterdir())
    assert len(corpus) > 20
    for path in corpus:
        fuzz_python.check(path.read_bytes())
