"""Several boards as one link. Every board has staged a beam before any is told to commit it."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NoReturn, TypeVar

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import LinkError
from controller.link.boards.crew import Crew, failures_of, named
from controller.link.boards.merging import Merger
from controller.link.boards.timed import JointQueue
from controller.link.driver import Capabilities
from controller.link.link import Block, Link, TimedQueue
from controller.link.readings import Readings
from controller.rig.boards import Board
from controller.steering.encoder import Codes
from firmware_proto.planes import Planes

_T = TypeVar("_T")
_EVIDENCE = ("none", "codes", "phases")


class BoardsLink(Link):
    def __init__(
        self,
        boards: Sequence[Board],
        planes: Planes,
        connect: Callable[[int], Link],
        expected: Callable[[Codes], Floats],
        safe: Codes | None,
    ) -> None:
        """`expected` gives the amplitudes of rows of codes, and `safe` is the safe beam's."""
        self._boards, self._planes, self._safe = boards, planes, safe
        self._crew = Crew(len(boards), "board")
        self.links = self._connected(connect)
        self._warn_of_twins()
        self.name, self.counts = (
            ", ".join(dict.fromkeys(each.name for each in self.links)),
            Counter(),
        )
        able = [link.capabilities for link in self.links]
        self.capabilities = Capabilities(
            reads=min((each.reads for each in able), key=_EVIDENCE.index),
            switch_s=max(each.switch_s for each in able),
            memoryless=all(each.memoryless for each in able),
            simulates=", ".join(dict.fromkeys(filter(None, (each.simulates for each in able))))
            or None,
        )
        self.tunes = all(link.tunes for link in self.links)
        self.receives = all(link.receives for link in self.links)
        scales = [link.shares_scale for link in self.links]
        self.merger = Merger([board.members for board in boards], scales, expected)
        self._last = Block(np.zeros((1, planes.width), np.uint16), [0], [0], [False])
        self._skew_s = np.nan
        self._lost: list[int] = []  # the boards that were last given up

    @property
    def down(self) -> bool:
        return any(link.down for link in self.links)

    def recall(self, recalled: bool, *, forget: bool = False) -> None:
        for link in self.links:
            link.recall(recalled, forget=forget)

    def tally(self) -> Counter[str]:
        return sum((link.tally() for link in self.links), Counter[str]())

    def restarts(self) -> int:
        return sum(link.restarts() for link in self.links)

    def check_band(self, hertz: Sequence[int]) -> None:
        self._crew.each(lambda board: self.links[board].check_band(hertz))

    def tune(self, tunes_hz: list[int] | None) -> None:
        self._crew.each(lambda board: self.links[board].tune(tunes_hz))

    @cached_property
    def beam_s(self) -> float:
        """The boards' times overlap, but for the share of each that is the host's own work."""
        times_s = self._crew.each(lambda board: self.links[board].beam_s)
        started_s = time.perf_counter()
        self._crew.each(lambda board: None)
        return max(times_s) + 2 * (time.perf_counter() - started_s)

    def lead_s(self, read: bool) -> float:
        return max(link.lead_s(read) for link in self.links)

    def timed_queue(self, ramps: bool, hops: bool) -> TimedQueue | str:
        queues = []
        for board, queue in enumerate(
            self._crew.each(lambda k: self.links[k].timed_queue(ramps, hops))
        ):
            if isinstance(queue, str):
                return f"{queue}, on board {board}"
            queues.append(queue)
        return JointQueue(self, queues)

    def share(self, block: Block, board: int) -> Block:
        return block._replace(codes=block.codes.take(self._boards[board].columns, axis=1))

    def stage(self, beam: Block) -> None:
        self._moving(lambda board: self.links[board].stage(self.share(beam, board)))

    def set(self, beam: Block, ahead: Block | None = None) -> Readings:
        self.stage(beam)
        self.holding(beam)
        readings = self._moving(lambda board: self.links[board].set(self.share(beam, board)))
        times_s, self._lost = [link.applied_s for link in self.links], []
        self.applied_s, self._skew_s = max(times_s), round(max(times_s) - min(times_s), 7)
        return self.merger.merged(readings, beam.codes)._replace(skew_s=self._skew_s)

    def holding(self, beam: Block) -> None:
        """Note the beam that the boards are being given."""
        self._last = beam

    def catch_up(self, beam: Block, boards: Sequence[int]) -> list[tuple[Readings, float]]:
        """Set a beam that all the other boards already hold. Gives each one's time too."""

        def set_one(board: int) -> tuple[Readings, float]:
            return self.links[board].set(self.share(beam, board)), self.links[board].applied_s

        return self._moving(set_one, boards)

    def read(self, *, afresh: bool = False) -> Readings:
        readings = self._moving(lambda board: self.links[board].read(afresh=afresh))
        return self.merger.merged(readings, self._last.codes)._replace(skew_s=self._skew_s)

    def read_power(self) -> float | None:
        """That of the first board that has a probe."""
        return next((db for link in self.links if (db := link.read_power()) is not None), None)

    def held_codes(self) -> dict[str, Codes]:
        found, whole = (
            self._crew.each(lambda board: self.links[board].held_codes()),
            self._last.codes[0] * 0,
        )
        names = [name for name in self._planes.named if all(name in held for held in found)]
        for board, held in zip(self._boards, found, strict=True):
            for name in names:
                whole[board.columns[board.planes.named[name].columns]] = held[name]
        return {name: whole[self._planes.named[name].columns] for name in names}

    def confirm(self) -> None:
        self._crew.each(lambda board: self.links[board].confirm())

    def close(self) -> None:
        failures_of(self._crew.start(lambda board: self.links[board].close()))
        self._crew.close()

    def give_up(self, failures: dict[int, BaseException]) -> NoReturn:
        """Those boards are lost for good. The others go to the safe beam, without them."""
        others = [board for board in range(len(self.links)) if board not in failures]
        if not others:
            raise named(failures)
        if self._safe is None:
            raise named(
                failures, ["The other boards hold their last beam: the rig has no safe one."]
            )
        safe = Block(self._safe[None], [0xFFFFFFFF], self._last.times_ns, [False])
        jobs = self._crew.start(
            lambda board: self.links[board].set(self.share(safe, board)), others
        )
        further, told_of, self._lost = failures_of(jobs), self._lost, list(failures)
        if told_of == self._lost and not further:
            raise LinkError(f"board {', '.join(map(str, failures))} is still lost.")
        told = ["The other boards were set to the safe beam."] * (len(further) < len(others))
        raise named(failures | further, told)

    def _moving(self, job: Callable[[int], _T], boards: Sequence[int] | None = None) -> list[_T]:
        """While one board's link is being restored, the others wait, and hold their beam."""
        jobs = self._crew.start(job, boards)
        if failures := failures_of(jobs):
            self.give_up(failures)
        return [each.result() for each in jobs.values()]

    def _warn_of_twins(self) -> None:
        """Boards that read their own phases pass, even in each other's place."""
        unnumbered = Counter(
            board.shape
            for board, link in zip(self._boards, self.links, strict=True)
            if link.capabilities.reads == "phases" and not link.numbered
        )
        if any(count > 1 for count in unnumbered.values()):
            warnings.warn(
                "boards of one shape do not say which of them they are, so swapped links would "
                "not be seen. Give each its number in its firmware, or measure the beam.",
                stacklevel=1,
            )

    def _connected(self, connect: Callable[[int], Link]) -> list[Link]:
        jobs = self._crew.start(connect)
        try:
            if failures := failures_of(jobs):
                raise named(failures)
        except BaseException:
            for job in jobs.values():
                job.add_done_callback(lambda done: done.exception() or done.result().close())
            self._crew.close()
            raise
        return [job.result() for job in jobs.values()]
