"""The first pass over a record: its totals, its worst dwells and the extent of its values."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from controller.antenna.columns import Floats
from controller.report.summary import Summary, severity
from controller.verify.result import Result, Results

STATUSES = ("pass", "unreachable", "unverified", "fail")  # In drawing order: failures on top.
WORST_SHOWN = 20
_NUMBERS = (
    *("index", "time_s", "az_deg", "el_deg", "scan_deg"),
    *("error_deg", "eq37_deg", "predicted_deg", "limit_deg", "lateness_s"),
)


def columns_of(results: Results) -> dict[str, Floats]:
    """What is plotted, with NaN for an unknown value, and a status as its place in STATUSES."""
    columns = {name: np.array(results[name], dtype=float) for name in _NUMBERS}
    status = np.array(list(map(STATUSES.index, results["status"])), dtype=float)
    unverified = status == STATUSES.index("unverified")
    scan_deg = np.where(np.abs(columns["scan_deg"]) < 89.9, columns["scan_deg"], np.nan)
    return columns | {
        "status": status,
        "az_deg": columns["az_deg"] % 360,
        "lateness_ms": 1e3 * columns["lateness_s"],
        "shown_error_deg": np.where(unverified, columns["predicted_deg"], columns["error_deg"]),
        # Eq. 37's limit grows as 1 / cos θs, so this one number gives the whole envelope.
        "broadside_limit_deg": columns["limit_deg"] * np.cos(np.radians(scan_deg)),
    }


class Digest:
    def __init__(self, batches: Iterable[Results]) -> None:
        self.summary = Summary()
        self.worst: list[Result] = []
        self.faces: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.extents: dict[str, tuple[float, float]] = {}
        self.limits_deg: dict[float, tuple[float, float]] = {}  # least and most, by scan
        for results in batches:
            self._add(results)

    def _add(self, results: Results) -> None:
        self.summary.add(results)
        sent = [result for result in results.rows() if result.status != "unreachable"]
        self.worst = heapq.nlargest(WORST_SHOWN, self.worst + sent, key=severity)
        for result in sent:
            if result.face:
                self.faces[result.face][result.status] += 1
            if (limit := result.limit_deg) is not None:
                least, most = self.limits_deg.get(scan := round(result.scan_deg, 1), (limit, limit))
                self.limits_deg[scan] = min(least, limit), max(most, limit)
        for name, values in columns_of(results).items():
            if len(known := values[np.isfinite(values)]):
                low, high = self.extents.get(name, (math.inf, -math.inf))
                self.extents[name] = min(low, float(known.min())), max(high, float(known.max()))


def failing_spans(batches: Iterable[Results]) -> Iterator[str]:
    """Every failing index, as `7` or `7-9`. At worst, that is 4.7 MB for a million dwells."""
    first = last = None
    for results in batches:
        for index in compress(results["index"], map("fail".__eq__, results["status"])):
            if last is None or index != last + 1:
                if last is not None:
                    yield _span(first, last)
                first = index
            last = index
    if last is not None:
        yield _span(first, last)


def _span(first: int | None, last: int) -> str:
    return str(last) if first == last else f"{first}-{last}"
