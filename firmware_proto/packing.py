"""Codes as a bit stream: `bits` bits each, lowest bit first, padded with zeros to a byte."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FEW = 1024
_Places = tuple[NDArray[np.intp], NDArray[np.uint32], NDArray[np.uint16]]


def packed_size(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack_codes(codes: ArrayLike, bits: int) -> bytes:
    """One beam's codes, each below 2**bits, in the order given."""
    return pack_beams(np.asarray(codes, np.uint16).reshape(1, -1), bits)[0]


def pack_beams(codes: NDArray[np.uint16], bits: int) -> list[bytes]:
    """Each row of `codes`, packed."""
    beams, count = codes.shape
    # Bit by bit has the least fixed cost, and eight odd codes of over 8 bits overflow any integer.
    if codes.size <= _FEW or (bits > 8 and bits % 2):
        stream = _bits_of_codes(bits).take(codes, axis=0).reshape(beams, count * bits)
        return [row.tobytes() for row in np.packbits(stream, 1, "little")]
    # Neighbours are joined in pairs, then the pairs in pairs, until each fills whole bytes.
    groups = -(-count // 8)
    lanes: NDArray[Any] = np.zeros((beams, groups * 8), "<u1" if bits <= 8 else "<u2")
    lanes[:, :count] = codes
    width = bits
    while width % 8 or (width, lanes.itemsize) == (24, 4):  # The fewer pieces to copy, the better.
        half = 8 * lanes.itemsize
        lanes = lanes.view(f"<u{half // 4}")
        lanes = (lanes & ((1 << half) - 1)) | (lanes >> half << width)
        width *= 2
    filled = np.ndarray(lanes.size, f"V{width // 8}", lanes, strides=(lanes.itemsize,)).tobytes()
    size = packed_size(count, bits)
    return [filled[start : start + size] for start in range(0, len(filled), groups * bits)]


def unpack_codes(packed: bytes, count: int, bits: int) -> NDArray[np.uint16]:
    """The inverse of `pack_codes`."""
    codes: NDArray[np.uint16] = unpack_beams([packed], count, bits)[0]
    return codes


def unpack_beams(beams: Sequence[bytes], count: int, bits: int) -> NDArray[np.uint16]:
    """The inverse of `pack_beams`."""
    size = len(beams[0])
    if count * len(beams) > _FEW and bits <= 8:
        return _unpack_in_lanes(beams, count, bits)
    byte, shift, mask = _places(count, bits)
    # A 32-bit window at every byte: each code lies whole inside the window where it starts.
    stream = b"".join([*beams, b"\0\0\0"])
    windows = np.ndarray((len(beams), size), "<u4", stream, strides=(size, 1)).take(byte, axis=1)
    windows >>= shift
    codes: NDArray[np.uint16] = windows.astype(np.uint16)
    codes &= mask
    return codes


def _unpack_in_lanes(beams: Sequence[bytes], count: int, bits: int) -> NDArray[np.uint16]:
    """Eight codes fill `bits` bytes. They are parted in fours, in pairs, and then singly."""
    shape, strides = (len(beams), -(-count // 8)), (len(beams[0]), bits)
    lanes: NDArray[Any] = np.ndarray(shape, "<u8", b"".join([*beams, bytes(8)]), 0, strides).copy()
    for codes in (4, 2, 1):
        width, mask = codes * bits, (1 << codes * bits) - 1
        upper = lanes >> width
        upper &= mask
        upper <<= 8 * codes
        lanes &= mask
        lanes |= upper
        lanes = lanes.view(f"<u{codes}")
    return lanes[:, :count].astype(np.uint16)


@lru_cache(maxsize=16)
def _bits_of_codes(bits: int) -> NDArray[np.uint8]:
    every = np.arange(1 << 16, dtype="<u2")[:, None].view(np.uint8)
    return np.ascontiguousarray(np.unpackbits(every, 1, bits, "little"))


@lru_cache(maxsize=8)
def _places(count: int, bits: int) -> _Places:
    first_bit = np.arange(count, dtype=np.intp) * bits
    shift = (first_bit % 8).astype(np.uint32)
    return first_bit // 8, shift[None], np.array((1 << bits) - 1, np.uint16)
