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

    def close(self) -> None:
        """Let go of the bank, and leave its beam as it is."""
