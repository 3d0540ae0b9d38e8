"""The C core and the Python device, on the same bytes and the same clock."""

import re
import struct
import subprocess
import zlib
from collections import Counter

import pytest
from cobs import cobs

from firmware_proto import Ability
from firmware_proto.entries import BLOCK, NEVER_DROP, STANDING, Form, Opening
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, REPLY, BeamRequest, Commit, Kind, Read, Stage, Status
from tests.firmware import fuzz_python
from tests.firmware.streams import (
    CLOCK,
    CLOCK_AND_ALARM,
    MASK,
    NO_CLOCK,
    NO_EXTRAS,
    Extras,
    Twin,
    conversation,
    describe,
)
from tests.support.boards import make_command, require_port, require_tool

pytestmark = pytest.mark.slow

CAUSES = "too_long", "cut_short", "too_short", "bad_crc", "echoed"
BENCH = 1, 8, 6, 0, 0, 64
WIDE = 20, 20, 16, 0, 0, 600
BANKS = [BENCH, WIDE, (1, 1, 1, 0, 1, 64), (5, 7, 13, 1, 1, 64), (9, 3, 3, 2, 0, 128)]
MEASURED = Ability.PHASES | Ability.AMPLITUDES | Ability.POWER | Ability.SIMULATED
HELLO = encode(Frame(Kind.HELLO, 0, 0, b"once"))
TOKEN = zlib.crc32(b"once" + struct.pack("<II", 1, 0))


def codes_of(packed, about):
    stream = int.from_bytes(packed, "little")
    return [stream >> k * about.bits & (1 << about.bits) - 1 for k in range(about.count)]


def parse(line):
    """The bytes sent, and the codes at each latch."""
    codes = [[int(code) for code in beam.split()] for beam in re.findall(r"\((.*?)\)", line)]
    return bytes.fromhex(re.sub(r"\(.*?\)", "", line)), codes


def record(now_ms, data, clock_us=0):
    return struct.pack("<III", now_ms & MASK, clock_us & MASK, len(data)) + data


@pytest.fixture(scope="module")
def compare(build):
    """Requires the same replies, beams and refusals; gives the replies and some counts."""
    require_port("host")
    subprocess.run(make_command("replay", build), check=True)

    def run(shape, script, extras=NO_EXTRAS):
        records = b"".join(record(*step) for step in script)
        command = [build / "replay", *[str(int(number)) for number in (*shape, *extras)]]
        boot, *lines, counters = (
            subprocess.check_output(command, input=records).decode().splitlines()
        )
        about = describe(*shape, extras)
        twin, replies = Twin(about, extras.queue_size), []
        assert parse(boot) == (b"", [[0] * about.count])
        for number, (step, line) in enumerate(zip(script, lines, strict=True)):
            before = len(twin.bank.latched)
            wire = twin.receive(*step)
            latched = [codes_of(beam, about) for beam in twin.bank.latched[before:]]
            assert parse(line) == (wire, latched), number
            replies += Deframer().feed(wire)
        counts = dict(zip([*CAUSES, *Status], map(int, counters.split()), strict=True))
        assert [counts[status] for status in Status] == [twin.device.refusals[s] for s in Status]
        counts["latched"] = len(twin.bank.latched)
        return replies, counts

    return run


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", BANKS, ids=str)
def test_seeded_streams_get_the_same_replies(compare, shape, seed):
    replies, counts = compare(shape, conversation(describe(*shape), f"{shape}{seed}", 3000))
    assert {reply.body[0] for reply in replies} == set(Status) - {Status.NO_QUEUE}
    assert all(counts[cause] for cause in CAUSES)


def test_measured_parts_need_no_queue(compare):
    extras = Extras(abilities=MEASURED)
    replies, _ = compare(BENCH, conversation(describe(*BENCH, extras), 0, 3000), extras)
    beams = [reply for reply in replies if reply.kind == Kind.BEAM | REPLY]
    assert sum(len(reply.body) > PROGRESS.size + 10 for reply in beams) > 30


@pytest.mark.parametrize("timing", [NO_CLOCK, CLOCK, CLOCK_AND_ALARM])
@pytest.mark.parametrize(
    ("shape", "queue_size", "abilities"),
    [
        (BENCH, 100, 0),
        (BENCH, 301, MEASURED),
        ((1, 1, 1, 0, 1, 64), 37, Ability.POWER),
        ((5, 7, 13, 1, 1, 64), 500, Ability.PHASES | Ability.MEMORYLESS),
        ((9, 3, 3, 2, 0, 600), 5000, MEASURED),
    ],
    ids=str,
)
def test_seeded_queues_switch_and_report_alike(compare, shape, queue_size, abilities, timing):
    extras = Extras(queue_size, timing, abilities)
    script = conversation(describe(*shape, extras), f"{shape}{timing}", 3000, queue_size)
    replies, counts = compare(shape, script, extras)
    statuses = {Status(reply.body[0]).name for reply in replies if reply.kind == Kind.BLOCK | REPLY}
    assert statuses >= {"OK", "MALFORMED", "NO_QUEUE", "OUT_OF_ORDER", "INCOMPLETE"}
    assert counts["latched"] > 300


@pytest.mark.parametrize("timing", [CLOCK, CLOCK_AND_ALARM])
@pytest.mark.parametrize(
    ("watchdog_ms", "drop_us", "woken_ms", "switched"),
    [
        (0, NEVER_DROP, 2000, [True]),
        (0, NEVER_DROP, 2001, []),
        (50, NEVER_DROP, 50, [True]),
        (50, NEVER_DROP, 51, []),
        (0, 1000, 11, [True]),
        (0, 999, 11, [False]),
    ],
)
def test_a_device_that_was_held_up_fires_nothing_stale(
    compare, timing, watchdog_ms, drop_us, woken_ms, switched
):
    """The beam is due at 10 ms, just as the clock wraps, and nothing runs until `woken_ms`."""
    requests = [
        (Kind.BEAM, BeamRequest(1, ramp=(0, 1 << 29)).pack()),
        (Kind.WATCHDOG, struct.pack("<I", watchdog_ms)),
        (Kind.OPEN, Opening(Form.RAMPS | Form.TIMED, 0, 0, drop_us).pack()),
        (Kind.BLOCK, BLOCK.pack(0, 0, 0, 0, 0) + struct.pack("<BIII", 0, 0, 0, 1 << 28)),
    ]
    wire = b"".join(encode(Frame(kind, TOKEN, k, b)) for k, (kind, b) in enumerate(requests, 1))
    woken_us = (woken_ms - 10) * 1000
    script = [(0, HELLO + wire, -10_000), (woken_ms, HELLO, woken_us)]
    token = compare(BENCH, script, Extras(100, timing))[0][-1].token
    ask = encode(Frame(Kind.BLOCK, token, 9, BLOCK.pack(0, 0, 0, 32, 0)))
    replies, counts = compare(BENCH, [*script, (woken_ms, ask, woken_us)], Extras(100, timing))
    reports = replies[-1].body[PROGRESS.size + STANDING.size :]
    assert list(struct.iter_unpack("<?I", reports)) == [(flag, woken_us) for flag in switched]
    assert counts["latched"] == sum(switched) + (0 < watchdog_ms < woken_ms)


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
    bank, opening, ping = [0x1C, 5, 40, 2], [2, 4, 3, 2, 9, 0], [81, 1, Kind.PING]
    (tmp_path / "seed").write_bytes(
        bytes([*bank, *opening, 3, 30, 0, 0, 200, 10, *[8] * 26, *ping])
    )
    options = ["-seed=1", "-runs=10000", "-max_len=300", "-len_control=0", "-verbosity=0"]
    printed = subprocess.check_output([build / "fuzzer", *options, "."], cwd=tmp_path, text=True)
    reached = {name for name, count in re.findall(r"(\w+) (\d+)", printed) if int(count) > 100}
    assert reached == {"OPEN", "BLOCK", "CLOCK", "queued", "alarms"}
    reached = sum((fuzz_python.check(path.read_bytes()) for path in tmp_path.iterdir()), Counter())
    assert reached.keys() >= {"OPEN", "BLOCK", "CLOCK", "queued"}
