"""The Python device's queue, on a scripted clock. Layouts and values come from docs/protocol.md."""

import math
import struct
import zlib

import pytest

from firmware_proto import Ability, Commit, Description, Device
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import BeamRequest, Kind, Read, Stage, Status
from firmware_proto.queue import Queue
from tests.support.banks import make_bank

RAMPS, TIMED, LABELS = 0x01, 0x02, 0x04
READ, FRESH = 0x08, 0x10
CODES, CHECK, PHASES = 0x01, 0x02, 0x04
NEVER, TURN = 0xFFFFFFFF, 1 << 32
A, B, C, SAFE = (bytes([n]) * 6 for n in (0xA1, 0xB2, 0xC3, 0x5A))
EIGHTH_TURN = bytes.fromhex("000261200ae3")  # the page's example of a ramp
ABLE = CODES | CHECK | Ability.RAMP | Ability.WATCHDOG | Ability.BLOCKS | Ability.TIMED


class PlainBank:
    """Has only what `Bank` asks for, and notes each switching."""

    def __init__(self, abilities=ABLE):
        self.description = Description(1, 8, 6, abilities=abilities, max_frame=128, lease_ms=2000)
        self.beams, self.commits = [], []

    def apply(self, packed, commit):
        self.beams.append(packed)
        self.commits.append(commit)

    def read(self, part):
        assert part == CODES
        return self.beams[-1] if self.beams else bytes(6)

    def tune(self, frequency_hz):
        pass


def u32(value):
    return struct.pack("<I", value % TURN)


def entry(beam, due_us=None, marks=0):
    return bytes([marks]) + (b"" if due_us is None else u32(due_us)) + beam


def switched(at_us):
    return b"\1" + u32(at_us)


class Host:
    """Places count from the queue's origin."""

    def __init__(self, bank=None, now_ms=0, clock_ms=None):
        self.bank, self.now_ms = bank or PlainBank(), now_ms
        self.device = Device(self.bank, clock_ms)
        self.token = self.sequence = self.origin = self.received = 0
        self.hello()

    def send(self, kind, body=b""):
        self.sequence += 1
        wire = encode(Frame(kind, self.token, self.sequence, body))
        (self.reply,) = Deframer().feed(self.device.receive(wire, self.now_ms))
        self.data = self.reply.body[9:]
        return self.reply.body[0]

    @property
    def progress(self):
        return struct.unpack_from("<II", self.reply.body, 1)

    def hello(self):
        assert self.send(Kind.HELLO, u32(self.sequence)) == Status.OK
        self.token = self.reply.token

    def beam(self, number, **steps):
        return self.send(Kind.BEAM, BeamRequest(number, **steps).pack())

    def arm(self, timeout_ms):
        self.beam(1, stage=Stage(0, SAFE))
        assert self.send(Kind.WATCHDOG, u32(timeout_ms)) == Status.OK

    def open(self, form=0, parts=0, origin=0x100, drop_us=NEVER):
        status = self.send(Kind.OPEN, struct.pack("<BBII", form, parts, origin, drop_us))
        if status == Status.OK:
            self.origin, self.received = origin, 0
        return status

    def block(self, data=b"", offset=None, taken=0, start=None, length=96, origin=None):
        offset = self.received if offset is None else offset
        start = taken if start is None else start
        body = u32(self.origin if origin is None else origin)
        body += u32(self.origin + taken) + u32(self.origin + start) + struct.pack("<H", length)
        status = self.send(Kind.BLOCK, body + u32(self.origin + offset) + data)
        if status in (Status.OK, Status.INCOMPLETE):
            *counts, self.running = struct.unpack_from("<IIB", self.data)
            self.received, self.made = ((count - self.origin) % TURN for count in counts)
            self.reports = self.data[9:]
        else:
            assert not self.data
        return status

    def at(self, now_ms):
        self.now_ms = now_ms
        self.device.tick(now_ms)
        return self.bank.beams


@pytest.fixture
def host():
    return Host()


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(Queue, "INBOX", 16)
    monkeypatch.setattr(Queue, "OUTBOX", 12)


@pytest.mark.parametrize(
    ("absent", "form", "parts", "status"),
    [
        (0, 0x08, 0x20, Status.MALFORMED),
        (Ability.RAMP, 0x80 | RAMPS, 0, Status.MALFORMED),
        (Ability.RAMP, RAMPS, 0, Status.UNSUPPORTED),
        (Ability.TIMED, TIMED, 0, Status.UNSUPPORTED),
        (0, 0, PHASES, Status.UNSUPPORTED),
        (0, 0, 0x80, Status.UNSUPPORTED),
        (0, 0, 0, Status.FAULTED),
    ],
)
def test_open_refuses_in_order_and_keeps_the_old_queue(absent, form, parts, status):
    host = Host(PlainBank(ABLE ^ absent))
    host.arm(100)
    host.open()
    host.block(entry(A))
    host.at(101)
    host.hello()
    assert host.open(form, parts, origin=7) == status
    assert (host.block(), host.reports) == (Status.OK, b"\1")


@pytest.mark.parametrize(
    ("kind", "size", "ability"),
    [
        (Kind.OPEN, 10, Ability.BLOCKS),
        (Kind.BLOCK, 18, Ability.BLOCKS),
        (Kind.CLOCK, 0, Ability.TIMED),
    ],
)
def test_a_request_needs_its_ability_and_then_its_length(kind, size, ability):
    wrong = bytes(abs(size - 1))
    host = Host(PlainBank(ABLE & ~(ability | Ability.TIMED)))
    assert host.send(kind, bytes(size)) == host.send(kind, wrong) == Status.UNSUPPORTED
    assert Host().send(kind, wrong) == Status.MALFORMED


def test_open_gives_its_room_and_forgets_all_that_came_before(small, host):
    host.open(TIMED)
    host.block(entry(A, 0))
    host.block(entry(B, 5000))
    assert host.open(origin=0x200) == Status.OK
    assert host.data == u32(16) + u32(12)
    assert host.block(origin=0x100) == Status.NO_QUEUE
    host.block()
    assert (host.received, host.made, host.running, host.reports) == (0, 0, 1, b"")
    assert host.at(6) == [A]


def test_open_drops_staged_bytes_and_queued_beams_have_no_numbers(host):
    host.beam(1, stage=Stage(0, C), commit=Commit(0, 0))
    host.beam(2, stage=Stage(0, C))
    host.open()
    assert host.progress == (1, 0)
    host.block(entry(A) + entry(B))
    assert host.progress == (1, 0)


def test_a_read_gives_the_queued_beam_rather_than_an_old_measurement(host):
    host.open(TIMED)
    host.block(entry(A, 0) + entry(B, 1000))
    for now_ms, beam in ((0, A), (1, B)):
        host.at(now_ms)
        host.beam(0, read=Read(CODES, 0, 6))
        assert host.data == beam


@pytest.mark.parametrize("make", [PlainBank, make_bank])
def test_only_an_entry_marked_read_has_a_readback_and_it_is_its_own(make):
    host = Host(make())
    host.open(parts=CODES | CHECK)
    marked = ((A, 0), (B, READ), (C, 0xF7), (A, 0xFF), (C, READ), (B, 0))
    host.block(b"".join(entry(beam, marks=marks) for beam, marks in marked))
    a, b, c = (b"\1" + beam + u32(zlib.crc32(beam)) for beam in (A, B, C))
    assert host.reports == b"\1" + b + b"\1" + a + c + b"\1"
    assert host.bank.read(Ability.CODES) == B


def test_an_entry_with_every_field(host):
    host.open(RAMPS | TIMED | LABELS, CODES)
    host.at(3)
    host.block(struct.pack("<BIIqII", READ | FRESH, 2000, 41, -5, 0, 1 << 29))
    assert host.reports == switched(3000) + EIGHTH_TURN
    assert host.bank.commits == [Commit(41, -5, fresh=True)]


@pytest.mark.parametrize("cut", range(15))
def test_entries_may_be_cut_anywhere(host, cut):
    stream = entry(A) + entry(B)
    host.open()
    host.block(stream[:cut])
    assert host.bank.beams == [A, B][: cut // 7]
    host.block(stream[cut:])
    assert (host.bank.beams, host.received, host.made) == ([A, B], 14, 2)


@pytest.mark.parametrize("origin", [0x100, TURN - 2, (1 << 31) - 2])
def test_old_bytes_are_skipped_and_a_gap_is_refused(host, origin):
    host.open(origin=origin)
    host.block(entry(A)[:1])
    assert (host.block(A[2:], offset=3), host.received) == (Status.INCOMPLETE, 1)
    assert host.block(offset=3) == Status.OK
    assert host.block(b"\xff" + A + entry(B)[:3], offset=0) == Status.OK
    assert (host.block(bytes(10), offset=0), host.received) == (Status.OK, 10)
    assert host.block(bytes(2) + B[2:] + entry(C), offset=8, taken=1) == Status.OK
    assert (host.bank.beams, host.made, host.reports) == ([A, B, C], 3, b"\1\1")
    assert host.block(taken=3) == Status.OK
    assert host.block(taken=1) == Status.OUT_OF_ORDER


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({"taken": 2, "length": 97, "origin": 1}, Status.MALFORMED),
        ({"taken": 3, "start": 2, "origin": 1}, Status.MALFORMED),
        ({"taken": 3, "origin": 1}, Status.NO_QUEUE),
        ({"taken": 3}, Status.OUT_OF_ORDER),
        ({"taken": 0}, Status.OUT_OF_ORDER),
    ],
)
def test_block_refuses_in_order_and_changes_nothing(host, fields, status):
    host.open()
    host.block(entry(A) + entry(B))
    host.block(taken=1)
    assert host.block(entry(C), **fields) == status
    host.block(taken=1)
    assert (host.bank.beams, host.received, host.reports) == ([A, B], 14, b"\1")


def test_there_is_no_queue_before_an_open(host):
    assert host.block() == Status.NO_QUEUE


def test_reports_are_read_in_any_pieces_until_they_are_taken(host):
    host.open(parts=CODES)
    host.block(entry(A, marks=READ) + entry(B, marks=READ))
    whole = b"\1" + A + b"\1" + B
    for taken, start, length in ((0, 5, 4), (0, 0, 96), (3, 3, 0), (3, 13, 9), (3, 15, 9)):
        host.block(taken=taken, start=start, length=length)
        assert (host.made, host.reports) == (14, whole[start : start + length])


def test_a_full_inbox_takes_what_fits_before_it_switches(small, host):
    stream = entry(A) + entry(B) + entry(C)
    host.open()
    assert (host.block(stream), host.received, host.made) == (Status.INCOMPLETE, 16, 2)
    assert (host.block(stream, offset=0), host.bank.beams) == (Status.OK, [A, B, C])


def test_a_beam_waits_until_its_report_fits(small, host):
    host.open(TIMED, CHECK)
    host.block(entry(A, 0, READ))
    host.block(entry(B, 0))
    assert (host.at(1), host.device.due_ms) == ([A], math.inf)
    host.block(taken=1)
    assert host.made == 9
    host.block(taken=2, start=9)
    assert (host.bank.beams, host.reports) == ([A, B], switched(1000))


def test_a_timed_beam_switches_at_its_time_with_no_request_and_holds_back_the_next(host):
    host.open(TIMED)
    assert host.device.due_ms == math.inf
    host.block(entry(A, 5000) + entry(B, 0) + entry(C, 6000))
    assert host.device.due_ms == pytest.approx(5, abs=1e-3)
    assert host.at(4.9995) == []
    assert host.at(host.device.due_ms) == [A, B]
    assert host.at(7.25) == [A, B, C]
    assert host.device.due_ms == math.inf
    host.block()
    assert host.reports == switched(5000) + switched(5000) + switched(7250)


def test_a_report_has_the_time_after_its_switching():
    bank = PlainBank()
    host = Host(bank, clock_ms=lambda: 0.25 * len(bank.beams))
    host.open(TIMED)
    host.block(entry(A, 0) + entry(B, 0))
    assert host.reports == switched(250) + switched(500)
    assert (host.send(Kind.CLOCK), host.data) == (Status.OK, u32(500))


def test_the_clock_wraps():
    host = Host(now_ms=4_294_967)  # 296 µs before the wrap
    host.open(TIMED, drop_us=1000)
    host.send(Kind.CLOCK)
    assert host.data == u32(-296)
    host.block(entry(A, -46) + entry(B, 954))
    assert host.bank.beams == []
    assert host.at(4_294_968) == [A]
    assert host.device.due_ms == pytest.approx(4_294_968.25, abs=1e-3, rel=0)
    assert host.at(4_294_968.25) == [A, B]
    host.block()
    assert host.reports == switched(704) + switched(954)


@pytest.mark.parametrize(("ahead_us", "beams"), [((1 << 31) - 1, []), ((1 << 31) + 1, [A])])
def test_a_time_over_half_a_turn_away_is_past(host, ahead_us, beams):
    host.open(TIMED)
    host.block(entry(A, ahead_us))
    assert host.bank.beams == beams


def test_only_a_beam_later_than_drop_us_is_dropped(host):
    host.open(TIMED, CODES, drop_us=300)
    host.at(1)
    host.block(entry(A, 699, READ) + entry(B, 700, READ) + entry(C, 699))
    dropped = b"\0" + u32(1000)
    assert host.reports == dropped + bytes(6) + switched(1000) + B + dropped
    assert host.bank.beams == [B]


def test_a_late_beam_behind_a_punctual_one_is_dropped_from_a_block_too():
    host = Host(make_bank(), now_ms=1)
    host.open(TIMED, drop_us=300)
    host.block(entry(A, 1000) + entry(B, 0))
    assert host.reports == switched(1000) + b"\0" + u32(1000)


STOPS = {
    "DISCARD": lambda host: host.send(Kind.DISCARD),
    "GOODBYE": lambda host: (host.send(Kind.GOODBYE), host.hello()),
    "STAGE": lambda host: host.beam(1, stage=Stage(0, C)),
    "STAGE with a gap": lambda host: host.beam(1, stage=Stage(1, C[1:])),
    "RAMP": lambda host: host.beam(1, ramp=(0, 1)),
    "incomplete COMMIT": lambda host: host.beam(1, commit=Commit(0, 0)),
}


@pytest.mark.parametrize("stop", STOPS)
def test_a_stopped_queue_keeps_its_counts_and_reports_and_switches_nothing(host, stop):
    host.open(TIMED)
    host.block(entry(A, 0) + entry(B, 5000))
    STOPS[stop](host)
    assert (host.device.due_ms, host.at(6)) == (math.inf, [A])
    assert host.block(entry(C, 0)) == Status.INCOMPLETE
    assert (host.received, host.made, host.running, host.reports) == (22, 5, 0, switched(0))
    assert host.block(entry(A, 0), offset=0) == Status.OK
    assert host.bank.beams == [A]


def test_a_beam_that_is_refused_or_repeated_or_only_reads_stops_nothing(host):
    host.open(TIMED)
    host.block(entry(A, 5000))
    assert host.beam(2, stage=Stage(0, C)) == Status.OUT_OF_ORDER
    assert host.beam(1, stage=Stage(1, C)) == Status.MALFORMED
    assert host.beam(0, stage=Stage(0, C), commit=Commit(0, 0)) == Status.OK
    assert host.beam(0, read=Read(CHECK, 0, 4)) == host.beam(1) == Status.OK
    assert host.at(5) == [A]


@pytest.mark.parametrize(("end_ms", "last"), [(100, [SAFE]), (2000, [])], ids=["watchdog", "lease"])
@pytest.mark.parametrize("held_up", [False, True])
def test_queued_beams_renew_nothing_and_none_is_switched_stale(host, end_ms, last, held_up):
    if last:
        host.arm(end_ms)
    host.open(TIMED)
    host.block(entry(A, 0) + entry(B, end_ms * 1000) + entry(C, end_ms * 1000 + 500))
    beams = [A] if held_up else [A, B]
    if not held_up:
        assert host.at(end_ms) == beams
    assert host.at(end_ms + 1) == beams + last
    assert host.block() == Status.NO_SESSION
    host.hello()
    host.block()
    assert (host.received, host.made, host.running) == (33, 5 * len(beams), 0)


def test_a_device_held_up_within_a_call_switches_nothing_stale():
    readings_ms = [0]
    host = Host(clock_ms=lambda: readings_ms[-1])
    host.open(TIMED)
    host.block(entry(A, 2_500_000))
    readings_ms.append(3000)
    assert host.at(1999) == []


def test_a_warm_reset_keeps_only_the_reports_and_a_cold_one_nothing(host):
    host.arm(100)
    host.open(TIMED)
    host.block(entry(A, 0) + entry(B, 5000))
    host.device = host.device.reset_warm()
    assert host.at(6) == host.at(200) == [A]
    assert host.block() == Status.NO_SESSION
    host.hello()
    assert host.block() == Status.OK
    assert (host.received, host.running, host.reports) == (22, 0, switched(0))
    host.device = Device(host.bank)
    host.hello()
    assert host.block() == Status.NO_QUEUE
