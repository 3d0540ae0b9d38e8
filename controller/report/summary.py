"""What a run came to."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.report.wording import ADVICE, EVIDENCE, PREDICTED_MISS, degrees, describe
from controller.verify.result import Result


@dataclass
class _Spread:
    count: int = 0
    worst: float | None = None
    _squares: float = 0.0

    def add(self, values: Iterable[float | None]) -> None:
        if known := [value for value in values if value is not None]:
            self.count += len(known)
            self.worst = max(self.worst or 0.0, *known)
            self._squares += math.fsum(value * value for value in known)

    @property
    def rms(self) -> float | None:
        return round(math.sqrt(self._squares / self.count), 9) if self.count else None


@dataclass
class Summary:
    statuses: Counter[str] = field(default_factory=Counter)
    evidence: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    link_counts: dict[str, int] = field(default_factory=dict)
    approach_s: float | None = None
    worst: Result | None = None
    predicted_misses: int = 0
    _lateness_s: "array[float]" = field(default_factory=lambda: array("f"))
    spreads: dict[str, _Spread] = field(
        default_factory=lambda: {
            name: _Spread() for name in ("error_deg", "eq37_deg", "limit_deg", "predicted_deg")
        }
    )

    def add(self, results: list[Result]) -> None:
        sent = [result for result in results if result.status != "unreachable"]
        self.statuses.update(result.status for result in results)
        self.evidence.update(result.evidence for result in sent)
        self.flags.update(word for result in results for word in result.flags.split())
        for name, spread in self.spreads.items():
            spread.add(getattr(result, name) for result in sent)
        self.predicted_misses += sum(
            result.status == "unverified" and severity(result)[2] > 1 for result in sent
        )
        self._lateness_s.extend(r.lateness_s for r in results if r.lateness_s is not None)
        self.worst = max(filter(None, [self.worst, *sent]), key=severity, default=None)

    def lateness_s(self) -> dict[str, float] | None:
        if not self._lateness_s:
            return None
        figures = np.percentile(self._lateness_s, [50, 99, 100]).astype(float).round(7).tolist()
        return dict(zip(("median", "p99", "worst"), figures, strict=True))

    def exit_status(self, *, skip_unreachable: bool = False, require_verified: bool = False) -> int:
        return int(
            self.statuses["fail"] > 0
            or (self.statuses["unreachable"] > 0 and not skip_unreachable)
            or (self.statuses["unverified"] > 0 and require_verified)
        )

    def as_dict(self) -> dict[str, Any]:
        statuses = ("pass", "fail", "unverified", "unreachable")
        figures: dict[str, float | None] = {}
        for name, spread in self.spreads.items():
            figures |= {f"worst_{name}": spread.worst, f"rms_{name}": spread.rms}
        return {
            "dwells": self.statuses.total(),
            **{status: self.statuses[status] for status in statuses},
            "evidence": dict(self.evidence),
            "flags": dict(self.flags),
            **figures,
            "worst_dwell": self.worst.as_dict() if self.worst else None,
            "lateness_s": self.lateness_s(),
            "approach_s": self.approach_s,
            "link": self.link_counts,
        }

    def lines(self) -> list[tuple[str, str]]:
        """Pairs of a heading and its text."""
        counts = ", ".join(f"{count:,} {status}" for status, count in self.statuses.most_common())
        lines = [("Dwells", f"{self.statuses.total():,}: {counts or 'none finished'}")]
        if self.evidence:
            kinds = self.evidence.most_common()
            lines.append(("Evidence", "; ".join(f"{EVIDENCE[k]} ({n:,})" for k, n in kinds)))
        shown = {"error_deg": "Error", "eq37_deg": "Eq. 37", "limit_deg": "Limit"}
        if self.statuses["unverified"]:
            shown["predicted_deg"] = "Predicted"
        for name, heading in shown.items():
            if (spread := self.spreads[name]).count:
                most = "widest" if name == "limit_deg" else "worst"
                lines.append(
                    (heading, f"{most:6} {degrees(spread.worst)}, rms {degrees(spread.rms)}")
                )
        if self.worst:
            lines.append(("Worst dwell", describe(self.worst)))
        if lateness_s := self.lateness_s():
            text = "median {:.3f} ms, 99th percentile {:.3f} ms, worst {:.3f} ms"
            lines.append(("Lateness", text.format(*(1e3 * each for each in lateness_s.values()))))
        if self.approach_s is not None:
            lines.append(("Approach", f"{self.approach_s * 1e3:.3f} ms more for each beam"))
        if self.predicted_misses:
            lines.append(
                ("Warning", f"{self.predicted_misses:,} unverified dwells are {PREDICTED_MISS}")
            )
        for word, count in self.flags.most_common():
            lines.append((word, f"{count:,} × {ADVICE.get(word, word)}"))
        trouble = {name: n for name, n in self.link_counts.items() if n and name != "requests"}
        if self.link_counts:
            causes = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in trouble.items())
            requests = self.link_counts.get("requests", 0)
            lines.append(("Link", f"{requests:,} requests, {causes or 'no trouble'}"))
        return lines


def severity(result: Result) -> tuple[bool, bool, float]:
    """Failures rank first, then measured dwells, each by the share of its limit that it uses."""
    unverified = result.status == "unverified"
    error_deg = result.predicted_deg if unverified else result.error_deg
    share = math.inf if error_deg is None else error_deg / (result.limit_deg or math.inf)
    return result.status == "fail", not unverified, share
