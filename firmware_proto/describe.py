"""Frames in words, for a trace."""

import struct

from firmware_proto.description import PARTS, Description
from firmware_proto.entries import BLOCK, STANDING, Form, Opening, ahead_by
from firmware_proto.framing import VERSION, Frame
from firmware_proto.messages import (
    DAMAGE_NOTICE,
    PROGRESS,
    REPLY,
    WELCOME,
    BeamRequest,
    Kind,
    Status,
)

_SHOWN_BYTES = 16


def describe(frame: Frame) -> str:
    if frame.kind == DAMAGE_NOTICE:
        return "the device received a damaged frame"
    head = f"#{frame.sequence} token {frame.token:08x}"
    try:
        if frame.version != VERSION:
            raise ValueError
        kind = Kind(frame.kind & ~REPLY)
        body = _reply(kind, frame.body) if frame.kind & REPLY else _request(kind, frame.body)
    except (ValueError, IndexError, struct.error):
        return f"{head} version {frame.version} kind {frame.kind:#04x} {_hex(frame.body)}"
    return f"{head} {kind.name} {body}".rstrip()


def _request(kind: Kind, body: bytes) -> str:
    if kind == Kind.OPEN:
        form, parts, origin, _ = Opening.unpack(body)
        holds = ", ".join(bit.name.lower() for bit in Form if form & bit) or "codes"
        return f"queue {origin:08x} of {holds}; read {_parts(parts)}"
    if kind == Kind.BLOCK:
        origin, _, start, length, offset = BLOCK.unpack_from(body)
        entries = f"entries at {ahead_by(offset, origin)}: {_hex(body[BLOCK.size :]) or 'none'}"
        return f"queue {origin:08x}; {entries}; read {length} bytes at {ahead_by(start, origin)}"
    if kind != Kind.BEAM:
        return str(int.from_bytes(body, "little")) if body else ""
    number, stage, ramp, commit, read = BeamRequest.unpack(body)
    words = [str(number)]
    if stage:
        words.append(f"stage at {stage.offset}: {_hex(stage.data)}")
    if ramp:
        words.append("ramp {:.4f}°, {:.4f}°".format(*(word * 360 / 2**32 for word in ramp)))
    if commit:
        fresh = " (fresh)" if commit.fresh else ""
        words.append(f"commit dwell {commit.dwell} at {commit.time_ns / 1e9:g} s{fresh}")
    if read:
        words.append(f"read {_parts(read.parts)}, {read.length} bytes at {read.offset}")
    return "; ".join(words)


def _reply(kind: Kind, body: bytes) -> str:
    status = Status(body[0]).name
    if kind == Kind.HELLO and len(body) > WELCOME.size:
        about = Description.unpack(body[WELCOME.size :])
        shape = f"{about.nx} × {about.ny}, {about.bits} bits, {about.feed}, {about.sense}"
        shape += "".join(f", {name}s" for name in list(about.planes.named)[1:])
        return f"{status}; {about.name!r}, {shape}, abilities {about.abilities:#06x}"
    if len(body) < PROGRESS.size:
        return status
    _, committed, staged = PROGRESS.unpack_from(body)
    if kind == Kind.BLOCK and len(body) > PROGRESS.size:
        running = "running" if STANDING.unpack_from(body, PROGRESS.size)[2] else "stopped"
        return f"{status}; {running}; reports: {_hex(body[PROGRESS.size + STANDING.size :])}"
    if kind == Kind.CLOCK and len(body) > PROGRESS.size:
        return f"{status}; {int.from_bytes(body[PROGRESS.size :], 'little') / 1e6:.6f} s"
    return f"{status}; committed {committed}, staged {staged} {_hex(body[PROGRESS.size :])}"


def _parts(parts: int) -> str:
    return "+".join(part.name for part in PARTS if parts & part) or "nothing"


def _hex(data: bytes) -> str:
    more = f" … ({len(data)} bytes)" if len(data) > _SHOWN_BYTES else ""
    return data[:_SHOWN_BYTES].hex(" ") + more
