"""Which parts of a readback to ask for, and what they say."""

import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from controller.antenna.columns import Column
from controller.link.readings import CODES, PHASES, Levels, Readings
from firmware_proto import Ability, Description


class Decoder:
    """It asks for all the evidence on offer. The CRC of the held codes stands in for the codes."""

    def __init__(self, about: Description) -> None:
        self._count, self._checked = about.count, about.offers(Ability.CHECK)
        self.codes_part = about.abilities & Ability.CHECK or about.abilities & Ability.CODES
        self.parts, self._phases = self.codes_part, about.offers(Ability.PHASES)
        if self._phases:
            self.parts |= about.abilities & (Ability.PHASES | Ability.AMPLITUDES)
        self.size, self._codes_size = (
            about.readback_sizes[p] for p in (self.parts, self.codes_part)
        )
        self._levels = bool(self.parts & Ability.AMPLITUDES)
        self._simulated = about.offers(Ability.SIMULATED)

    @property
    def reads(self) -> Literal["none", "codes", "phases"]:
        return "phases" if self._phases else "codes" if self.parts else "none"

    def expected(self, packed: bytes) -> bytes:
        """How a readback of those codes starts."""
        if self._checked:
            return zlib.crc32(packed).to_bytes(4, "little")
        return packed[: self._codes_size]

    def padded(self, reports: bytes, read: Sequence[bool], head: int) -> bytes:
        """A queue's reports, all made one length if only some hold a readback."""
        if all(read) or not any(read):
            return reports
        ends = accumulate((head + self.size * each for each in read), initial=0)
        return b"".join([reports[a:b].ljust(head + self.size, b"\0") for a, b in pairwise(ends)])

    def readings(
        self, data: bytes, sent: Sequence[bytes | None], read: Column = True, head: int = 0
    ) -> Readings:
        """`data` has a readback for each beam that was `sent`, each after `head` other bytes.

        It means nothing for a beam that was not `read`.
        """
        count, stride = len(sent), head + self.size
        if not self.parts:
            return Readings(count)
        holds = [
            packed is None or data.startswith(self.expected(packed), at)
            for packed, at in zip(sent, range(head, len(data), stride), strict=True)
        ]
        holds_codes: Column = all(holds) or np.array(holds) | np.logical_not(read)
        if not self._phases:
            return Readings(count, read * CODES, holds_codes=holds_codes)

        def words(at: int) -> Levels:
            view: Levels = np.ndarray((count, self._count), "<u2", data, at, (stride, 2))
            return view.copy() if head else view  # A report's head leaves them unaligned.

        at = head + self._codes_size
        levels = words(at + 2 * self._count) if self._levels else None
        return Readings(count, read * PHASES, self._simulated, holds_codes, words(at), levels)
