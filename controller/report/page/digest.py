"""The first pass over a record: its totals, its worst dwells and the extent of its values."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import about
from controller.report.summary import Summary, severity
from controller.verify.result import Result, Results

STATUSES = ("pass", "unreachable", "unverified", "fail")  # In drawing order: failures on top.
WORST_SHOWN, MEASURED_SHOWN = 20, 200
_NUMBERS = (
    *("index", "time_s", "az_deg", "el_deg", "scan_deg"),
    *("error_deg", "eq37_deg", "predicted_deg", "limit_deg", "lateness_s"),
    *("beam_az_deg", "beam_el_deg"),
)
_ANGLES = ("az_deg", "el_deg", "beam_az_deg", "beam_el_deg")
_SECTOR_DEG = 30


def columns_of(results: Results) -> dict[str, Floats]:
    """What is plotted, with NaN for an unknown value, and a status as its place in STATUSES."""
    columns = {name: np.array(results[name], dtype=float) for name in _NUMBERS}
    status = np.array(list(map(STATUSES.index, results["status"])), dtype=float)
    foretold = (status == STATUSES.index("unverified")) & (
        np.array(results["evidence"]) != "far-field"
    )
    az_error_deg, el_error_deg = _signed_deg(*(columns[name] for name in _ANGLES))
    scan_deg = np.where(np.abs(columns["scan_deg"]) < 89.9, columns["scan_deg"], np.nan)
    return columns | {
        "status": status,
        "az_deg": columns["az_deg"] % 360,
        "az_error_deg": az_error_deg * np.abs(np.cos(np.radians(columns["el_deg"]))),
        "el_error_deg": el_error_deg,
        "lateness_ms": 1e3 * columns["lateness_s"],
        "shown_error_deg": np.where(foretold, columns["predicted_deg"], columns["error_deg"]),
        # Eq. 37's limit grows as 1 / cos θs, so this one number gives the whole envelope.
        "broadside_limit_deg": columns["limit_deg"] * np.cos(np.radians(scan_deg)),
    }


def signed_errors_deg(row: Result) -> list[float | None]:
    """The beam's azimuth and elevation, less the target's."""
    errors = _signed_deg(*np.array([getattr(row, name) for name in _ANGLES], float))
    return [None if np.isnan(each) else float(each) for each in errors]


def _signed_deg(az: Floats, el: Floats, beam_az: Floats, beam_el: Floats) -> tuple[Floats, Floats]:
    """A direction past the zenith has two names, and the beam takes that nearer the target's."""
    turned = np.abs(about(beam_az - az, 0)) > 90
    turned &= np.abs(el) + np.nan_to_num(np.abs(beam_el)) > 135
    return about(beam_az + 180 * turned - az, 0), np.where(turned, 180 - beam_el, beam_el) - el


class Digest:
    def __init__(self, batches: Iterable[Results]) -> None:
        self.summary = Summary()
        self.worst: list[Result] = []
        self.faces: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.extents: dict[str, tuple[float, float]] = {}
        self.limits_deg: dict[float, tuple[float, float]] = {}  # least and most, by scan
        self.measured: list[Result] = []  # in the far field: the worst, if there are many
        self._sectors: set[int] = set()
        for results in batches:
            self._add(results)
        self.measured.sort(key=lambda row: row.index)

    def azimuths_deg(self) -> tuple[float, float]:
        """A span of whole sectors that holds every target, and is not split among them."""
        sectors, whole = sorted(self._sectors), 360 // _SECTOR_DEG
        gaps = np.diff(sectors, prepend=sectors[-1] - whole)
        if gaps.max() == 1:
            return 0.0, 360.0
        first, last = sectors[int(gaps.argmax())], sectors[int(gaps.argmax()) - 1]
        return (first - whole * (first > last)) * _SECTOR_DEG, (last + 1) * _SECTOR_DEG

    def _add(self, results: Results) -> None:
        self.summary.add(results)
        sent = [result for result in results.rows() if result.status != "unreachable"]
        self.worst = heapq.nlargest(WORST_SHOWN, self.worst + sent, key=severity)
        measured = [result for result in sent if result.evidence == "far-field"]
        self.measured = heapq.nlargest(MEASURED_SHOWN, self.measured + measured, key=severity)
        self._sectors.update(int(az_deg % 360 % 360 // _SECTOR_DEG) for az_deg in results["az_deg"])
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
