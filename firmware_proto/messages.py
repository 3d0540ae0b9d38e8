"""The kinds of request, their bodies, and the statuses of a reply."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

REPLY = 0x80
DAMAGE_NOTICE = 0xFF

U32 = struct.Struct("<I")
U64 = struct.Struct("<Q")
PROGRESS = struct.Struct("<BII")  # status, committed beam, staged bytes
WELCOME = struct.Struct("<BIB")  # status, nonce, fault; the description follows

_BEAM = struct.Struct("<BI")
_COMMIT = struct.Struct("<Iq")
_READ = struct.Struct("<BIH")
_RAMP = struct.Struct("<II")
BEAM_OVERHEAD = _BEAM.size + _COMMIT.size + _READ.size + U32.size


class Kind(IntEnum):
    HELLO = 1
    BEAM = 2
    PING = 3
    GOODBYE = 4
    DISCARD = 5
    WATCHDOG = 6
    TUNE = 7
    # 8 stays unknown, since the first `conform` sends it as such.
    OPEN = 9
    BLOCK = 10
    CLOCK = 11


class Status(IntEnum):
    OK = 0
    DAMAGED = 1
    BAD_VERSION = 2
    MALFORMED = 3
    UNSUPPORTED = 4
    BUSY = 5
    NO_SESSION = 6
    STALE = 7
    OUT_OF_ORDER = 8
    INCOMPLETE = 9
    FAULTED = 10
    NO_QUEUE = 11


class Fault(IntEnum):
    NONE = 0
    WATCHDOG = 1


class Step(IntEnum):
    """Bits of a BEAM request's first byte. READ and FRESH also mark a queue's entry."""

    STAGE = 0x01
    RAMP = 0x02
    COMMIT = 0x04
    READ = 0x08
    FRESH = 0x10


class Commit(NamedTuple):
    """Which dwell a beam is. `fresh` marks the first beam of a run."""

    dwell: int
    time_ns: int
    fresh: bool = False


class Read(NamedTuple):
    parts: int
    offset: int
    length: int


class Stage(NamedTuple):
    offset: int
    data: bytes


class BeamRequest(NamedTuple):
    """Any of: stage codes or a ramp, commit them, read back. The device works in that order."""

    number: int
    stage: Stage | None = None
    ramp: tuple[int, int] | None = None
    commit: Commit | None = None
    read: Read | None = None

    def pack(self) -> bytes:
        number, stage, ramp, commit, read = self
        steps, fields = 0, b""
        if commit is not None:
            steps |= Step.COMMIT | (Step.FRESH if commit.fresh else 0)
            fields += _COMMIT.pack(commit.dwell, commit.time_ns)
        if read is not None:
            steps |= Step.READ
            fields += _READ.pack(*read)
        if ramp is not None:
            steps |= Step.RAMP
            fields += _RAMP.pack(*ramp)
        if stage is not None:
            steps |= Step.STAGE
            fields += U32.pack(stage.offset) + stage.data
        return _BEAM.pack(steps, number) + fields

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        """Raises ValueError if the body is malformed."""
        stage = ramp = commit = read = None
        try:
            steps, number = _BEAM.unpack_from(body)
            at = _BEAM.size
            if steps & Step.COMMIT:
                dwell, time_ns = _COMMIT.unpack_from(body, at)
                commit = Commit(dwell, time_ns, bool(steps & Step.FRESH))
                at += _COMMIT.size
            if steps & Step.READ:
                read = Read(*_READ.unpack_from(body, at))
                at += _READ.size
            if steps & Step.RAMP:
                ramp = _RAMP.unpack_from(body, at)
                at += _RAMP.size
            if steps & Step.STAGE:
                stage = Stage(U32.unpack_from(body, at)[0], body[at + U32.size :])
                at = len(body)
        except struct.error:
            raise ValueError("the body is too short for its steps") from None
        if at != len(body) or steps > 0x1F or (ramp and stage):
            raise ValueError("the body does not match its steps")
        return cls(number, stage, ramp, commit, read)
