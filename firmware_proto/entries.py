"""What a queue holds: an entry for each beam on the way in, and a report on the way out."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from firmware_proto.description import Ability, Description
from firmware_proto.framing import OVERHEAD
from firmware_proto.messages import PROGRESS

NEVER_DROP = 0xFFFFFFFF
OPENING = struct.Struct("<BBII")  # form, parts, origin, drop_us
ROOM = struct.Struct("<II")  # the bytes that the inbox and the outbox hold
BLOCK = struct.Struct("<IIIHI")  # origin, taken, read from, read length, offset of the entries
STANDING = struct.Struct("<IIB")  # received, made, running
TIMED_REPORT = struct.Struct("<BI")  # whether the beam was switched, and when
BLOCK_REPLY_OVERHEAD = OVERHEAD + PROGRESS.size + STANDING.size


class Form(IntEnum):
    """Bits of an OPEN request's first byte, which say what each entry holds."""

    RAMPS = 0x01
    TIMED = 0x02
    LABELS = 0x04
    TUNED = 0x08


class Opening(NamedTuple):
    """The body of an OPEN request. Both streams count their bytes from `origin`."""

    form: int
    parts: int
    origin: int
    drop_us: int = NEVER_DROP

    def pack(self) -> bytes:
        return OPENING.pack(*self)

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        return cls(*OPENING.unpack(body))

    def entry(self, about: Description) -> struct.Struct:
        """Its marks; any due time, frequency, and dwell and time; and a ramp or the codes."""
        due = "I" if self.form & Form.TIMED else ""
        hertz = "Qq"[about.offers(Ability.RECEIVE)] if self.form & Form.TUNED else ""
        label = "Iq" if self.form & Form.LABELS else ""
        size = 8 if self.form & Form.RAMPS else about.beam_size
        return struct.Struct(f"<B{due}{hertz}{label}{size}s")

    def report_sizes(self, about: Description) -> tuple[int, int]:
        """Without a readback, and with one."""
        head = TIMED_REPORT.size if self.form & Form.TIMED else 1
        return head, head + about.readback_sizes[self.parts]


def ahead_by(one: int, other: int) -> int:
    """How far one 32-bit count is past another, across its wrap. Negative if it is behind."""
    return ((one - other + 0x80000000) & 0xFFFFFFFF) - 0x80000000
