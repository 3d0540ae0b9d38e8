"""Codes as a bit stream: `bits` bits each, lowest bit first, padded with zeros to a byte."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Places = tuple[NDArray[np.intp], NDArray[np.uint32]]


def packed_size(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack_codes(codes: ArrayLike, bits: int) -> bytes:
    """One beam's codes, each below 2**bits, in the order given."""
    return pack_beams(np.asarray(codes, np.uint16).reshape(1, -1), bits)[0]


def pack_beams(codes: NDArray[np.uint16], bits: int) -> list[bytes]:
    """Each row of `codes`, packed."""
    beams, count = codes.shape
    # Eight codes fill `bits` whole bytes, so every group of eight is packed alike.
    groups = -(-count // 8)
    padded = np.zeros((beams, groups * 8), np.uint16)
    padded[:, :count] = codes
    lanes = np.ascontiguousarray(padded.reshape(-1, 8).T)
    packed = np.zeros((bits, beams * groups), np.uint16)
    for lane in range(8):
        first = lane * bits
        for byte in range(first // 8, (first + bits - 1) // 8 + 1):
            shift = first - 8 * byte
            packed[byte] |= lanes[lane] << shift if shift >= 0 else lanes[lane] >> -shift
    stream = packed.astype(np.uint8).T.tobytes()
    size = packed_size(count, bits)
    return [stream[start : start + size] for start in range(0, len(stream), groups * bits)]


def unpack_codes(packed: bytes, count: int, bits: int) -> NDArray[np.uint16]:
    """The inverse of `pack_codes`."""
    byte, shift = _places(count, bits)
    # A 32-bit window at every byte: each code lies whole inside the window where it starts.
    windows = np.ndarray((len(packed),), "<u4", packed + b"\0\0\0", strides=(1,))
    codes: NDArray[np.uint16] = (windows.take(byte) >> shift).astype(np.uint16)
    codes &= (1 << bits) - 1
    return codes


@lru_cache(maxsize=8)
def _places(count: int, bits: int) -> _Places:
    first_bit = np.arange(count, dtype=np.intp) * bits
    return first_bit // 8, (first_bit % 8).astype(np.uint32)
