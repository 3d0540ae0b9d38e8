"""What the replay loop needs from any device."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from controller.link.readings import Reading
from firmware_proto.delivery import Beam


class Driver(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def counts(self) -> Counter[str]:
        """Requests, and each cause of trouble on the link."""

    @property
    def memoryless(self) -> bool:
        """Whether the shifters are known to have no hysteresis."""

    @property
    def reads_phases(self) -> bool: ...

    @property
    def simulates(self) -> str | None:
        """The name that a simulated bank gives itself, which is that of its shifters' model."""

    @property
    def wants_ramps(self) -> bool:
        """Whether the device takes ramps, on a line slow enough for them to pay."""

    def burst(self, beam: Beam) -> int:
        """How many such beams to send together, when none needs reading back."""

    @property
    def switch_s(self) -> float:
        """The shifters' switching time, where the device states it."""

    @property
    def dwell_cost_s(self) -> float:
        """About how long the link takes to set one beam and read it back."""

    @property
    def lead_s(self) -> float:
        """How long a staged beam's commit is on the wire."""

    @property
    def applied_s(self) -> float:
        """When the last beam reached the device, by `time.perf_counter`."""

    def stage(self, beam: Beam) -> None:
        """Send ahead whatever of this beam can be sent without radiating it."""

    def set_beams(self, beams: Sequence[Beam], *, read: bool, ahead: Beam | None = None) -> Reading:
        """Radiate each beam in turn, and read back the last. `ahead` is likely to come next."""

    def read_back(self, *, afresh: bool = False) -> Reading:
        """Read the beam that is set, against the last one sent, if any was.

        A device may give the measurement that it last gave, unless it is asked `afresh`.
        """

    def confirm(self) -> None:
        """Raise LinkError, soon, unless the device is there and can still hold the last beam."""

    def read_power(self) -> float | None:
        """What the device's far-field probe reads, in dB, if it has one."""

    def held_codes(self) -> bytes | None:
        """The packed codes that the device says it holds, if it can tell."""

    def close(self) -> None:
        """Let go of the bank, and leave its beam as it is."""
