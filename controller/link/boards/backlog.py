"""The beams that several boards have yet to play, in bursts."""

import threading
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.link.link import Block, Deadlines


class _Piece(NamedTuple):
    first: int  # among all beams
    block: Block
    starts_burst: bool


class Backlog:
    """A **burst** is a run of beams with less than `gap_s` between them.

    Beams are numbered from the first of all. Each board's thread reads them at its own pace.
    """

    def __init__(self, blocks: Iterator[Block], due: Deadlines, gap_s: float) -> None:
        self._blocks, self._due, self._gap_s = blocks, due, gap_s
        self._pieces: list[_Piece] = []
        self._count, self._last_ns = 0, 0
        self._lock, self._fetching = threading.Lock(), threading.Lock()

    def has(self, beam: int) -> bool:
        """It takes in more blocks, as far as that beam."""
        while beam >= self._count:
            with self._fetching:
                if beam < self._count:
                    break
                if (block := next(self._blocks, None)) is None:
                    return False
                self._add(block)
        return True

    def burst(self, first: int) -> Iterator[Block]:
        """From that beam to the end of its burst."""
        for turn in count():
            if not self.has(first):
                return
            piece = self._piece(first)
            if turn and piece.starts_burst:
                return
            yield piece.block.part(first - piece.first, len(piece.block.dwells))
            first = piece.first + len(piece.block.dwells)

    def stretch(self, first: int, stop: int) -> Block:
        """From that beam toward `stop`, as far as they came in one piece."""
        piece = self._piece(first)
        return piece.block.part(first - piece.first, stop - piece.first)

    def deadlines_s(self, block: Block) -> Floats:
        return self._due.of(np.array(block.times_ns) / 1e9)

    def deadline_s(self, beam: int) -> float:
        """Infinite for one that has not been taken in."""
        if beam >= self._count:
            return np.inf
        return float(self.deadlines_s(self.stretch(beam, beam + 1))[0])

    def forget(self, before: int) -> None:
        with self._lock:
            while len(self._pieces) > 1 and self._pieces[1].first < before:
                del self._pieces[0]

    def _piece(self, beam: int) -> _Piece:
        with self._lock:
            return next(each for each in self._pieces if beam < each.first + len(each.block.dwells))

    def _add(self, block: Block) -> None:
        if not block.dwells:
            return
        times_ns = [self._last_ns if self._count else block.times_ns[0], *block.times_ns]
        apart = np.diff(self._due.of(np.array(times_ns) / 1e9)) >= self._gap_s
        cuts = sorted({0, *np.flatnonzero(apart).tolist(), len(apart)})
        pieces = [
            _Piece(self._count + a, block.part(a, b), bool(apart[a])) for a, b in pairwise(cuts)
        ]
        with self._lock:
            self._pieces += pieces
        self._count, self._last_ns = self._count + len(apart), block.times_ns[-1]
