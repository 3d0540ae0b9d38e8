"""The little that a device must be able to do. See docs/devices.md."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from controller.errors import InputError
from controller.steering.encoder import Codes


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a device can tell, and how quick it is.

    `reads` is the best that it gives back. `beam_s` is about how long it takes to set and read one
    beam, and `switch_s` how long its shifters take to switch. `memoryless` shifters have no
    hysteresis. A device that is only a simulation gives its model's name as `simulates`.
    """

    reads: Literal["none", "codes", "phases"] = "none"
    beam_s: float = 0.0
    switch_s: float = 0.0
    memoryless: bool = False
    simulates: str | None = None

    def __post_init__(self) -> None:
        if self.reads not in ("none", "codes", "phases"):
            raise InputError(f'reads is "none", "codes" or "phases"; not {self.reads!r}.')
        if not (0 <= self.beam_s <= 3600 and 0 <= self.switch_s <= 3600):
            raise InputError("beam_s and switch_s are in seconds, from 0 to 3600.")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a device says of the beam that is set. Leave out what it cannot tell.

    `codes` are in channel order. `delays_deg` are at the aperture, in element order, and positive
    for a lag. `amplitudes` are fields against each element's design value, on any common scale.
    With attenuators, they are the fields themselves.
    """

    codes: ArrayLike | None = None
    delays_deg: ArrayLike | None = None
    amplitudes: ArrayLike | None = None
    attenuator_codes: ArrayLike | None = None
    delay_codes: ArrayLike | None = None


class Driver(ABC):
    """Subclass this to steer your own hardware, and give it to `Controller(rig, driver=…)`.

    Raise OSError for trouble that opening the device again may mend, and LinkError for any other.
    Only one thread calls it at a time, though not always the same one.
    """

    capabilities = Capabilities()
    checklist = "Check the device and its cable."  # what a message advises once recovery has failed
    first_channel = 0  # how a message numbers the channels

    @property
    def name(self) -> str:
        return type(self).__name__

    def open(self) -> None:  # noqa: B027
        """Connect, and set the device up."""

    @abstractmethod
    def stage(self, codes: Codes) -> None:
        """Load a code for each channel, without moving the beam. It may never be committed."""

    def stage_attenuators(self, codes: Codes) -> None:
        """The same for each channel's attenuator. A rig that has them calls this before `stage`."""
        raise NotImplementedError

    def stage_delays(self, codes: Codes) -> None:
        """The same for each subarray's delay line."""
        raise NotImplementedError

    def tune(self, frequency_hz: float) -> None:
        """Measure at this frequency from now on. Without it, only the design's can be verified."""
        raise NotImplementedError

    @abstractmethod
    def commit(self) -> None:
        """Switch to the staged codes."""

    def read(self) -> Reading | None:
        """Ask the device about the beam that is set; None if it gave no answer worth having."""
        return None

    def read_power(self) -> float | None:
        """What the device's far-field probe reads, in dB, if it has one."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of the device, and leave its beam as it is."""

    def check(self) -> None:  # noqa: B027
        """Raise, as `read` would, if the device has gone or has lost its settings."""

    def recover(self, trouble: Exception) -> None:
        """Get the device back after that trouble. The whole beam is then set again."""
        with suppress(OSError):
            self.close()
        self.open()
