"""Two run records, dwell by dwell."""

import heapq
import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any

from controller.antenna.frames import about
from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix
from controller.report.summary import Summary
from controller.run.record import RunRecord
from controller.run.record_format import About
from controller.verify.result import Result

File = str | os.PathLike[str]
ABSENT = "absent"
_LISTED, _MOVED, _DRAWN = 200, 10, 2000
_SAME_DEG = 1e-6
# From each status to those that are worse. A failure that is no longer checked is not mended.
_WORSE = {
    "pass": {"unverified", "fail", "unreachable", ABSENT},
    "unverified": {"fail", "unreachable", ABSENT},
    "unreachable": {"fail", ABSENT},
    "fail": {ABSENT},
    ABSENT: {"fail"},
}


def compare_records(
    a: File, b: File, out: File | None = None, *, tolerance_deg: float | None = None
) -> dict[str, Any]:
    """What changed from the record `a` to `b`, as docs/reports.md lists it; and any page at `out`.

    An error that grows by more than `tolerance_deg`, or else than its own limit, is worse too.
    """
    if tolerance_deg is not None and not (isinstance(tolerance_deg, Real) and tolerance_deg >= 0):
        raise InputError("the tolerance is a number of degrees, from 0.")
    paths, page = [Path(a), Path(b)], None if out is None else Path(out)
    check_suffix(page, ".html", ".htm")
    check_outputs([page], paths)
    with closing(RunRecord(paths[0])) as before, closing(RunRecord(paths[1])) as after:
        tally = _Tally(paths, tolerance_deg, max(len(before), len(after)))
        summaries = Summary(), Summary()
        for pair in zip_longest(*map(_rows, (before, after), summaries)):
            tally.add(*pair)
    records = zip("ab", paths, (before.about, after.about), summaries, strict=True)
    found = {
        "worse": bool(tally.worse),
        **{name: _described(path, own, summary) for name, path, own, summary in records},
        "rig_changes": _changes(before.about, after.about),
        **tally.as_dict(),
    }
    if page is not None:
        from controller.report.page.comparison import write_comparison

        write_comparison(page, found, tally.drawn)
    return found


def _rows(record: RunRecord, summary: Summary) -> Iterator[Result]:
    for results in record.batches():
        summary.add(results)
        yield from results.rows()


def _described(path: Path, own: About, summary: Summary) -> dict[str, Any]:
    figures = summary.as_dict()
    keys = (
        "dwells",
        "pass",
        "fail",
        "unverified",
        "unreachable",
        "evidence",
        "worst_error_deg",
        "rms_error_deg",
    )
    facts = {"file": str(path), "rig": own.rig_name, "started_utc": own.started_utc}
    return facts | {key: figures[key] for key in keys}


class _Tally:
    def __init__(self, paths: list[Path], tolerance_deg: float | None, count: int) -> None:
        self._paths, self._tolerance_deg, self._stride = paths, tolerance_deg, 1 + count // _DRAWN
        self._transitions = Counter[tuple[str, str]]()
        self._changed: list[dict[str, Any]] = []
        self._moved: list[tuple[float, int, dict[str, Any]]] = []
        self._moves, self._sum, self._squares = 0, 0.0, 0.0
        self._least = self._most = 0.0
        self.worse = self._better = self._grown = 0
        self.drawn: list[dict[str, Any]] = []  # enough for a chart, and some of every kind

    def add(self, a: Result | None, b: Result | None) -> None:
        pair = self._pair(a, b)
        before, after, move_deg = pair["a_status"], pair["b_status"], pair["change_deg"]
        allowed_deg = self._tolerance_deg
        allowed_deg = (a and a.limit_deg) or math.inf if allowed_deg is None else allowed_deg
        fell = after in _WORSE[before] or (_is_missing(b) and not _is_missing(a))
        grown = (
            not fell and (_foreseen_move_deg(a, b) if move_deg is None else move_deg) > allowed_deg
        )
        pair["worse"] = worse = grown or fell
        self.worse, self._grown = self.worse + worse, self._grown + grown
        self._better += not worse and after == "pass" != before
        if before != after:
            self._transitions[before, after] += 1
            self._changed += [pair] * (self._transitions[before, after] <= _LISTED)
        if move_deg is None:
            return
        self._moves += 1
        self._sum, self._squares = self._sum + move_deg, self._squares + move_deg**2
        self._least, self._most = min(self._least, move_deg), max(self._most, move_deg)
        if move_deg:
            push = heapq.heappush if len(self._moved) < _MOVED else heapq.heappushpop
            push(self._moved, (abs(move_deg), -pair["index"], pair))
        if pair["index"] % self._stride == 0 or (worse and self.worse <= _DRAWN):
            self.drawn.append(pair)

    def _pair(self, a: Result | None, b: Result | None) -> dict[str, Any]:
        if (
            a
            and b
            and max(abs(about(a.az_deg - b.az_deg, 0)), abs(a.el_deg - b.el_deg)) > _SAME_DEG
        ):
            raise InputError(
                f"dwell {a.index:,} is at az {a.az_deg:g}°, el {a.el_deg:g}° in {self._paths[0]}, "
                f"and at az {b.az_deg:g}°, el {b.el_deg:g}° in {self._paths[1]}. Compare records "
                "of the same schedule."
            )
        either = b or a
        pair = {key: getattr(either, key) for key in ("index", "label", "az_deg", "el_deg")}
        for name, row in (("a", a), ("b", b)):
            pair[f"{name}_status"] = row.status if row else ABSENT
            pair |= {f"{name}_error_deg": row and row.error_deg, f"{name}_flags": row and row.flags}
        errors = pair["a_error_deg"], pair["b_error_deg"]
        return pair | {"change_deg": None if None in errors else round(errors[1] - errors[0], 9)}

    def as_dict(self) -> dict[str, Any]:
        moves = {
            "dwells": self._moves,
            "mean": round(self._sum / (self._moves or 1), 9),
            "rms": round((self._squares / (self._moves or 1)) ** 0.5, 9),
            "largest_rise": self._most,
            "largest_fall": 0.0 - self._least,
        }
        return {
            "worse_dwells": self.worse,
            "better_dwells": self._better,
            "grown_dwells": self._grown,
            "transitions": [
                {"a": before, "b": after, "dwells": count}
                for (before, after), count in self._transitions.most_common()
            ],
            "changed": self._changed,
            "error_change_deg": moves if self._moves else None,
            "moved_most": [pair for *_, pair in sorted(self._moved, reverse=True)],
        }


def _is_missing(row: Result | None) -> bool:
    return row is not None and "missing" in row.flags.split()


def _foreseen_move_deg(a: Result | None, b: Result | None) -> float:
    """Where an error was not measured, its prediction stands in."""
    before, after = ((row.error_deg or row.predicted_deg) if row else None for row in (a, b))
    return 0.0 if before is None or after is None else after - before


def _changes(a: About, b: About) -> list[dict[str, Any]]:
    """Of the rig's keys as they were written, of its files, and of what else bears on a run."""
    before, after = (dict(_facts(each)) for each in (a, b))
    return [
        {"key": key, "a": before.get(key), "b": after.get(key)}
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _facts(own: About) -> Iterator[tuple[str, Any]]:
    yield from _flat(own.rig)
    hashes = ((key, value) for key, value in own.rig_identity.items() if "contents of file" in key)
    yield from ((key, f"sha256:{str(value)[:12]}") for key, value in hashes)
    digest = own.schedule_sha256 and f"sha256:{own.schedule_sha256[:12]}"
    yield from {"the schedule": digest, "beamsteer": own.version}.items()
    yield "their codes", " ".join(own.findings) or None
    yield "the bank", f"simulated {own.shifter_model}" if own.shifter_model else "not simulated"
    yield from ((f"the note {json.dumps(key)}", value) for key, value in own.remarks.items())


def _flat(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value != []:
            yield f"{prefix}{key}", value
