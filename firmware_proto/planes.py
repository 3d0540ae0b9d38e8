"""A beam's codes: those of the phase shifters, then of any attenuators and subarray delay lines.

Each kind is a **plane**. In memory a beam is one row, with its planes end to end. On the wire each
plane is packed by itself, and starts on a byte.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_proto.packing import pack_beams, packed_size, unpack_beams


class Plane(NamedTuple):
    channels: int
    bits: int
    start: int  # the place of its first code in a row
    offset: int  # and of its first byte on the wire

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.channels)

    @property
    def size(self) -> int:
        return packed_size(self.channels, self.bits)


@dataclass(frozen=True)
class Planes:
    elements: int
    bits: int
    attenuator_bits: int = 0
    delay_lines: int = 0
    delay_bits: int = 0

    @cached_property
    def named(self) -> dict[str, Plane]:
        """Those that are present, of "phase", "attenuator" and "delay"."""
        planes, start, offset = {}, 0, 0
        for name, channels, bits in (
            ("phase", self.elements, self.bits),
            ("attenuator", self.elements, self.attenuator_bits),
            ("delay", self.delay_lines, self.delay_bits),
        ):
            if channels and bits:
                planes[name] = plane = Plane(channels, bits, start, offset)
                start, offset = start + channels, offset + plane.size
        return planes

    @cached_property
    def several(self) -> bool:
        return len(self.named) > 1

    @cached_property
    def width(self) -> int:
        """Codes in one beam."""
        return sum(plane.channels for plane in self.named.values())

    @cached_property
    def size(self) -> int:
        """Bytes in one packed beam."""
        return sum(plane.size for plane in self.named.values())

    def split(self, codes: NDArray[np.uint16]) -> dict[str, NDArray[np.uint16]]:
        return {name: codes[..., plane.columns] for name, plane in self.named.items()}

    def pack(self, codes: NDArray[np.uint16]) -> list[bytes]:
        """Each row of `codes`."""
        if not self.several:
            return pack_beams(codes, self.bits)
        parts = (pack_beams(codes[:, plane.columns], plane.bits) for plane in self.named.values())
        return list(map(b"".join, zip(*parts, strict=True)))

    def unpack(self, beams: Sequence[bytes]) -> NDArray[np.uint16]:
        if not self.several:
            return unpack_beams(beams, self.elements, self.bits)
        parts = [
            unpack_beams([beam[p.offset : p.offset + p.size] for beam in beams], p.channels, p.bits)
            for p in self.named.values()
        ]
        return np.concatenate(parts, axis=1)
