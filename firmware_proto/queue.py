"""The device's queue: entries wait in an inbox, and leave reports in an outbox."""

from collections.abc import Callable
from itertools import chain, compress
from typing import Any

from firmware_proto.bank import BlockBank, readbacks
from firmware_proto.description import Description
from firmware_proto.entries import STANDING, TIMED_REPORT, Form, Opening, ahead_by
from firmware_proto.messages import Commit, Status, Step
from firmware_proto.ramp import packed_ramps

_MASK = 0xFFFFFFFF
_READ, _FRESH = int(Step.READ), int(Step.FRESH)
_MOST_ELEMENTS = 1 << 17  # in one block of the bank's, which then stays in the processor's cache
Entry = tuple[Any, ...]


class Queue:
    """Made by an OPEN request. Once stopped, it switches nothing, and only gives its reports."""

    INBOX, OUTBOX = 1 << 23, 1 << 25

    def __init__(
        self,
        bank: BlockBank,
        about: Description,
        opening: Opening,
        tune: Callable[[int], None] | None = None,
    ) -> None:
        self.origin, self.running = opening.origin, True
        self._bank, self._about, self._opening = bank, about, opening
        self._timed = bool(opening.form & Form.TIMED)
        self._tune = tune  # for a queue whose entries each have a frequency
        self._entry, self._report_sizes = opening.entry(about), opening.report_sizes(about)
        self._dropped_marks = 0
        self._inbox, self._outbox = bytearray(), bytearray()
        self._received = self._taken = opening.origin

    def stop(self) -> None:
        self.running = False
        self._inbox.clear()

    @property
    def waits(self) -> bool:
        """Whether it holds a whole entry."""
        return len(self._inbox) >= self._entry.size

    @property
    def due_us(self) -> int | None:
        """When the oldest entry is due, if its time is all that it waits for."""
        if not self._timed or not self.waits:
            return None
        marks, due_us = TIMED_REPORT.unpack_from(self._inbox)  # An entry starts as a report does.
        fits = len(self._outbox) + self._report_sizes[bool(marks & _READ)] <= self.OUTBOX
        return due_us if fits else None

    def holds(self, taken: int) -> bool:
        return 0 <= ahead_by(taken, self._taken) <= len(self._outbox)

    def forget(self, taken: int) -> None:
        del self._outbox[: ahead_by(taken, self._taken)]
        self._taken = taken

    def add(self, offset: int, data: bytes) -> Status:
        """Take those of the bytes that are new, if none are missing before them."""
        known = ahead_by(self._received, offset)
        if not data or known >= len(data):
            return Status.OK
        if known < 0 or not self.running:
            return Status.INCOMPLETE
        new = data[known : known + self.INBOX - len(self._inbox)]
        self._inbox += new
        self._received = (self._received + len(new)) & _MASK
        return Status.OK if known + len(new) == len(data) else Status.INCOMPLETE

    def answer(self, start: int, length: int) -> bytes:
        """Where it stands, and as much as it has of those bytes of its reports."""
        at, made = ahead_by(start, self._taken), (self._taken + len(self._outbox)) & _MASK
        return STANDING.pack(self._received, made, self.running) + self._outbox[at : at + length]

    def run(self, until_us: int, clock_us: Callable[[], int]) -> bool:
        """Switch every beam that is ready by then. True if there was one.

        Beams that fall due meanwhile wait for the next call, since the lease may end before them.
        """
        switched = False
        while entries := self._ready(until_us):
            now_us, in_time = clock_us(), len(entries)
            if self._timed:
                late = (ahead_by(now_us, entry[1]) > self._opening.drop_us for entry in entries)
                in_time = next(compress(range(len(entries)), late), len(entries))
            if not (in_time and self._tuned_for(entries[0])):
                size = self._report_sizes[bool(entries[0][0] & _READ)]
                head = TIMED_REPORT.pack(False, now_us) if self._timed else b""
                self._outbox += head.ljust(size, b"\0")
                count, self._dropped_marks = 1, self._dropped_marks | entries[0][0]
            elif count := self._switch(entries[:in_time], clock_us):
                switched = True
            else:
                break
            del self._inbox[: count * self._entry.size]
        return switched

    def _tuned_for(self, entry: Entry) -> bool:
        try:
            if self._tune is not None:
                self._tune(entry[1 + self._timed])
        except ValueError:
            return False
        return True

    def _ready(self, now_us: int) -> list[Entry]:
        """The oldest entries that are whole, due and of one frequency, with room to report."""
        size, sizes = self._entry.size, self._report_sizes
        count = min(len(self._inbox) // size, max(1, _MOST_ELEMENTS // self._about.count))
        entries: list[Entry] = []
        room = self.OUTBOX - len(self._outbox)
        for at in range(0, count * size, size):
            entry = self._entry.unpack_from(self._inbox, at)
            room -= sizes[bool(entry[0] & _READ)]
            if room < 0 or (self._timed and ahead_by(now_us, entry[1]) < 0):
                break
            if self._tune and entries and entry[1 + self._timed] != entries[0][1 + self._timed]:
                break
            entries.append(entry)
        return entries

    def _switch(self, entries: list[Entry], clock_us: Callable[[], int]) -> int:
        form = self._opening.form
        beams = [entry[-1] for entry in entries]
        if form & Form.RAMPS:
            beams = packed_ramps(b"".join(beams), self._about)
        if form & Form.LABELS:
            commits = [Commit(entry[-3], entry[-2], bool(entry[0] & _FRESH)) for entry in entries]
        else:
            commits = [Commit(0, 0, bool(entry[0] & _FRESH)) for entry in entries]
        if self._dropped_marks & _FRESH:  # The first beam of a run is the first to be switched.
            commits[0], self._dropped_marks = commits[0]._replace(fresh=True), 0
        count = self._bank.apply_block(beams, commits)
        # The clock is read afterward, so that no beam is reported sooner than it was switched.
        head = TIMED_REPORT.pack(True, clock_us()) if self._timed else b"\1"
        rows = [place - count for place in range(count) if entries[place][0] & _READ]
        parts = readbacks(self._bank, self._opening.parts, rows) if rows else []
        size = self._report_sizes[1] - self._report_sizes[0]
        if rows and (found := sum(len(part[0]) for part in parts)) != size:
            raise ValueError(f"the bank read {found} bytes, where its description makes {size}")
        # Each readback follows its own head, and those of the unread beams before it.
        befores = [-count - 1, *rows]
        heads = [head * (row - before) for row, before in zip(rows, befores, strict=False)]
        self._outbox += b"".join(chain.from_iterable(zip(heads, *parts, strict=True)))
        self._outbox += head * (-1 - befores[-1])
        return count
