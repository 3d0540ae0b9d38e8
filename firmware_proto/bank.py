"""What a device needs of the hardware behind it."""

import zlib
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from firmware_proto.description import PARTS, Ability, Description
from firmware_proto.messages import U32, Commit


class Bank(Protocol):
    """The hardware behind a device."""

    @property
    def description(self) -> Description: ...

    def apply(self, packed: bytes, commit: Commit | None) -> None:
        """Switch every shifter at once. `commit` is None for the watchdog's safe beam."""

    def read(self, part: Ability) -> bytes:
        """One whole part of the readback. The device works out CHECK from CODES."""

    def tune(self, frequency_hz: int) -> None:
        """Take readbacks at this frequency; 0 is the design frequency.

        Raises ValueError, and changes nothing, if it is out of band.
        """


@runtime_checkable
class BlockBank(Protocol):
    """A bank that steps many beams at once, as only a simulated one can."""

    def apply_block(self, beams: Sequence[bytes], commits: Sequence[Commit]) -> int:
        """Switch to the first few in turn, and say how many that was."""

    def read_block(self, part: Ability, rows: Sequence[int]) -> Sequence[Any]:
        """That part, as a buffer, for some of those beams. The last of them is row −1."""


class OneAtATime:
    """Any bank, as one whose blocks are a single beam."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank

    def apply_block(self, beams: Sequence[bytes], commits: Sequence[Commit]) -> int:
        self._bank.apply(beams[0], commits[0])
        return 1

    def read_block(self, part: Ability, rows: Sequence[int]) -> Sequence[bytes]:
        return [self._bank.read(part)]


def readbacks(bank: BlockBank, parts: int, rows: Sequence[int]) -> list[Sequence[Any]]:
    """For each of those parts, in their order on the wire, a buffer for each row."""
    return [_part(bank, part, rows) for part in PARTS if parts & part]


def _part(bank: BlockBank, part: Ability, rows: Sequence[int]) -> Sequence[Any]:
    if part == Ability.CHECK:
        return [U32.pack(zlib.crc32(codes)) for codes in bank.read_block(Ability.CODES, rows)]
    return bank.read_block(part, rows)
