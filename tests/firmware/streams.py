"""Seeded traffic for a device, and the Python device's answers to it."""

import random
import struct

from firmware_proto import Ability, Description, Device
from firmware_proto.description import FEEDS, SENSES
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, REPLY, BeamRequest, Commit, Kind, Read, Stage

ABILITIES = Ability.CODES | Ability.CHECK | Ability.RAMP | Ability.WATCHDOG
MASK = 0xFFFFFFFF


def describe(nx, ny, bits, feed, sense, max_frame):
    """The bank of firmware_proto/c/checks/replay.c."""
    limits = max_frame, 300, 2000, 7
    name = "sixteen letters!"
    return Description(nx, ny, bits, FEEDS[feed], SENSES[sense], ABILITIES, *limits, name)


class MemoryBank:
    def __init__(self, description):
        self.description = description
        self.held = bytes(description.beam_size)
        self.latched = []

    def apply(self, packed, commit):
        self.held = packed
        self.latched.append(packed)

    def read(self, part):
        return self.held


class Host:
    """Follows the replies just well enough that most of its requests get deep into the device."""

    def __init__(self, about, seed):
        self.about, self.random = about, random.Random(seed)
        self.now_ms = self.random.choice([0, MASK - 5000])
        self.sequence = self.random.choice([0, MASK - 50, MASK // 2 - 50])
        self.token = self.committed = self.staged = self.nonce = 0
        self.wire = b""

    def mostly(self, usual, *others):
        return usual if self.random.random() < 0.93 else self.random.choice(others)

    def speak(self):
        pick = self.random.choice
        jumps = 49, 50, 51, 1999, 2000, 2001, 5000, 5001, MASK // 2 + 1, MASK
        self.now_ms += self.mostly(pick([0, 0, 1, 10]), *jumps)
        self.sequence += self.mostly(1, 0, -1, 1000, MASK // 2, MASK // 2 + 1)
        kind, body = self.request()
        kind = self.mostly(kind, 0, Kind.TUNE, 8, 0x7F, kind | REPLY)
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
        parts = self.mostly(pick([1, 2, 3]), 0, 4, 8, 16, 0x81)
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


def conversation(about, seed, steps):
    """A list of (time in ms, bytes) for a device that has just started."""
    host, device, script = Host(about, seed), Device(MemoryBank(about)), []
    for _ in range(steps):
        script.append(host.speak())
        host.hear(device.receive(script[-1][1], script[-1][0]))
    return script
