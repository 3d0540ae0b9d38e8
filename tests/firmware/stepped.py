"""An emulated Uno whose time passes only when it is told to, and a host made of raw frames."""

import math
import struct
import subprocess
import zlib
from contextlib import contextmanager
from typing import NamedTuple

from firmware_proto import Ability, Description
from firmware_proto.entries import (
    BLOCK,
    BLOCK_REPLY_OVERHEAD,
    NEVER_DROP,
    ROOM,
    STANDING,
    Form,
    Opening,
    ahead_by,
)
from firmware_proto.framing import OVERHEAD, Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, U32, WELCOME, BeamRequest, Kind, Read, Status
from firmware_proto.packing import unpack_codes
from firmware_proto.ramp import packed_ramps
from tests.support.boards import latch_times_us, latched_bytes, make_command, require_port

MASK = 0xFFFFFFFF
CLOCK_START_US = -1_000_000  # the sketch's
STEP_US = 250
READ = 0x08
TIMED_RAMPS = Form.RAMPS | Form.TIMED


class Report(NamedTuple):
    switched: bool
    time_us: int
    check: int


def clock_of(time_us):
    """What the board's clock should read at this time of the emulator's."""
    return (round(time_us) + CLOCK_START_US) & MASK


def words_of(number):
    """A ramp unlike those of the numbers near it."""
    return struct.pack("<II", (number + 1) * 0x3C6EF372 & MASK, (number + 1) * 0x9E3779B9 & MASK)


@contextmanager
def stepped_uno(build, log, **settings):
    require_port("uno")
    command = [*make_command("uno", build, **settings), "simulator"]
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    firmware = build / "uno" / "beamsteer_uno.ino.elf"
    command = [build / "simulator", "--times", "--stepped", firmware, log]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes) as process:
        yield SteppedUno(process, log)


class SteppedUno:
    """All times are the emulator's, in µs."""

    def __init__(self, process, log):
        self._process, self._log, self._deframer = process, log, Deframer()
        self._replies, self._token, self._sequence = [], 0, 0
        self.bytes_in = self.bytes_out = 0
        self.run(50_000)
        self._deframer.reset()  # the banner
        self.hello()

    def run(self, span_us, wire=b""):
        self._process.stdin.write(struct.pack("<II", max(0, round(span_us)), len(wire)) + wire)
        self._process.stdin.flush()
        now_us, stack, spare, *sent = self._process.stdout.readline().decode().split()
        self.now_us, self.stack_bytes, self.spare_bytes = float(now_us), int(stack), int(spare)
        sent = bytes.fromhex("".join(sent))
        self.bytes_in, self.bytes_out = self.bytes_in + len(wire), self.bytes_out + len(sent)
        self._replies += self._deframer.feed(sent)

    def run_until(self, time_us):
        self.run(time_us - self.now_us)

    def send(self, kind, body=b""):
        """Gives the bytes that the request takes on the wire."""
        self._sequence += 1
        wire = encode(Frame(kind, self._token, self._sequence, body))
        self.run(0, wire)
        return len(wire)

    def reply(self):
        deadline_us = self.now_us + 1e6
        while not self._replies:
            assert self.now_us < deadline_us, "no reply"
            self.run(STEP_US)
        return self._replies.pop(0)

    def data(self):
        body = self.reply().body
        assert body[0] == Status.OK, Status(body[0])
        return body[PROGRESS.size :]

    def ask(self, kind, body=b""):
        self.send(kind, body)
        return self.data()

    def hello(self):
        """Gives the latched fault."""
        self.send(Kind.HELLO, U32.pack(self._sequence))
        reply = self.reply()
        status, _, fault = WELCOME.unpack_from(reply.body)
        assert status == Status.OK
        self._token, self.about = reply.token, Description.unpack(reply.body[WELCOME.size :])
        return fault

    def held_check(self, committed=0):
        request = BeamRequest(committed, read=Read(Ability.CHECK, 0, 4))
        return U32.unpack(self.ask(Kind.BEAM, request.pack()))[0]

    def packed(self, number):
        return packed_ramps(words_of(number), self.about)[0]

    def check(self, number):
        return zlib.crc32(self.packed(number))

    def on_bus(self, number):
        codes = unpack_codes(self.packed(number), self.about.count, self.about.bits)
        return bytes(codes[::-1].tolist())

    def latched(self):
        """What the registers held at each latch since the boot's."""
        return latched_bytes(self._log, self.about.count)[1:]

    def latch_times_us(self):
        return latch_times_us(self._log)[1:]

    def loaded(self):
        """What was shifted out since the last latch."""
        return bytes.fromhex(self._log.read_text().rpartition("\n")[2])


class Stream:
    """One queue, whose beams each report CHECK. Both of its counts soon wrap."""

    def __init__(self, uno, form=TIMED_RAMPS, drop_us=NEVER_DROP, origin=MASK - 100):
        self._uno, self._form, self._origin = uno, form, origin
        opening = Opening(form, Ability.CHECK, origin, drop_us)
        self._entry_size = opening.entry(uno.about).size
        self._report_size = opening.report_sizes(uno.about)[1]
        inbox, outbox = ROOM.unpack(uno.ask(Kind.OPEN, opening.pack()))
        self.depth = min(inbox // self._entry_size, outbox // self._report_size)
        self._entries = self._reports = b""
        self._received, self.running = 0, True

    def add(self, number, due_us):
        beam = words_of(number) if self._form & Form.RAMPS else self._uno.packed(number)
        self._entries += struct.pack("<BI", READ, clock_of(due_us)) + beam

    @property
    def reports(self):
        whole = len(self._reports) - len(self._reports) % self._report_size
        return [Report(*fields) for fields in struct.iter_unpack("<?II", self._reports[:whole])]

    def exchange(self):
        """A BLOCK, and a CLOCK as close behind it as the window allows."""
        uno, most = self._uno, self._uno.about.max_frame
        room_end = (len(self._reports) // self._report_size + self.depth) * self._entry_size
        piece = self._entries[self._received : room_end][: most - OVERHEAD - BLOCK.size]
        taken, offset = [self._origin + n & MASK for n in (len(self._reports), self._received)]
        head = BLOCK.pack(self._origin, taken, taken, most - BLOCK_REPLY_OVERHEAD, offset)
        room = uno.about.window - uno.send(Kind.BLOCK, head + piece)
        if together := room >= len(encode(Frame(Kind.CLOCK, 0, 0))):
            uno.send(Kind.CLOCK)
        data = uno.data()
        received, _, self.running = STANDING.unpack_from(data)
        self._received = ahead_by(received, self._origin)
        self._reports += data[STANDING.size :]
        if not together:
            uno.send(Kind.CLOCK)
        uno.data()

    def fill(self):
        while self._received < min(len(self._entries), self.depth * self._entry_size):
            self.exchange()

    def drain(self):
        """Takes the reports that are there."""
        before = -1
        while before != len(self._reports):
            before = len(self._reports)
            self.exchange()
        return self.reports


class Sweep(NamedTuple):
    late_us: list[float]  # the pin's time less the due time
    misreported_us: list[float]  # the reported time less the pin's
    line_load: float  # the share of the time for which a byte was on the line, either way


def sweep(uno, rate_hz, count, form=TIMED_RAMPS):
    """Streams beams with the line never at rest, and requires each to be latched whole, once."""
    stream, before = Stream(uno, form), len(uno.latched())
    start_us, start_bytes = uno.now_us, uno.bytes_in + uno.bytes_out
    # The square root scatters the beams over the phases of the board's timers and of the traffic.
    dues_us = [
        round(start_us + 400_000 + k * 1e6 / rate_hz + 97 * (k * math.sqrt(2) % 1))
        for k in range(count)
    ]
    for number, due_us in enumerate(dues_us):
        stream.add(number, due_us)
    while len(stream.reports) < count:
        assert uno.now_us < dues_us[-1] + 30e6, "the queue is stuck"
        stream.exchange()
    reports, pins_us = stream.reports, uno.latch_times_us()[before:]
    assert uno.latched()[before:] == [uno.on_bus(number) for number in range(count)]
    assert [(r.switched, r.check) for r in reports] == [(True, uno.check(k)) for k in range(count)]
    line_us = (uno.bytes_in + uno.bytes_out - start_bytes) * 10e6 / 115_200
    return Sweep(
        [pin - due for pin, due in zip(pins_us, dues_us, strict=True)],
        [ahead_by(r.time_us, clock_of(pin)) for r, pin in zip(reports, pins_us, strict=True)],
        line_us / (uno.now_us - start_us),
    )
