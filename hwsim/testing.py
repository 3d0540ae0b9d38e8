"""A bank for someone else's test suite."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from firmware_proto.description import FEEDS, MAX_ELEMENTS, SENSES, FeedKind, Sense
from hwsim.bank import Radiated, SimulatedBank
from hwsim.injection import Injector
from hwsim.ports import Security
from hwsim.refereeing import Referee
from hwsim.service import Service
from hwsim.spec import BankSpec, SimSettings


class Described(Protocol):
    """A rig that `controller.load_rig` has read."""

    @property
    def bank_spec(self) -> object: ...


@dataclass(frozen=True)
class RadiatedBeam:
    """Arrays are nx × ny, in element order. `dwell` is None for the watchdog's safe beam."""

    dwell: int | None
    codes: NDArray[np.uint16]
    delays_deg: NDArray[np.float64]
    amplitudes: NDArray[np.float32] | None = None  # with the strongest at 1


@dataclass(frozen=True)
class RunningBank:
    """Each of `events` is the number of beams before it, and what was injected or cleared."""

    link: str
    beams: list[RadiatedBeam] = field(default_factory=list)
    events: list[tuple[int, str]] = field(default_factory=list)
    _injector: Injector = field(default_factory=lambda: Injector([]), repr=False, compare=False)

    def inject(self, table: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
        """The keys of one of `[[sim.errors]]`; or the kind "wire" or "reboot"."""
        self._injector.inject({**(table or {}), **keys})

    def clear(self) -> None:
        """Remove all that was injected."""
        self._injector.clear()


@contextmanager
def running_bank(
    nx: int | None = None,
    ny: int | None = None,
    *,
    bits: int = 6,
    feed: FeedKind = "parallel",
    sense: Sense = "delay",
    sim: Mapping[str, Any] | None = None,
    listen: str = "tcp://127.0.0.1:0",
    rig: Described | None = None,
    referee: Referee | None = None,
) -> Iterator[RunningBank]:
    """Serve a bank from a thread, and keep each beam that it radiates. `sim` is a `[sim]` table.

    A `rig`, or a `referee` and so its rig, takes the place of all that describes the bank.
    """
    described: Described | None = referee or rig
    if described is None:
        spec = _plain(nx or 0, ny or 0, bits, feed, sense, sim)
    elif isinstance(own := getattr(described, "bank_spec", None), BankSpec) and not (nx or sim):
        spec = own
    else:
        raise ValueError("give nx and ny; or else only rig=load_rig(…), or referee=Referee(…)")
    with closing(Service(Security())) as service, ThreadPoolExecutor(1, "hwsim bank") as thread:
        link = service.add_bank(replace(spec, injectable=True), listen, 115200)
        running = RunningBank(link, _injector=service.injector)

        def keep(bank: SimulatedBank, beams: Radiated, flags: Sequence[str]) -> None:
            running.beams.extend(
                RadiatedBeam(commit.dwell if commit else None, *arrays)
                for commit, *arrays in zip(*beams[:4], strict=True)
            )

        service.on_beams(keep)
        service.on_event(lambda bank, _, words: running.events.append((len(running.beams), words)))
        if referee is not None:
            service.watched_by(referee)
        serving = thread.submit(service.serve)
        try:
            yield running
        finally:
            service.stop()
            serving.result()


def _plain(
    nx: int, ny: int, bits: int, feed: FeedKind, sense: Sense, sim: Mapping[str, Any] | None
) -> BankSpec:
    if min(nx, ny) < 1 or nx * ny > MAX_ELEMENTS or not 1 <= bits <= 16:
        raise ValueError(f"a bank has 1 to {MAX_ELEMENTS:,} elements, of 1 to 16 bits")
    if feed not in FEEDS or sense not in SENSES:
        raise ValueError(f"feed is one of {FEEDS}, and sense one of {SENSES}")
    return BankSpec(nx, ny, bits, feed, sense, SimSettings.model_validate(dict(sim or {})))
