"""Where to take readings, so as to find a beam's top with few of them.

Places are in the design's half-widths from the target, along one axis or two.
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from controller.antenna.columns import Floats

Read = Callable[[Floats], tuple[Floats, float] | None]  # gives where it was taken, and its level

_FIRST = (-1.4, -0.7, 0.0, 0.7, 1.4)
_STRIDE, _STRIDES = 0.8, 3
_LOBES = (2.6, 3.3, 4.0, 4.9, 5.7)  # the first two sidelobes of the usual tapers
# A top that may be lopsided is best found from halfway down each side, and from the ends.
_FLANKS = (0.35, 0.48, 0.6, 0.9, 1.15)
_CLEAR_DB = 6.0  # A main lobe is at least so far above its neighbours.
_SURVEY, _SCAN, _MOST_SCANNED = 1.2, 0.6, 3000


class Homing:
    """`read` gives None for a place that cannot be reached. `view` is the box of those that may."""

    def __init__(self, read: Read, view: Floats) -> None:
        self._read, self._view, self._axes = read, view, np.eye(view.shape[1])
        self._places: list[Floats] = []
        self._levels_db: list[float] = []

    def find(self) -> None:
        top, half = self._homed(np.zeros(len(self._axes)))
        self._take(top + way * out * axis for axis in self._axes for way, out in _outward(_LOBES))
        if not self._stands_clear(top, half) and self._cover(_SURVEY, top):
            best = self._places[int(np.argmax(self._levels_db))]
            if np.linalg.norm(best - top) > 1.5:
                top, half = self._homed(best)
        self._pin(top, np.clip(np.nan_to_num(half, nan=1.0), 0.6, 2.0))
        self._top = top

    def scan(self) -> None:
        """All of the view, so closely that no lobe is missed."""
        self._cover(_SCAN, self._top)

    def _homed(self, top: Floats) -> tuple[Floats, Floats]:
        """The rough top near there, and its half-widths, which are NaN if it is no top."""
        half = np.full(len(self._axes), np.nan)
        for place, axis in enumerate(self._axes):
            found = self._take(top + out * axis for out in _FIRST)
            for _ in range(_STRIDES):
                outs = [float((at - top) @ axis) for at, _ in found]
                highest = int(np.argmax([level_db for _, level_db in found] or [0]))
                if len(found) < 2 or min(outs) < outs[highest] < max(outs):
                    break
                way = 1 if outs[highest] == max(outs) else -1
                found += self._take([top + (outs[highest] + way * _STRIDE) * axis])
            outs_db = sorted((float((at - top) @ axis), level_db) for at, level_db in found)
            out, half[place] = _vertex(np.array(outs_db).reshape(-1, 2))
            top = top + out * axis
        return top, half

    def _stands_clear(self, top: Floats, half: Floats) -> bool:
        """A sidelobe is narrow, and has others beside it that are about as high."""
        if not self._places or not (half > 0.65).all():
            return False
        near = np.linalg.norm(np.array(self._places) - top, axis=1) < _LOBES[0] - 0.2
        levels_db = np.array(self._levels_db)
        others_db = levels_db[~near].max(initial=-np.inf)
        return bool(others_db < levels_db[near].max(initial=-np.inf) - _CLEAR_DB)

    def _pin(self, top: Floats, half: Floats) -> None:
        """Out and back, so that a steady drift of the level, or backlash, cancels."""
        outs = sorted([0.0, *(way * out for way, out in _outward(_FLANKS))])
        places = [top + out * half * axis for axis in self._axes for out in outs]
        if len(self._axes) > 1:
            places += [top + half * np.array(corner) for corner in product((-0.6, 0.6), repeat=2)]
        self._take([*places, *places[::-1]])

    def _cover(self, step: float, top: Floats) -> bool:
        lines = [
            np.linspace(low, high, 1 + int(np.ceil((high - low) / step)))
            for low, high in self._view.T
        ]
        if np.prod([len(line) for line in lines]) > _MOST_SCANNED:
            return False
        places = np.array(list(product(*lines)))
        self._take(places[np.linalg.norm(places - top, axis=1) > 0.8 * (step > _SCAN)])
        return bool(self._places)

    def _take(self, places: Iterable[Floats]) -> list[tuple[Floats, float]]:
        found = [reading for reading in map(self._read, places) if reading is not None]
        self._places += [place for place, _ in found]
        self._levels_db += [level_db for _, level_db in found]
        return found


def _outward(outs: tuple[float, ...]) -> list[tuple[int, float]]:
    """To one side and then the other, in the order that needs the least travel."""
    return [(1, out) for out in outs] + [(-1, out) for out in outs[::-1]]


def _vertex(readings: Floats) -> tuple[float, float]:
    """Of the parabola through the highest of some rows of place and level, and its neighbours."""
    if not len(readings):
        return 0.0, np.nan
    highest = int(readings[:, 1].argmax())
    near = readings[max(highest - 1, 0) : highest + 2]
    if len(near) == 3 and np.diff(near[:, 0]).min() > 0.05:
        bend, slope, _ = np.polyfit(near[:, 0], near[:, 1], 2)
        if bend < -1e-6:
            return float(-slope / 2 / bend), float(np.sqrt(-3 / bend))
    return float(readings[highest, 0]), np.nan
