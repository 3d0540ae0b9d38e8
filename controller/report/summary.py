"""What a run came to."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.verify.result import Result

_EVIDENCE = {
    "simulated": "simulated phases",
    "measured": "measured phases",
    "codes": "only the codes that the device says it holds",
    "none": "nothing read back",
}
_ADVICE = {
    "rounding": (
        "the codes themselves miss: too few bits, or a gap in the table; steering.rounding = "
        "pointing helps most"
    ),
    "element-pull": (
        "the element pattern pulls the beam (eq. 26); steering.element_correction removes "
        "that, short of endfire"
    ),
    "squint": "off the design frequency, the same codes point elsewhere",
    "hardware": (
        "the aperture's phases are not what the codes ask for: check any table or "
        "calibration in use, or calibrate"
    ),
    "gain": "the peak lost more than verify.max_gain_loss_db",
    "wrong-codes": "the device holds other codes than were sent",
    "invisible": "the peak nearest the target is outside visible space, so there is no error "
    "figure; far from endfire, suspect shifter.sense or a reversed wiring",
    "grating-lobe": "a secondary maximum is in view",
    "off-model": "eq. 37 does not describe the error here; trust error_deg",
    "endfire": "eq. 37 no longer applies and its limit is very wide: judge error_deg yourself",
    "late": "missed its time",
    "dropped": "too late, so not sent",
    "seam": "the first beam after a resume; a ferrite's history differs from here",
    "keep-out": "in a sector of steering.keep_out; not sent",
    "behind": "behind the array; not sent",
    "scan-limit": "past steering.max_scan_deg; not sent",
    "elevation-limit": "below steering.min_el_deg; not sent",
}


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
            lines.append(("Evidence", "; ".join(f"{_EVIDENCE[k]} ({n:,})" for k, n in kinds)))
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
                ("Warning", f"{self.predicted_misses:,} unverified dwells are predicted to miss")
            )
        for word, count in self.flags.most_common():
            lines.append((word, f"{count:,} × {_ADVICE.get(word, word)}"))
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


def degrees(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4f}°"


def describe(result: Result) -> str:
    label = f" {result.label!r}" if result.label else ""
    label += f" on {result.face}" if result.face else ""
    where = f"#{result.index}{label} at az {result.az_deg:g}°, el {result.el_deg:g}°"
    if result.error_deg is None and result.status != "fail":
        found = f"predicted {degrees(result.predicted_deg)}"
    else:
        found = f"error {degrees(result.error_deg)}, eq. 37 {degrees(result.eq37_deg)}"
    flags = f" [{result.flags}]" if result.flags else ""
    return f"{where}: {found}, limit {degrees(result.limit_deg)}{flags}"


def dwell_lines(result: Result) -> list[tuple[str, str]]:
    """One dwell in full, as pairs of a heading and its text."""
    target = f"az {result.az_deg:g}°, el {result.el_deg:g}°, scan {degrees(result.scan_deg)}"
    lines = [("Status", str(result.status)), ("Target", target)]
    if result.face:
        lines.append(("Face", result.face))
    if result.gain_loss_db is not None:
        direction = "" if result.epsilon_deg is None else f" toward ε = {result.epsilon_deg:.1f}°"
        lines += [
            ("Beam", f"az {degrees(result.beam_az_deg)}, el {degrees(result.beam_el_deg)}"),
            ("Error", degrees(result.error_deg)),
            (
                "Eq. 37",
                f"{degrees(result.eq37_deg)} for Δψ = {degrees(result.dpsi_deg)}{direction}",
            ),
            ("Gain loss", f"{result.gain_loss_db:.3f} dB"),
        ]
    if result.status != "unreachable":
        lines += [
            ("Predicted", f"{degrees(result.predicted_deg)} from the codes alone"),
            ("Limit", degrees(result.limit_deg)),
            ("Evidence", _EVIDENCE[result.evidence]),
        ]
    return lines + [(word, _ADVICE.get(word, word)) for word in result.flags.split()]
