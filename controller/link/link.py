"""What the loop holds for each face: a device of any kind, with its troubles ridden out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from controller.antenna.columns import Floats
from controller.antenna.words import Words
from controller.link.driver import Capabilities
from controller.link.readings import Readings
from controller.steering.encoder import Codes

Halted = Callable[[], bool]


class Block(NamedTuple):
    """Beams to radiate in order, as columns. A simulator runs on their dwells and times."""

    codes: Codes  # in channel order
    dwells: list[int]
    times_ns: list[int]
    read: list[bool]  # whether to read each back
    psi: Words | None = None  # given if the codes are just the ramps of these slopes
    fresh: bool = False  # whether the first is the first of a run
    tunes_hz: list[int] | None = None  # given if they hop: where to read each; 0 for the design's

    def part(self, start: int, stop: int) -> "Block":
        if start == 0 and stop >= len(self.dwells):
            return self
        rows = slice(start, stop)
        columns = self.codes[rows], self.dwells[rows], self.times_ns[rows], self.read[rows]
        psi = None if self.psi is None else self.psi[rows]
        return Block(*columns, psi, self.fresh and not start, self.tunes_hz and self.tunes_hz[rows])


class Deadlines(NamedTuple):
    """When beams are due, by `time.perf_counter`, for their times in the schedule."""

    of: Callable[[Floats], Floats]
    late_s: float
    drop_late: bool


class TimedQueue(Protocol):
    """A device that switches each beam at its own time."""

    @property
    def beam_s(self) -> float:
        """The least time between beams that the link can keep up."""

    @property
    def clock_doubt_s(self) -> float:
        """How far the device's clock may be from where it is taken to be."""

    def synchronise(self, halted: Halted) -> None:
        """Get to know the device's clock, so that the first beam need not wait for that."""

    def play(self, blocks: Iterator[Block], due: Deadlines, halted: Halted) -> Iterator[Readings]:
        """Readings in order, of which some may be empty. Once it ends, no beam is left queued."""


class Link(ABC):
    name: str
    capabilities: Capabilities
    counts: Counter[str]  # requests, and each cause of trouble
    takes_ramps = False  # whether it pays to give a block its `psi`
    tunes = False  # whether it can read a beam back at that beam's own frequency
    receives = False  # whether it can read one back as it receives, for a negative frequency
    shares_scale = False  # whether its amplitudes are on the scale of a face's other boards
    numbered = False  # whether it says which board of a face it is
    applied_s = 0.0  # when the last beam that was `set` reached the device

    @property
    def beam_s(self) -> float:
        """About how long it takes to `set` one beam and read it back."""
        return self.capabilities.beam_s

    @property
    @abstractmethod
    def down(self) -> bool:
        """Whether the device has stopped answering. It waits for no lock."""

    @abstractmethod
    def recall(self, recalled: bool, *, forget: bool = False) -> None:
        """From any thread. While `recalled`, a beam that meets trouble is not sent again.

        With `forget`, nor is the last beam given back to a device that has lost it.
        """

    def tally(self) -> Counter[str]:
        """`counts`, which a link that is made of others adds up."""
        return Counter(dict(self.counts))

    def restarts(self) -> int:
        """How often the device may have lost power, or have switched to a beam a second time."""
        return self.counts["lost_sessions"]

    def check_band(self, hertz: Sequence[int]) -> None:  # noqa: B027
        """Raise InputError, before any beam moves, if it `tunes` but not to all of these."""

    def tune(self, tunes_hz: list[int] | None) -> None:  # noqa: B027
        """Read as for a beam with these `tunes_hz`, if the device may have been tuned since."""

    def lead_s(self, read: bool) -> float:
        """How long a staged beam's commit is on the wire. It may ask for a readback too."""
        return 0.0

    def play(self, block: Block, start: int, halted: Halted) -> Iterator[Readings]:
        """Radiate beams from `start` on: one, or as many as the device takes well at a time.

        The readings of all that were radiated come out before any failure is raised.
        """
        ahead = block.part(start + 1, start + 2) if start + 1 < len(block.dwells) else None
        yield self.set(block.part(start, start + 1), ahead)

    def timed_queue(self, ramps: bool, hops: bool) -> TimedQueue | str:
        """The device's, for blocks that have `psi` or `tunes_hz`, or not; or why it has none."""
        return "the device has no timed queue"

    @abstractmethod
    def stage(self, beam: Block) -> None:
        """Send ahead whatever of this one beam can be sent without radiating it."""

    @abstractmethod
    def set(self, beam: Block, ahead: Block | None = None) -> Readings:
        """Radiate one beam now. `ahead` is likely to come next."""

    @abstractmethod
    def read(self, *, afresh: bool = False) -> Readings:
        """Read the beam that is set, against the last one sent, if any was.

        A device may give the measurement that it last gave, unless it is asked `afresh`.
        """

    @abstractmethod
    def read_power(self) -> float | None:
        """What the device's far-field probe reads, in dB, if it has one."""

    @abstractmethod
    def held_codes(self) -> dict[str, Codes]:
        """Each plane of codes that the device can tell, as it holds them, in channel order."""

    @abstractmethod
    def confirm(self) -> None:
        """Raise LinkError, soon, unless the device is there and can still hold the last beam."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the bank, and leave its beam as it is."""
