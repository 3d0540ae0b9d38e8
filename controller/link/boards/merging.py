"""The readings of several boards, as those of one face."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.link.readings import PHASES, Levels, Readings
from controller.rig.arrangement import Numbers
from controller.steering.encoder import Codes

_FULL_SCALE = 65535


class Merger(NamedTuple):
    members: Sequence[Numbers]
    shares_scale: Sequence[bool]  # whether each board's amplitudes are on the face's one scale
    expected: Callable[[Codes], Floats]  # the amplitudes that rows of codes should give

    def merged(self, boards: Sequence[Readings], codes: Codes) -> Readings:
        """The evidence is that of the board with the least. `codes` are those that were sent."""
        read = np.asarray(reduce(np.minimum, [each.read for each in boards]))
        holds = np.asarray(reduce(np.logical_and, [each.holds_codes for each in boards]))
        whole = Readings(
            len(codes),
            read if read.ndim else int(read),
            holds_codes=holds if holds.ndim else bool(holds),
        )
        delays = [each.delays for each in boards if each.delays is not None]
        if len(delays) < len(boards) or not np.any(read == PHASES):
            return whole
        # A simulated board that gives no amplitudes is saying that they are as designed.
        guessed = any(each.amplitudes is None and not each.simulated for each in boards)
        return whole._replace(
            simulated=any(each.simulated for each in boards),
            delays=self._joined(delays).astype(np.uint16),
            amplitudes=self._levels([each.amplitudes for each in boards], codes),
            levels_guessed=guessed,
        )

    def _levels(self, boards: Sequence[Levels | None], codes: Codes) -> Levels | None:
        """A board on a scale of its own shows how its elements differ, and not its whole level.

        It is taken to stand where it should, among the others.
        """
        given = [levels for levels in boards if levels is not None]
        if not given:
            return None
        if len(given) == len(boards) and all(self.shares_scale):
            return self._joined(given).astype(np.uint16)
        expected = self.expected(codes)
        parts = [expected[:, members] for members in self.members]
        for group in self._scales(boards):
            levels = {board: np.asarray(boards[board], float) for board in group}
            found, due = (
                np.hstack([each[b] for b in group]) for each in (levels, dict(enumerate(parts)))
            )
            # The upper quartile stands for the healthy elements, among those that are not faint.
            strong = due >= due.max(axis=1, keepdims=True) / 4
            ratios = np.where(strong, found / np.maximum(due, 1e-30), np.nan)
            scale = np.nanquantile(ratios, 0.75, axis=1, keepdims=True)
            scale = np.where(scale > 0, scale, np.nanmax(ratios, axis=1, keepdims=True) + 1e-30)
            for board in group:
                parts[board] = levels[board] / scale
        fields = self._joined(parts)
        fields *= _FULL_SCALE / np.maximum(fields.max(axis=1, keepdims=True), 1e-30)
        return np.rint(fields).astype(np.uint16)

    def _scales(self, boards: Sequence[Levels | None]) -> list[list[int]]:
        """The boards that gave amplitudes, in groups that are on one scale."""
        given = [board for board, levels in enumerate(boards) if levels is not None]
        shared = [board for board in given if self.shares_scale[board]]
        return [shared] * bool(shared) + [[board] for board in given if board not in shared]

    def _joined(self, parts: Sequence[Levels | Floats]) -> Floats:
        whole = np.empty((len(parts[0]), sum(map(len, self.members))))
        for members, part in zip(self.members, parts, strict=True):
            whole[:, members] = part
        return whole
