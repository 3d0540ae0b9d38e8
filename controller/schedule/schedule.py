"""A whole schedule, checked, and kept on disk once it is large."""

import hashlib
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.angles import are_plain, finite_columns, receives
from controller.antenna.columns import Floats, picked
from controller.errors import InputError
from controller.schedule.dwells import MAX_TIME_S, Dwells, check_time
from controller.schedule.tracks import ahead_of, usual_step_s


class Batch(NamedTuple):
    """Dwells from number `first` on, with a time for each."""

    first: int
    time_s: Floats
    dwells: Dwells
    ahead: Floats | None = None  # as `ahead_of` gives it
    nulls_deg: Floats | None = None  # rows of azimuth and elevation, beside the rig's own

    def part(self, start: int, stop: int) -> "Batch":
        rows = slice(start, stop)
        own = self.time_s[rows], self.dwells[rows], picked(self.ahead, rows)
        return Batch(self.first + start, *own, self.nulls_deg)


class Schedule:
    """Made by `read_schedule` or `Schedule.of`. Its public parts are `len()` and `notes`."""

    live = False

    def __init__(
        self, blocks: Iterable[Dwells], notes: Sequence[str] = (), sources: Sequence[Path] = ()
    ) -> None:
        self.notes, self.sources = notes, sources
        self._spool = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._offsets: list[int] = []
        self._count = 0
        for block in filter(len, blocks):
            if block.time_s is not None:
                check_time(float(np.abs(block.time_s).max()), "Make the schedule shorter.")
            self._offsets.append(self._spool.tell())
            pickle.dump(block, self._spool, pickle.HIGHEST_PROTOCOL)
            self._count += len(block)

    @classmethod
    def of(
        cls,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        *,
        time_s: ArrayLike | None = None,
        label: Sequence[str] | None = None,
        heading_deg: ArrayLike = 0.0,
        pitch_deg: ArrayLike = 0.0,
        roll_deg: ArrayLike = 0.0,
        frequency_hz: ArrayLike | None = None,
        tx_rx: ArrayLike | None = None,
    ) -> "Schedule":
        """A schedule from numbers or arrays of them."""
        columns = finite_columns(
            az_deg=az_deg,
            el_deg=el_deg,
            time_s=0.0 if time_s is None else time_s,
            frequency_hz=1.0 if frequency_hz is None else frequency_hz,
            tx_rx=0.0 if tx_rx is None else receives(tx_rx).astype(float),
            heading_deg=heading_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
        )
        az, el, times, hertz, ways, *attitude = (column.ravel() for column in columns)
        if (hertz <= 0).any():
            raise InputError("frequency_hz must be above 0.")
        if (np.diff(times) < 0).any() or (np.abs(times) > MAX_TIME_S).any():
            raise InputError(f"time_s must never run backward, and stay within ±{MAX_TIME_S:g}.")
        if label is not None and len(label) != len(az):
            raise InputError(f"label has {len(label)} entries for {len(az)} dwells.")
        dwells = Dwells(
            az,
            el,
            None if time_s is None else times,
            None if label is None else np.array([str(text) for text in label], object),
            np.stack(attitude, axis=1) if np.any(attitude) else None,
            frequency_hz=None if frequency_hz is None else hertz,
            receives=None if tx_rx is None else ways > 0,
        )
        return cls([dwells])

    def __len__(self) -> int:
        return self._count

    @property
    def name(self) -> str:
        return self.sources[0].name if self.sources else "given as arrays"

    def digest(self, *, frequencies: bool = False) -> str:
        """A SHA-256 of the dwells' values, whichever file form and block size they came in."""
        names = "time_s", "az_deg", "el_deg", "attitude_deg", *["frequency_hz"] * frequencies
        names += ("actual_deg",) * any(block.actual_deg is not None for block in self.blocks())
        names += ("receives",) * any(np.any(block.receives) for block in self.blocks())
        columns = {name: hashlib.sha256() for name in names}
        labels, first = hashlib.sha256(), 0
        for block in self.blocks():
            for name, column in columns.items():
                if (values := getattr(block, name)) is not None:
                    column.update((values + 0.0).astype("<f8").tobytes())
            named = () if block.label is None else enumerate(block.label, first)
            labels.update("".join(f"{row} {text}\0" for row, text in named if text).encode())
            first += len(block)
        return hashlib.sha256(b"".join(h.digest() for h in (*columns.values(), labels))).hexdigest()

    def blocks(self) -> Iterator[Dwells]:
        for offset in self._offsets:
            self._spool.seek(offset)
            yield pickle.load(self._spool)

    @cached_property
    def usual_step_s(self) -> float:
        """Of one that has times."""
        stride = len(self) // 50_000 + 1
        steps, last_s = [], np.empty(0)
        for times_s in (block.time_s for block in self.blocks() if block.time_s is not None):
            apart = np.diff(np.append(last_s, times_s))
            steps.append(apart[apart > 0][::stride].copy())
            last_s = times_s[-1:]
        return usual_step_s(np.concatenate(steps))

    def played(
        self, size: int, dwell_s: float, start: int, halted: Callable[[], bool]
    ) -> Iterator[Batch]:
        """`batches`, for a run. One that is `live` waits for each until it is `halted`."""
        return self.batches(size, dwell_s, start)

    def batches(self, size: int, dwell_s: float, start: int = 0) -> Iterator[Batch]:
        """At most `size` dwells at a time, from dwell `start`, `dwell_s` apart if untimed."""
        first = 0
        for block, following in pairwise(chain(self.blocks(), [None])):
            assert block is not None
            times, ahead = block.time_s, None
            if times is not None:
                ahead = ahead_of(block, following, self.usual_step_s)
            else:
                check_time((len(self) - 1) * dwell_s, "Lower steering.dwell_s.")
                times = np.round(np.arange(first, first + len(block)) * dwell_s, 9)
            whole = Batch(first, times, replace(block, time_s=times), ahead)
            for row in range(max(0, start - first), len(block), size):
                yield whole.part(row, row + size)
            first += len(block)


def lone_batch(
    az_deg: float, el_deg: float, time_s: float, label: str | None, attitude_deg: Sequence[float]
) -> Batch:
    """One dwell. Plain numbers are spared the cost of a schedule, which checks all the others."""
    if are_plain(az_deg, el_deg, time_s, *attitude_deg) and abs(time_s) <= MAX_TIME_S:
        numbers = np.array([az_deg, el_deg, time_s], float)
        dwells = Dwells(
            numbers[:1],
            numbers[1:2],
            numbers[2:],
            None if label is None else np.array([str(label)], object),
            np.array([attitude_deg], float) if any(attitude_deg) else None,
        )
        return Batch(0, numbers[2:], dwells)
    attitude = dict(zip(("heading_deg", "pitch_deg", "roll_deg"), attitude_deg, strict=True))
    labels = None if label is None else [label]
    schedule = Schedule.of(az_deg, el_deg, time_s=time_s, label=labels, **attitude)
    if len(schedule) != 1:
        raise InputError("steer takes one direction. For several, use run(Schedule.of(...)).")
    return next(schedule.batches(1, 0.0))
