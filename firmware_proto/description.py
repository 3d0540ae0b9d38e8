"""What a device says about its bank in the handshake."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal, Self

from firmware_proto.framing import MIN_FRAME
from firmware_proto.planes import Planes

FeedKind = Literal["parallel", "series", "hybrid"]
Sense = Literal["delay", "advance"]
FEEDS: tuple[FeedKind, ...] = ("parallel", "series", "hybrid")
SENSES: tuple[Sense, ...] = ("delay", "advance")
MAX_ELEMENTS = 512 * 512
MAX_NAME = 16
BOARD_NUMBERS = 127

_FIXED = struct.Struct("<IIBBBHHIHI")
_MORE = struct.Struct("<BIBB")  # It follows a name that is padded to its full length.
# In `bits`, so that a host which knows only phase codes refuses the bank, and sends it nothing.
_HAS_PLANES = 0x80


class Ability(IntEnum):
    """Bits of `Description.abilities`. The first five also select the parts of a readback."""

    CODES = 0x001
    CHECK = 0x002
    PHASES = 0x004
    AMPLITUDES = 0x008
    POWER = 0x010
    RECEIVE = 0x080
    RAMP = 0x100
    WATCHDOG = 0x200
    TUNE = 0x400
    BLOCKS = 0x800
    TIMED = 0x1000
    HOPS = 0x2000
    MEMORYLESS = 0x4000
    SIMULATED = 0x8000


PARTS = (Ability.CODES, Ability.CHECK, Ability.PHASES, Ability.AMPLITUDES, Ability.POWER)
ALL_PARTS = sum(PARTS)


@dataclass(frozen=True)
class Description:
    nx: int
    ny: int
    bits: int
    feed: FeedKind = "parallel"
    sense: Sense = "delay"
    abilities: int = 0
    max_frame: int = 65535
    window: int = 65535
    lease_ms: int = 2000
    switch_us: int = 0
    name: str = ""
    attenuator_bits: int = 0
    delay_lines: int = 0
    delay_bits: int = 0
    shared_scale: bool = False  # whether its amplitudes are on the scale of a face's other boards
    board: int | None = None  # which of them it is, modulo BOARD_NUMBERS

    @cached_property
    def count(self) -> int:
        return self.nx * self.ny

    @cached_property
    def planes(self) -> Planes:
        return Planes(
            self.count, self.bits, self.attenuator_bits, self.delay_lines, self.delay_bits
        )

    @cached_property
    def beam_size(self) -> int:
        """Bytes in one beam's packed codes."""
        return self.planes.size

    def offers(self, ability: int) -> bool:
        return self.abilities & ability == ability

    def part_sizes(self, parts: int) -> dict[Ability, int]:
        """The bytes of each chosen part, in the order that a readback holds them."""
        sizes = (self.beam_size, 4, 2 * self.count, 2 * self.count, 4)
        return {part: size for part, size in zip(PARTS, sizes, strict=True) if parts & part}

    @cached_property
    def readback_sizes(self) -> tuple[int, ...]:
        """The bytes of a readback, for each choice of parts."""
        return tuple(sum(self.part_sizes(parts).values()) for parts in range(ALL_PARTS + 1))

    def pack(self) -> bytes:
        fixed = _FIXED.pack(
            self.nx,
            self.ny,
            self.bits | _HAS_PLANES * self.planes.several,
            FEEDS.index(self.feed),
            SENSES.index(self.sense),
            self.abilities,
            self.max_frame,
            self.window,
            self.lease_ms,
            self.switch_us,
        )
        name = self.name.encode("ascii")[:MAX_NAME]
        flags = self.shared_scale | (0 if self.board is None else self.board + 1) << 1
        more = self.attenuator_bits, self.delay_lines, self.delay_bits, flags
        return fixed + (name.ljust(MAX_NAME) + _MORE.pack(*more) if any(more) else name)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """Raises ValueError for a description that no bank can have."""
        if len(data) < _FIXED.size:
            raise ValueError(f"it has {len(data)} bytes, and needs {_FIXED.size}")
        nx, ny, bits, feed, sense, abilities, max_frame, window, lease_ms, switch_us = (
            _FIXED.unpack_from(data)
        )
        name, rest = split_name(data)
        attenuator_bits, lines, delay_bits, flags = _MORE.unpack(rest or bytes(_MORE.size))
        if attenuator_bits or lines:
            bits ^= _HAS_PLANES
        for field, value, low, high in (
            ("nx × ny", nx * ny, 1, MAX_ELEMENTS),
            ("bits", bits, 1, 16),
            ("attenuator bits", attenuator_bits, 0, 16),
            ("delay lines", lines, 0, nx * ny),
            ("delay bits", delay_bits, min(lines, 1), 16 * min(lines, 1)),
            ("feed", feed, 0, len(FEEDS) - 1),
            ("sense", sense, 0, len(SENSES) - 1),
            ("max_frame", max_frame, MIN_FRAME, 0xFFFF),
            ("lease_ms", lease_ms, 500, 10_000),
        ):
            if not low <= value <= high:
                raise ValueError(f"{field} is {value}, outside {low} to {high}")
        text = "".join(chr(c) if 32 <= c < 127 else "?" for c in name[:MAX_NAME])
        board = (flags >> 1) - 1 if flags > 1 else None
        first = abilities, max_frame, window, lease_ms, switch_us, text
        more = attenuator_bits, lines, delay_bits, bool(flags & 1), board
        return cls(nx, ny, bits, FEEDS[feed], SENSES[sense], *(first + more))


def split_name(description: bytes) -> tuple[bytes, bytes]:
    """A packed description's name, and the fields after it, if it has them."""
    tail = description[_FIXED.size :]
    if len(tail) != MAX_NAME + _MORE.size or tail[MAX_NAME] > 16:
        return tail, b""
    return tail[:MAX_NAME].rstrip(b" "), tail[MAX_NAME:]
