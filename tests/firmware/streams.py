"""Seeded traffic for a device, and the Python device's answers to it."""

import random
import struct
from collections import Counter
from typing import NamedTuple
from unittest import mock

from firmware_proto import Ability, Description, Device
from firmware_proto.description import FEEDS, SENSES
from firmware_proto.entries import BLOCK, NEVER_DROP, ROOM, STANDING, Form, Opening, ahead_by
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, REPLY, BeamRequest, Commit, Kind, Read, Stage
from firmware_proto.packing import unpack_codes
from firmware_proto.queue import Queue

ABILITIES = Ability.CODES | Ability.CHECK | Ability.RAMP | Ability.WATCHDOG
MASK = 0xFFFFFFFF
NO_CLOCK, CLOCK, CLOCK_AND_ALARM = range(3)


class Extras(NamedTuple):
    """The options of firmware_proto/c/checks/bench.h."""

    queue_size: int = 0
    timing: int = NO_CLOCK
    abilities: int = 0


NO_EXTRAS = Extras()


def describe(nx, ny, bits, feed, sense, max_frame, extras=NO_EXTRAS):
    """The bank of firmware_proto/c/checks/replay.c."""
    limits = max_frame, 300, 2000, 7
    name = "sixteen letters!"
    abilities = ABILITIES | extras.abilities
    if extras.queue_size:
        abilities |= Ability.BLOCKS | (Ability.TIMED if extras.timing else 0)
    return Description(nx, ny, bits, FEEDS[feed], SENSES[sense], abilities, *limits, name)


class MemoryBank:
    def __init__(self, description):
        self.description = description
        self.held = bytes(description.beam_size)
        self.latched = []
        self.measurements = Counter()

    def apply(self, packed, commit):
        self.held = packed
        self.latched.append(packed)

    def read(self, part):
        """A measured part tells which beam was measured, and how often, as in bench.c."""
        if part == Ability.CODES:
            return self.held
        self.measurements[part] += 1
        codes = unpack_codes(self.held, self.description.count, self.description.bits).tolist()
        shift = self.measurements[part] * part
        values = [code * 259 + element + shift & 0xFFFF for element, code in enumerate(codes)]
        if part == Ability.POWER:
            return struct.pack("<i", -1001 * values[0])
        return struct.pack(f"<{len(values)}H", *values)


class Twin:
    """The Python device, with the C core's two clocks and its way of sharing a queue's memory."""

    def __init__(self, about, queue_size):
        class SmallQueue(Queue):
            def __init__(self, bank, about, opening, tune):
                super().__init__(bank, about, opening, tune)
                entry, report = opening.entry(about).size, opening.report_sizes(about)[1]
                self.INBOX = queue_size // (entry + report) * entry
                self.OUTBOX = queue_size - self.INBOX

        self.bank, self._queue_class, self._clock_us = MemoryBank(about), SmallQueue, 0
        self.device = Device(self.bank)
        self.device._clock_us = lambda: self._clock_us

    def receive(self, now_ms, data, clock_us=0):
        self._clock_us = clock_us & MASK
        with mock.patch("firmware_proto.device.Queue", self._queue_class):
            return self.device.receive(data, now_ms)


class Host:
    """Follows the replies just well enough that most of its requests get deep into the device."""

    def __init__(self, about, seed):
        self.about, self.random = about, random.Random(seed)
        self.now_ms = self.random.choice([0, MASK - 5000])
        self.sequence = self.random.choice([0, MASK - 50, MASK // 2 - 50])
        self.token = self.committed = self.staged = self.nonce = 0
        self.wire = b""
        self.parts = [parts for parts in range(1, 32) if about.offers(parts)]

    def mostly(self, usual, *others):
        return usual if self.random.random() < 0.93 else self.random.choice(others)

    def speak(self):
        pick = self.random.choice
        jumps = 49, 50, 51, 1999, 2000, 2001, 5000, 5001, MASK // 2 + 1, MASK
        self.now_ms += self.mostly(pick([0, 0, 1, 10]), *jumps)
        self.sequence += self.mostly(1, 0, -1, 1000, MASK // 2, MASK // 2 + 1)
        kind, body = self.request()
        kind = self.mostly(
            kind, 0, Kind.TUNE, 8, Kind.OPEN, Kind.BLOCK, Kind.CLOCK, 0x7F, kind | REPLY
        )
        body = self.mostly(body, body[:-1], body + b"\0", self.random.randbytes(pick(range(30))))
        token = self.mostly(self.token, self.token, 0, self.token ^ 1 << 31)
        wire = encode(Frame(kind, token, self.sequence & MASK, body, self.mostly(1, 1, 1, 0, 2)))
        self.wire = self.mostly(wire, *self.spoiled(wire))
        return self.now_ms, self.wire

    def spoiled(self, wire):
        at, noise = self.random.randrange(len(wire)), self.random.randbytes(9)
        flipped = wire[:at] + bytes([wire[at] ^ 1 << at % 8]) + wire[at + 1 :]
        endless = b"\1" * (self.about.max_frame + at % 4)
        cuts = wire[:at], wire[at:], wire[:at] + wire[at + 1 :]
        return flipped, *cuts, wire * 2, self.wire + wire, noise + wire, endless + wire, b""

    def request(self):
        pick = self.random.choice
        if not self.token or self.random.random() < 0.03:
            self.nonce = pick([self.nonce, self.random.getrandbits(32)])
            return Kind.HELLO, struct.pack("<I", self.nonce)
        if self.random.random() < 0.15:
            return Kind.WATCHDOG, struct.pack("<I", pick([0, 50, 50, 2000, 5000, MASK]))
        kind = self.mostly(Kind.BEAM, Kind.PING, Kind.DISCARD, Kind.GOODBYE)
        if kind != Kind.BEAM:
            return kind, b""
        body = self.beam().pack()
        return kind, bytes([self.mostly(body[0], body[0] ^ 1 << pick(range(8)))]) + body[1:]

    def beam(self):
        pick, size, most = self.random.choice, self.about.beam_size, self.about.max_frame
        number = self.committed + self.mostly(pick([1, 1, 1, 0]), 2, -1, 1 << 16)
        offset = self.mostly(self.staged % size, 0, self.staged + 1, size, 1 << 16, MASK)
        length = self.mostly(min(size - self.staged % size, most - 42), 0, 1, most - 41, size + 1)
        # Bytes with no zero make COBS's long runs.
        data = self.random.randbytes(length).replace(b"\0", pick([b"\0", b"\1"]))
        words = tuple(self.mostly(self.random.getrandbits(32), 0, MASK, 1 << 31) for _ in "xy")
        stage, ramp = pick([(Stage(offset, data), None)] * 3 + [(None, words), (None, None)])
        parts = self.mostly(pick(self.parts), 0, 4, 8, 16, 0x81)
        total = sum(self.about.part_sizes(parts).values())
        start = self.mostly(pick([0, pick(range(total + 1))]), total + 1, 1 << 16, MASK)
        count = self.mostly(max(0, min(total - start, most - 23)), 0, 1, most - 22, 0xFFFF)
        commit = pick([None, Commit(1, -5, pick([True, False]))])
        read = pick([None, Read(parts, start, count)])
        return BeamRequest(number & MASK, stage, ramp, commit, read)

    def hear(self, wire):
        for reply in Deframer().feed(wire):
            if reply.kind == Kind.HELLO | REPLY and reply.token and not reply.body[0]:
                self.token, self.committed, self.staged = reply.token, 0, 0
            elif len(reply.body) >= PROGRESS.size:
                _, self.committed, self.staged = PROGRESS.unpack_from(reply.body)
            elif reply.body == b"\6":
                self.token = 0


class QueueHost(Host):
    """Keeps a queue going for some tens of requests at a time, and now and then does anything."""

    def __init__(self, about, seed):
        super().__init__(about, seed)
        self.now_us = self.now_ms * 1000
        self.clock_start_us = MASK - 300_000 - self.now_us
        self.opening = Opening(0, 0, 0)
        self.running, self.received, self.made, self.taken = False, 0, 0, 0
        self.stream, self.due_us, self.plan = b"", 0, []

    @property
    def clock_us(self):
        return self.now_us + self.clock_start_us

    def rarely(self, chance):
        return self.random.random() < chance

    def speak(self):
        pick = self.random.choice
        if self.rarely(0.02):
            self.now_us += pick([49, 50, 51, 1997, 1999, 2000, 2001, 2500]) * 1000
        elif self.rarely(0.1) and self.due_us > self.clock_us:
            self.now_us += min(self.due_us - self.clock_us + pick([-1, 0, 1, 500, 501]), 40_000)
        else:
            self.now_us += pick([0, 1, 500, pick(range(4000))])
        self.now_ms = self.now_us // 1000
        self.sequence += 1
        kind, body = self.request()
        if self.rarely(0.02):
            body = pick([body[:-1], body + b"\0", body[:17]])
        wire = encode(Frame(kind, self.token, self.sequence & MASK, body))
        self.wire = pick(self.spoiled(wire)) if self.rarely(0.02) else wire
        return self.now_ms, self.wire, self.clock_us

    def request(self):
        pick = self.random.choice
        if not self.token or self.rarely(0.04):
            return super().request()
        if self.plan:
            return self.plan.pop(0)
        if self.rarely(0.01 if self.running else 0.4):
            self.plan = [(Kind.OPEN, self.open())]
            self.plan.insert(0, (Kind.WATCHDOG, struct.pack("<I", pick([0, 50, 2000, 5000]))))
            return Kind.BEAM, BeamRequest(self.committed + 1, ramp=(5 << 24, 77 << 24)).pack()
        if self.rarely(0.02):
            return pick([Kind.DISCARD, Kind.GOODBYE, Kind.OPEN]), pick([b"", self.open()])
        if self.rarely(0.2):
            parts = pick([self.parts[-1], self.parts[-1], pick(self.parts)])
            start = pick(range(total := self.about.readback_sizes[parts]))
            read = Read(parts, start, min(total - start, pick([1, 3, self.about.max_frame - 23])))
            return pick(
                [(Kind.CLOCK, b""), (Kind.BEAM, BeamRequest(self.committed, read=read).pack())]
            )
        return Kind.BLOCK, self.block()

    def open(self):
        pick = self.random.choice
        timed = pick([0, 2, 2, 2]) if self.about.offers(Ability.TIMED) else 0
        form = self.mostly(pick([0, 1, 1, 4, 5]) | timed, 2, 8, 0x81)
        parts = self.mostly(pick([0, 2, 2, pick(self.parts)]), 4, 8, 16, 0x20)
        origin = pick([0, MASK - 40, MASK // 2 - 40, self.random.getrandbits(32)])
        return Opening(form, parts, origin, pick([NEVER_DROP, 1 << 31, 0, 500, 5000])).pack()

    def entry(self):
        pick, size = self.random.choice, self.opening.entry(self.about).size
        entry = bytearray(self.random.randbytes(size))
        if self.opening.form & Form.TIMED:
            self.due_us = max(self.due_us, self.clock_us - 1000) + pick([0, 1, 700, 3000, 9000])
            aside_us = pick([-20_000, 1_999_000, 2_200_000]) if self.rarely(0.01) else 0
            struct.pack_into("<I", entry, 1, self.due_us + aside_us & MASK)
        return entry

    def block(self):
        pick, most, origin = self.random.choice, self.about.max_frame - 32, self.opening.origin
        length = pick([0, most, most, pick(range(most))])
        at = max(0, ahead_by(self.received, origin) + self.mostly(0, -1, -20, -most, 1))
        while len(self.stream) < at + length:
            self.stream += self.entry()
        held = ahead_by(self.made, self.taken)
        taken = self.taken + self.mostly(pick([0, 0, held, pick(range(held + 1))]), -1, held + 1)
        start = taken + self.mostly(0, -1, 1, held, held + 1, MASK // 2, MASK // 2 + 1)
        offset = origin + at + self.mostly(0, 0, 0, MASK // 2 + 1)
        wanted = self.mostly(most, 0, 1, most + 1, 0xFFFF)
        fields = self.mostly(origin, origin, origin ^ 1), taken, start, wanted, offset
        return BLOCK.pack(*[field & MASK for field in fields]) + self.stream[at : at + length]

    def hear(self, wire):
        super().hear(wire)
        requests = {frame.sequence: frame.body for frame in Deframer().feed(self.wire) if frame}
        for reply in Deframer().feed(wire):
            data, request = reply.body[PROGRESS.size :], requests.get(reply.sequence)
            if request and reply.kind == Kind.OPEN | REPLY and len(data) == ROOM.size:
                self.opening, self.running, self.stream = Opening.unpack(request), True, b""
                self.received = self.made = self.taken = self.opening.origin
                self.due_us = 0
            elif request and reply.kind == Kind.BLOCK | REPLY and data:
                self.received, self.made, self.running = STANDING.unpack_from(data)
                self.taken = BLOCK.unpack_from(request)[1]


def conversation(about, seed, steps, queue_size=0):
    """For a device that has just started: the time in ms, bytes, and any clock in µs."""
    host = (QueueHost if queue_size else Host)(about, seed)
    twin, script = Twin(about, queue_size), []
    for _ in range(steps):
        script.append(host.speak())
        host.hear(twin.receive(*script[-1]))
    return script
