"""The timed queues of several boards as one, so that all of them switch at each beam's time.

Shortly before a burst, every board must stage its first beam. Only then is any queue filled. If
one board's reports stop, all queues are stopped, and the others hold their beam until it is back.
"""

import queue
import time
from collections.abc import Iterator, Sequence
from typing import NoReturn, Protocol

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import LinkError
from controller.link.boards.backlog import Backlog
from controller.link.boards.crew import Crew, failures_of
from controller.link.boards.merging import Merger
from controller.link.link import Block, Deadlines, Halted, TimedQueue
from controller.link.readings import (
    DROPPED,
    NOTHING,
    SPLIT,
    UNCONFIRMED,
    Readings,
    fate_of,
    gathered,
)

_LEAD_S = 0.1  # before a burst, when its first beam is staged
# Beams this far apart leave time to hear from every board between them.
_GAP_S, _GAP_BEAMS, _GAP_S_A_BOARD = 0.02, 8, 0.005
_OVERDUE_S = 0.3  # A board reports every 0.1 s, unless its line is slow.
_SLOW_LINE_S = 0.6
_UNTAKEN_S = 1.0  # If nobody takes the readings for so long, the beams wait.
_NAP_S = 0.02


class Boards(Protocol):
    merger: Merger
    applied_s: float

    @property
    def beam_s(self) -> float: ...

    def share(self, block: Block, board: int) -> Block: ...

    def stage(self, beam: Block) -> None: ...

    def set(self, beam: Block) -> Readings: ...

    def holding(self, beam: Block) -> None: ...

    def catch_up(self, beam: Block, boards: Sequence[int]) -> list[tuple[Readings, float]]: ...

    def give_up(self, failures: dict[int, BaseException]) -> NoReturn: ...


class JointQueue:
    def __init__(self, boards: Boards, queues: Sequence[TimedQueue]) -> None:
        self._boards, self._queues = boards, queues

    @property
    def beam_s(self) -> float:
        return max(each.beam_s for each in self._queues)

    @property
    def clock_doubt_s(self) -> float:
        return max(each.clock_doubt_s for each in self._queues)

    def synchronise(self, halted: Halted) -> None:
        crew = Crew(len(self._queues), "clock")
        try:
            crew.each(lambda board: self._queues[board].synchronise(halted))
        finally:
            crew.close()

    def play(self, blocks: Iterator[Block], due: Deadlines, halted: Halted) -> Iterator[Readings]:
        boards, crew, played = self._boards, Crew(len(self._queues), "queue"), 0
        gap_s = max(_GAP_S, _GAP_BEAMS * boards.beam_s, _GAP_S_A_BOARD * len(self._queues))
        backlog = Backlog(blocks, due, gap_s)
        try:
            while not halted() and backlog.has(played):
                backlog.forget(played)
                left_s = backlog.deadline_s(played) - time.perf_counter()
                if left_s > _LEAD_S + 3 * boards.beam_s:
                    time.sleep(min(_NAP_S, left_s - _LEAD_S))
                    yield Readings(0)  # Dwells with no beam, before this one, need not wait for it.
                    continue
                if not (due.drop_late and -left_s > due.late_s):
                    boards.stage(backlog.stretch(played, played + 1))
                if halted():
                    break
                burst = _Burst(boards, self._queues, backlog, played, due, halted)
                overdue = backlog.deadline_s(played) < time.perf_counter()
                for readings in [burst.in_step()] if overdue else burst.queued(crew):
                    played += readings.beams
                    yield readings
            if not halted():
                yield Readings(0)
        finally:
            crew.close()


class _Burst:
    """`_held` has each board's readings from beam `_first` on, which are yet to be merged."""

    def __init__(
        self,
        boards: Boards,
        queues: Sequence[TimedQueue],
        backlog: Backlog,
        first: int,
        due: Deadlines,
        halted: Halted,
    ) -> None:
        self._boards, self._queues, self._backlog = boards, queues, backlog
        self._first, self._due, self._halted = first, due, halted
        self._held: list[list[Readings]] = [[] for _ in queues]
        self._reported = [first] * len(queues)
        self._stopped, self._taken_s = False, time.perf_counter()
        self._patience_s = _OVERDUE_S + _SLOW_LINE_S * any(each.beam_s for each in queues)
        self._overdue_s = backlog.deadline_s(first) + self._patience_s

    def in_step(self) -> Readings:
        """A beam that is already late is timed by the host, lest the boards each run ahead."""
        due_s, late_s = self._backlog.deadline_s(self._first), self._due.late_s
        if self._due.drop_late and (behind_s := time.perf_counter() - due_s) > late_s:
            return Readings(1, lateness_s=round(behind_s, 7), fate=DROPPED)
        readings = self._boards.set(self._backlog.stretch(self._first, self._first + 1))
        lateness_s = round(self._boards.applied_s - due_s, 7)
        return readings._replace(lateness_s=lateness_s, fate=fate_of(lateness_s, late_s))

    def queued(self, crew: Crew) -> Iterator[Readings]:
        news: queue.Queue[tuple[int, Readings | None]] = queue.Queue()
        first, playing = self._first, len(self._queues)
        jobs = crew.start(lambda board: self._play(board, first, news))
        try:
            while playing:
                self._taken_s = time.perf_counter()
                try:
                    board, readings = news.get(timeout=_NAP_S)
                except queue.Empty:
                    continue
                playing -= readings is None
                self._held[board] += [readings] if readings else []
                # The last is kept back: it is whole only if no board had moved on before it.
                yield from self._merged(min(self._counts()) - 1)
        finally:
            self._stopped = True
            failures = failures_of(jobs)
        try:
            self._boards.give_up(failures) if failures else self._catch_up()
        except LinkError:
            yield from self._merged(max(self._counts()))
            raise
        yield from self._merged(max(self._counts()))

    def _play(
        self, board: int, first: int, news: "queue.Queue[tuple[int, Readings | None]]"
    ) -> None:
        blocks = (self._boards.share(block, board) for block in self._backlog.burst(first))
        try:
            for readings in self._queues[board].play(blocks, self._due, self._stops):
                if readings.beams:
                    self._reported[board] += readings.beams
                    self._overdue_s = (
                        self._backlog.deadline_s(min(self._reported)) + self._patience_s
                    )
                    news.put((board, readings))
        except BaseException:
            self._stopped = True
            raise
        finally:
            news.put((board, None))

    def _stops(self) -> bool:
        now_s = time.perf_counter()
        if now_s > min(self._overdue_s, self._taken_s + _UNTAKEN_S):
            self._stopped = True
        return self._stopped or self._halted()

    def _counts(self) -> list[int]:
        return [sum(each.beams for each in held) for held in self._held]

    def _catch_up(self) -> None:
        """The boards that are ahead hold their last beam, so the others can still make it whole."""
        counts = self._counts()
        most = max(counts)
        behind = [board for board, count in enumerate(counts) if count < most]
        if not behind or np.ravel(self._held[counts.index(most)][-1].fate)[-1] == DROPPED:
            return
        last = self._first + most - 1
        found = self._boards.catch_up(self._backlog.stretch(last, last + 1), behind)
        for board, (readings, applied_s) in zip(behind, found, strict=True):
            if missed := most - 1 - counts[board]:
                self._held[board].append(Readings(missed, fate=DROPPED))
            lateness_s = applied_s - self._backlog.deadline_s(last)
            self._held[board].append(readings._replace(lateness_s=lateness_s))

    def _merged(self, count: int) -> Iterator[Readings]:
        """Those of the first few beams. A board that never got to one counts as dropping it."""
        while count > 0:
            block = self._backlog.stretch(self._first, self._first + count)
            size, boards = len(block.dwells), []
            for held, known in zip(self._held, self._counts(), strict=True):
                lacking = [Readings(size + 1 - known, fate=DROPPED)] * (known <= size)
                boards.append(gathered(held + lacking))
                held[:] = [boards[-1].between(size, known)] * (known > size)
            due_s = np.append(
                self._backlog.deadlines_s(block), self._backlog.deadline_s(self._first + size)
            )
            readings = self._boards.merger.merged(
                [each.between(0, size) for each in boards], block.codes
            )
            self._boards.holding(block.part(size - 1, size))
            self._first, count = self._first + size, count - size
            self._backlog.forget(self._first)
            ahead = [each.between(0, size + 1) for each in boards]
            yield timed_together(readings, ahead, due_s, self._due.late_s)


def timed_together(
    whole: Readings, boards: Sequence[Readings], due_s: Floats, late_s: float
) -> Readings:
    """`boards` and `due_s` have one more beam, which shows when each board moved on."""
    fates, lateness_s = (
        np.array([np.broadcast_to(getattr(each, name), len(due_s)) for each in boards])
        for name in ("fate", "lateness_s")
    )
    dropped = fates == DROPPED
    switched_s = np.where(dropped, np.nan, lateness_s)
    first_s, last_s = np.fmin.reduce(switched_s), np.fmax.reduce(switched_s)
    worst_s = np.where(-first_s > last_s, first_s, last_s)
    fate = fate_of(worst_s, late_s)[:-1]
    overtaken = (due_s + last_s)[:-1] > (due_s + first_s)[1:]
    fate = np.where((fates == UNCONFIRMED).any(axis=0)[:-1], UNCONFIRMED, fate)
    fate = np.where(dropped.any(axis=0)[:-1] | overtaken, SPLIT, fate)
    none = dropped.all(axis=0)[:-1]
    return whole._replace(
        read=np.where(fate == SPLIT, NOTHING, whole.read),
        fate=np.where(none, DROPPED, fate),
        lateness_s=np.where(none, np.fmax.reduce(lateness_s)[:-1], worst_s[:-1]).round(7),
        skew_s=(last_s - first_s)[:-1].round(7),
    )
