"""What the replay loop needs from any device."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from controller.verify.reading import Reading
from firmware_proto.delivery import Beam


class Driver(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def counts(self) -> Counter[str]:
        """Requests, and each cause of trouble on the link."""

    def set_beams(self, beams: Sequence[Beam], *, read: bool, ahead: Beam | None = None) -> Reading:
        """Radiate each beam in turn, and read back the last. `ahead` is likely to come next."""

    def read_back(self) -> Reading:
        """Read the beam that is set, against the last one sent, if any was."""

    def held_codes(self) -> bytes | None:
        """The packed codes that the device says it holds, if it can tell."""

    def close(self) -> None:
        """Let go of the bank, and leave its beam as it is."""
