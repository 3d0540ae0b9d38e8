"""The strip chart's points, in bounded memory however fast dwells come."""

import math
import time
from collections import deque
from operator import truediv
from typing import NamedTuple

from controller.verify.result import Results

_KEPT, _POINTS_A_SECOND, _BURST = 240, 30, 120
_RANKS = {"pass": 0, "unverified": 1, "unreachable": 2, "fail": 3}
_COLUMNS = ("status", "error_deg", "eq37_deg", "limit_deg", "predicted_deg")


class Point(NamedTuple):
    status: str
    error_deg: float | None
    eq37_deg: float | None
    limit_deg: float | None
    predicted_deg: float | None

    @property
    def harm(self) -> tuple[int, float]:
        error_deg = self.predicted_deg if self.status == "unverified" else self.error_deg
        share = math.inf if error_deg is None else error_deg / (self.limit_deg or math.inf)
        return _RANKS[self.status], share


class Strip:
    """Where dwells come faster than points may, a point is the worst of several. So no failure
    is ever thinned away."""

    def __init__(self) -> None:
        self.points = deque[Point](maxlen=_KEPT)
        self._allowed, self._since_s = float(_BURST), time.monotonic()

    def add(self, results: Results) -> None:
        now_s, count = time.monotonic(), len(results)
        self._allowed = min(_BURST, self._allowed + (now_s - self._since_s) * _POINTS_A_SECOND)
        self._since_s, new = now_s, min(count, int(self._allowed))
        self._allowed -= new
        for place in range(new):
            self.points.append(_worst_in(results, count * place // new, count * (place + 1) // new))
        if not new:
            self.points[-1] = _worst([self.points[-1], _worst_in(results, 0, count)])


def _worst_in(results: Results, start: int, stop: int) -> Point:
    statuses, errors_deg, _, limits_deg, _ = columns = [results[n][start:stop] for n in _COLUMNS]
    if statuses.count("pass") == len(statuses) and all(limits_deg):  # The usual, quick case.
        shares = list(map(truediv, errors_deg, limits_deg))
        worst = shares.index(max(shares))
        return Point(*(column[worst] for column in columns))
    return _worst(list(map(Point, *columns)))


def _worst(points: list[Point]) -> Point:
    return max(points, key=lambda point: point.harm)
