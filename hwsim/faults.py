"""The errors that one bank has: those of its rig, and those that are injected while it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwsim.errors import Conditions, Effect, Error
from hwsim.layout import BankLayout, Values


@dataclass
class _Fault:
    error: Error
    effect: Effect
    injected: bool
    origin_s: float = 0.0  # where its own time is 0


class Faults:
    def __init__(
        self,
        errors: Sequence[Error],
        layout: BankLayout,
        board: int | None,
        random: Callable[[int], np.random.Generator],
    ) -> None:
        """`random` gives each error's own stream, by its number."""
        self._layout, self._random, self._listed = layout, random, len(errors)
        self._faults: list[_Fault] = []
        for place, error in enumerate(errors):
            if error.board in (None, board):
                self._add(error, place, 0.0)

    def __bool__(self) -> bool:
        return bool(self._faults)

    def inject(self, error: Error, number: int, time_s: float) -> None:
        """A drift or a warm-up starts from that time, unless it has a `from_s`."""
        self._add(error, self._listed + number, time_s if error.from_s is None else 0.0)

    def remove(self, error: Error) -> None:
        self._faults = [fault for fault in self._faults if fault.error is not error]

    def steady(self, times_s: Sequence[float]) -> int:
        """How many of those times come before an error starts or stops."""
        count = len(times_s)
        for error in (fault.error for fault in self._faults):
            if (error.from_s, error.until_s) != (None, None):
                active = [error.active(time_s) for time_s in times_s[:count]]
                count = next((k for k in range(1, count) if active[k] != active[0]), count)
        return count

    def conditions(self, times_s: Sequence[float], *, fresh: bool = False) -> Conditions:
        """For times that are `steady`. With a `fresh` run, injected errors start afresh too."""
        for fault in self._faults:
            restarts = fault.injected and fault.error.from_s is None
            if restarts and (fresh or times_s[0] < fault.origin_s):
                fault.origin_s = times_s[0]
        active = [fault for fault in self._faults if fault.error.active(times_s[0])]
        if not any(fault.error.varies for fault in active):
            times_s = times_s[-1:]
        each = list(map(Conditions, times_s))
        for now, time_s in zip(each, times_s, strict=True):
            for fault in active:
                now.time_s = time_s - fault.origin_s
                fault.effect(now)
            now.time_s = time_s
        if len(each) == 1:
            return each[0]
        return replace(
            each[-1],
            warming_c=_by_beam([now.warming_c for now in each]),
            shifter_deg=_by_beam([now.shifter_deg for now in each]),
        )

    def _add(self, error: Error, number: int, origin_s: float) -> None:
        error.check(self._layout)
        effect = error.build(self._layout, self._random(number))
        self._faults.append(_Fault(error, effect, number >= self._listed, origin_s))


def _by_beam(values: list[Values | float]) -> Values:
    stacked = np.array(values, np.float32)
    return stacked if stacked.ndim > 1 else stacked[:, None, None]
