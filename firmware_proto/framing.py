"""Frames: a header, a body and a CRC-32, COBS-encoded between zero bytes."""

import struct
from typing import NamedTuple

from cobs import cobs
from zlib_ng.zlib_ng import crc32  # zlib's own sum, several times as quick

VERSION = 1
HEADER = struct.Struct("<BBII")
OVERHEAD = HEADER.size + 4
MIN_FRAME = 64
MAX_FRAME = 65535

# The CRC-32 of any bytes followed by their own little-endian CRC-32.
_CRC_RESIDUE = 0x2144DF1C


class Frame(NamedTuple):
    kind: int
    token: int
    sequence: int
    body: bytes = b""
    version: int = VERSION


def encode(frame: Frame) -> bytes:
    """The frame as it goes on the wire. The leading zero cuts off any noise before it."""
    plain = HEADER.pack(frame.version, frame.kind, frame.token, frame.sequence) + frame.body
    return b"\0%b\0" % cobs.encode(plain + crc32(plain).to_bytes(4, "little"))


def wire_size(frame_size: int) -> int:
    """The most bytes that a frame of this decoded size takes on the wire."""
    return frame_size + frame_size // 254 + 3


class Deframer:
    """Cuts a byte stream into frames, wherever the reads happen to split it."""

    def __init__(self, max_frame: int = MAX_FRAME) -> None:
        self._max_frame = max_frame
        self._max_encoded = wire_size(max_frame)
        self._held = b""

    def feed(self, data: bytes) -> list[Frame | None]:
        """The frames that `data` completes, with None for each damaged one."""
        frames: list[Frame | None] = []
        start = 0
        while (end := data.find(0, start)) >= 0:
            if encoded := self._held + data[start:end]:
                frames.append(self._decode(encoded))
            self._held = b""
            start = end + 1
        # What is kept of an endless frame is still too long, so it ends as damaged.
        self._held = (self._held + data[start:])[: self._max_encoded + 1]
        return frames

    def reset(self) -> None:
        self._held = b""

    def _decode(self, encoded: bytes) -> Frame | None:
        if len(encoded) > self._max_encoded:
            return None
        try:
            plain = cobs.decode(encoded)
        except cobs.DecodeError:
            return None
        if not OVERHEAD <= len(plain) <= self._max_frame or crc32(plain) != _CRC_RESIDUE:
            return None
        version, kind, token, sequence = HEADER.unpack_from(plain)
        return Frame(kind, token, sequence, plain[HEADER.size : -4], version)
