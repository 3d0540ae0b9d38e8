"""What a device says about its bank in the handshake."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal, Self

from firmware_proto.framing import MIN_FRAME
from firmware_proto.packing import packed_size

FeedKind = Literal["parallel", "series", "hybrid"]
Sense = Literal["delay", "advance"]
FEEDS: tuple[FeedKind, ...] = ("parallel", "series", "hybrid")
SENSES: tuple[Sense, ...] = ("delay", "advance")
MAX_ELEMENTS = 512 * 512
MAX_NAME = 16

_FIXED = struct.Struct("<IIBBBHHIHI")


class Ability(IntEnum):
    """Bits of `Description.abilities`. The first five also select the parts of a readback."""

    CODES = 0x001
    CHECK = 0x002
    PHASES = 0x004
    AMPLITUDES = 0x008
    POWER = 0x010
    RAMP = 0x100
    WATCHDOG = 0x200
    TUNE = 0x400
    BLOCKS = 0x800
    TIMED = 0x1000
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

    @cached_property
    def count(self) -> int:
        return self.nx * self.ny

    @cached_property
    def beam_size(self) -> int:
        """Bytes in one beam's packed codes."""
        return packed_size(self.count, self.bits)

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
            self.bits,
            FEEDS.index(self.feed),
            SENSES.index(self.sense),
            self.abilities,
            self.max_frame,
            self.window,
            self.lease_ms,
            self.switch_us,
        )
        return fixed + self.name.encode("ascii")[:MAX_NAME]

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """Raises ValueError for a description that no bank can have."""
        if len(data) < _FIXED.size:
            raise ValueError(f"it has {len(data)} bytes, and needs {_FIXED.size}")
        nx, ny, bits, feed, sense, abilities, max_frame, window, lease_ms, switch_us = (
            _FIXED.unpack_from(data)
        )
        for field, value, low, high in (
            ("nx × ny", nx * ny, 1, MAX_ELEMENTS),
            ("bits", bits, 1, 16),
            ("feed", feed, 0, len(FEEDS) - 1),
            ("sense", sense, 0, len(SENSES) - 1),
            ("max_frame", max_frame, MIN_FRAME, 0xFFFF),
            ("lease_ms", lease_ms, 500, 10_000),
        ):
            if not low <= value <= high:
                raise ValueError(f"{field} is {value}, outside {low} to {high}")
        name = "".join(chr(c) if 32 <= c < 127 else "?" for c in data[_FIXED.size :][:MAX_NAME])
        limits = (max_frame, window, lease_ms, switch_us)
        return cls(nx, ny, bits, FEEDS[feed], SENSES[sense], abilities, *limits, name)
