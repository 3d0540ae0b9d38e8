"""A bank for someone else's test suite."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_proto.description import FEEDS, MAX_ELEMENTS, SENSES, FeedKind, Sense
from hwsim.bank import SimulatedBank
from hwsim.server import Server
from hwsim.spec import BankSpec, SimSettings


@dataclass(frozen=True)
class RadiatedBeam:
    """Arrays are nx × ny, in element order. `dwell` is None for the watchdog's safe beam."""

    dwell: int | None
    codes: NDArray[np.uint16]
    delays_deg: NDArray[np.float64]


@dataclass(frozen=True)
class RunningBank:
    link: str
    beams: list[RadiatedBeam] = field(default_factory=list)


@contextmanager
def running_bank(
    nx: int,
    ny: int,
    *,
    bits: int = 6,
    feed: FeedKind = "parallel",
    sense: Sense = "delay",
    sim: Mapping[str, Any] | None = None,
    listen: str = "tcp://127.0.0.1:0",
) -> Iterator[RunningBank]:
    """Serve a bank from a thread, and keep each beam that it radiates. `sim` is a `[sim]` table."""
    if min(nx, ny) < 1 or nx * ny > MAX_ELEMENTS or not 1 <= bits <= 16:
        raise ValueError(f"a bank has 1 to {MAX_ELEMENTS:,} elements, of 1 to 16 bits")
    if feed not in FEEDS or sense not in SENSES:
        raise ValueError(f"feed is one of {FEEDS}, and sense one of {SENSES}")
    settings = SimSettings.model_validate(dict(sim or {}))
    bank = SimulatedBank(BankSpec(nx, ny, bits, feed, sense, settings))
    server = Server(bank, listen)
    running = RunningBank(server.link)
    bank.on_beams = lambda beams: running.beams.extend(
        RadiatedBeam(commit.dwell if commit else None, codes, delays_deg)
        for commit, codes, delays_deg in zip(*beams[:3], strict=True)
    )
    thread = threading.Thread(target=server.serve, name="hwsim bank", daemon=True)
    thread.start()
    try:
        yield running
    finally:
        server.stop()
        thread.join()
