"""A schedule that is played as it arrives."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from controller.errors import InputError
from controller.files.arriving import Arriving
from controller.files.source import Options, Source
from controller.files.table import Table
from controller.schedule.dwells import Dwells
from controller.schedule.readers.tables import SCHEDULE, dwells_of
from controller.schedule.schedule import Batch, Schedule


class LiveSchedule(Schedule):
    """It waits for its first dwell, and holds only that one. It can be `played` once."""

    live = True

    def __init__(self, descriptor: int, options: Options) -> None:
        self._input = Arriving(descriptor, "standard input")
        source = Source(self._input.path, options)
        table = Table(source, SCHEDULE, arriving=self._input.sheet)
        if "nulls" in table.names:
            raise InputError(
                f"{source.path}: a schedule takes no nulls of its own. Give --null for every "
                "dwell, or send each with its nulls to beamsteer serve --requests."
            )
        self._rest: Iterator[Dwells] = (
            dwells_of(block, *table.times(block)) for block in table.blocks()
        )
        super().__init__([next(self._rest)])
        table.describe()
        self.notes = source.notes(None, "dwell")

    @property
    def name(self) -> str:
        return str(self._input.path)

    def played(
        self, size: int, dwell_s: float, start: int, halted: Callable[[], bool]
    ) -> Iterator[Batch]:
        self._input.halted = halted
        for number, dwells in enumerate(chain(self.blocks(), self._rest)):
            time_s = np.round([number * dwell_s], 9) if dwells.time_s is None else dwells.time_s
            yield Batch(number, time_s, replace(dwells, time_s=time_s))
