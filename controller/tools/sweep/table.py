"""From builds to rows. docs/design.md defines each column."""

import csv
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from controller.files.output import as_cell, replacing
from controller.tools.sweep.build import LEVELS, Build, DwellFigures

TableRow = dict[str, Any]
_RANKS = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
_COUNTED = {"off_target": "off-target", "high_sidelobe": "sidelobe", "marginal": "marginal"}


def figures_of(builds: list[Build], skip_unreachable: bool) -> TableRow:
    """The dwells of all these builds, pooled."""
    statuses = sum((Counter(build.statuses) for build in builds), Counter[str]())
    errors = np.concatenate([build.error_deg for build in builds])
    limits = [limit for build in builds for limit in build.limit_deg]

    def asked(counts: dict[str, int]) -> int:
        return sum(counts.values()) - skip_unreachable * counts.get("unreachable", 0)

    passing = sum(0 < build.statuses.get("pass", 0) == asked(build.statuses) for build in builds)
    return {
        "builds_pass_share": _short(passing / len(builds)),
        "dwells_pass_share": _short(statuses["pass"] / max(1, asked(statuses))),
        **_spread("error", errors),
        **_spread("eq37", np.concatenate([build.eq37_deg for build in builds])),
        "limit_min_deg": min(limits, default=None),
        "limit_max_deg": max(limits, default=None),
        "dwells": statuses.total(),
        "failed": statuses["fail"],
        "no_figure": int(np.isinf(errors).sum()),
        "unverified": statuses["unverified"],
        "unreachable": statuses["unreachable"],
        **_quality(builds),
    }


def _quality(builds: list[Build]) -> TableRow:
    """Empty if any of the builds was judged before these were."""
    row: TableRow = {}
    for name in LEVELS:
        levels = [worst[name] for build in builds if name in (worst := build.worst_db or {})]
        row[f"{name.removesuffix('_db')}_max_db"] = _short(max(levels)) if levels else None
    null_db = row.pop("null_max_db")  # New columns go after the old ones.
    for column, flag in _COUNTED.items():
        row[column] = sum((build.flags or {}).get(flag, 0) for build in builds)
    row["shifter_model"] = builds[0].shifter_model
    row["null_max_db"] = null_db
    return row if all(build.flags is not None for build in builds) else dict.fromkeys(row)


def _spread(name: str, values: DwellFigures) -> TableRow:
    """Nearest-rank percentiles, in which a dwell with no figure ranks worst."""
    ranked = np.sort(values).astype(np.float64)
    known = ranked[np.isfinite(ranked)]
    row = {}
    for label, percent in _RANKS.items():
        rank = -(-percent * len(ranked) // 100)
        row[f"{name}_{label}_deg"] = _short(ranked[rank - 1]) if 0 < rank <= len(known) else None
    return row | {f"{name}_rms_deg": _short(np.sqrt(np.mean(known**2))) if len(known) else None}


def _short(value: float) -> float:
    return float(f"{value:.7g}")  # as much as a 32-bit figure holds


def text_of(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def write_rows(path: Path, rows: list[TableRow]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_cell, rows[0]))
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> str:
    return "" if value is None else as_cell(value) if isinstance(value, str) else text_of(value)
