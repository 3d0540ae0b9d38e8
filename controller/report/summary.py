"""What a run came to."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Any

import numpy as np

from controller.antenna.frames import about
from controller.report.wording import (
    ADVICE,
    EVIDENCE,
    LOSSES,
    MOTIONS,
    PREDICTED_MISS,
    bank_line,
    degrees,
    describe,
    switching_text,
)
from controller.run.pace import Timing
from controller.verify.result import Result, Results, predicted_to_miss

_ANGLES = ("error_deg", "eq37_deg", "limit_deg", "predicted_deg")
_OTHERS = (
    "gain_loss_db",
    "pointing_loss_db",
    "element_loss_db",
    "sidelobe_db",
    "uncertainty_deg",
    "null_db",
    "skew_s",
    "beamwidth_deg",
    "attitude_error_deg",
    "held_error_deg",
)


@dataclass
class _Spread:
    count: int = 0
    worst: float | None = None
    _squares: float = 0.0

    def add(self, values: Iterable[float | None]) -> None:
        if known := [value for value in values if value is not None]:
            self.count += len(known)
            self.worst = max(known if self.worst is None else [self.worst, *known])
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
    switch_s: float | None = None
    turnarounds: int = 0  # between transmit and receive
    _way: str | None = None
    shifter_model: str | None = None
    timing: Timing | None = None
    worst: Result | None = None
    predicted_misses: int = 0
    held_misses: int = 0  # beams that are beyond their limit by the time that the next is set
    on_platform: bool = False
    _mirror_seen: bool = False
    readings: int | None = None  # of power, in a measurement
    findings: Sequence[str] = ()  # on someone else's codes
    _lateness_s: "array[float]" = field(default_factory=lambda: array("f"))
    spreads: dict[str, _Spread] = field(
        default_factory=lambda: {name: _Spread() for name in (*_ANGLES, *_OTHERS)}
    )

    def add(self, results: Results) -> None:
        sent = [status != "unreachable" for status in results["status"]]
        self.statuses.update(results["status"])
        self.evidence.update(compress(results["evidence"], sent))
        self.flags.update(" ".join(results["flags"]).split())
        for name, spread in self.spreads.items():
            spread.add(results[name])  # A dwell that was not sent has none of these.
        self._lateness_s.extend(each for each in results["lateness_s"] if each is not None)
        if ways := [*filter(None, [self._way, *compress(results["tx_rx"], sent)])]:
            self.turnarounds += sum(one != other for one, other in pairwise(ways))
            self._way = ways[-1]
        rows = results.rows()
        self.predicted_misses += sum(map(predicted_to_miss, rows))
        self.held_misses += sum(
            held_deg > limit_deg
            for held_deg, limit_deg in zip(
                results["held_error_deg"], results["limit_deg"], strict=True
            )
            if held_deg is not None and limit_deg is not None
        )
        if self.evidence["far-field"]:
            self._mirror_seen |= any(map(_would_show_a_mirror, rows))
        self.on_platform |= any(each is not None for each in results["heading_deg"])
        self.worst = max(
            filter(None, [self.worst, *compress(rows, sent)]), key=severity, default=None
        )

    def caveats(self) -> list[str]:
        """What the statuses leave out, and no dwell's flags say of the whole run."""
        caveats = []
        if self.evidence["far-field"] and not self._mirror_seen and not self.statuses["fail"]:
            caveats.append(
                "No beam was measured off broadside, so a wrong shifter.sense or a reversed wiring "
                "would go unseen. Measure one well off axis too."
            )
        if self.on_platform and not self.spreads["attitude_error_deg"].count:
            caveats.append(
                "The attitude is taken as exact. Its sensor's errors are judged only with "
                "--true-attitude or --attitude-delay."
            )
        if self.held_misses:
            caveats.append(
                f"Beams that are beyond their limit by the time that the next is set: "
                f"{self.held_misses:,}. A beam is judged only when it is set; a shorter --resample "
                "follows the target more closely."
            )
        return caveats

    def lateness_s(self) -> dict[str, float] | None:
        if not self._lateness_s:
            return None
        figures = np.percentile(self._lateness_s, [50, 99, 100]).astype(float).round(7).tolist()
        return dict(zip(("median", "p99", "worst"), figures, strict=True))

    def objections(
        self, *, skip_unreachable: bool = False, require_verified: bool = False
    ) -> list[str]:
        """What fails a run, besides a dwell that failed."""
        counts, dropped = self.statuses, self.flags["dropped"]
        reasons = {
            "of --require-verified": require_verified
            and (
                counts["unverified"]
                or self.flags["marginal"]
                or not counts["pass"] + counts["fail"]
            ),
            "late dwells were dropped": dropped,
            "some beams may never have been radiated": self.flags["unconfirmed"],
            "some beams were split between boards": self.flags["split"],
            "no beam was found in some measurements": self.flags["no-signal"] + self.flags["edge"],
            "dwells were unreachable; see --skip-unreachable": not skip_unreachable
            and counts["unreachable"] > dropped,
        }
        return [reason for reason, holds in reasons.items() if holds]

    def exit_status(self, **options: bool) -> int:
        return int(bool(self.statuses["fail"] or self.objections(**options)))

    def as_dict(self) -> dict[str, Any]:
        statuses = ("pass", "fail", "unverified", "unreachable")
        figures: dict[str, float | None] = {}
        for name, spread in self.spreads.items():
            figures[f"worst_{name}"] = spread.worst
            if name in _ANGLES:
                figures[f"rms_{name}"] = spread.rms
        return {
            "dwells": self.statuses.total(),
            **{status: self.statuses[status] for status in statuses},
            "evidence": dict(self.evidence),
            "flags": dict(self.flags),
            **figures,
            "worst_dwell": self.worst.as_dict() if self.worst else None,
            "lateness_s": self.lateness_s(),
            "timed_by": self.timing.by if self.timing else None,
            "approach_s": self.approach_s,
            "switch_s": self.switch_s,
            "turnarounds": self.turnarounds,
            "link": self.link_counts,
            "shifter_model": self.shifter_model,
            "predicted_misses": self.predicted_misses,
            "readings": self.readings,
            "findings": list(self.findings),
        }

    def lines(self) -> list[tuple[str, str]]:
        """Pairs of a heading and its text."""
        counts = ", ".join(f"{count:,} {status}" for status, count in self.statuses.most_common())
        lines = [("Dwells", f"{self.statuses.total():,}: {counts or 'none finished'}")]
        if self.evidence:
            kinds = self.evidence.most_common()
            lines.append(("Evidence", "; ".join(f"{EVIDENCE[k]} ({n:,})" for k, n in kinds)))
        if self.shifter_model:
            lines.append(bank_line(self.shifter_model))
        if self.readings is not None:
            lines.append(("Readings", f"{self.readings:,}"))
        shown = {"error_deg": "Error", "eq37_deg": "Eq. 37", "limit_deg": "Limit"}
        if self.statuses["unverified"]:
            shown["predicted_deg"] = "Predicted"
        for name, heading in shown.items():
            if (spread := self.spreads[name]).count:
                most = "widest" if name == "limit_deg" else "worst"
                lines.append(
                    (heading, f"{most:6} {degrees(spread.worst)}, rms {degrees(spread.rms)}")
                )
        worst = {name: self.spreads[name].worst for name in _OTHERS}
        for name, (heading, when) in MOTIONS.items():
            if worst[name] is not None:
                lines.append((heading, f"worst  {degrees(worst[name])} {when}"))
        if worst["uncertainty_deg"] is not None:
            lines.append(("Uncertainty", f"widest {degrees(worst['uncertainty_deg'])}"))
        if worst["beamwidth_deg"] is not None:
            lines.append(("Beamwidth", f"widest {worst['beamwidth_deg']:.2f}°"))
        losses = [
            f"{loss:.2f} dB {where}"
            for name, where in LOSSES.items()
            if (loss := worst[name]) is not None and (loss or name != "element_loss_db")
        ]
        if losses:
            lines.append(("Loss", f"worst  {', '.join(losses)}"))
        if (lobes := self.spreads["sidelobe_db"]).count:
            some = lobes.count < self.statuses["pass"] + self.statuses["fail"]
            among = f", of the {lobes.count:,} dwells whose lobes were searched" if some else ""
            lines.append(("Sidelobe", f"worst  {lobes.worst:.2f} dB{among}"))
        if worst["null_db"] is not None:
            lines.append(("Null", f"worst  {worst['null_db']:.1f} dB against the beam"))
        if self.worst:
            lines.append(("Worst dwell", describe(self.worst)))
        if self.worst and self.worst.evidence == "far-field" and self.worst.error_deg is not None:
            az_deg = self.worst.beam_az_deg and about(self.worst.beam_az_deg, self.worst.az_deg)
            found = {"az": az_deg, "el": self.worst.beam_el_deg}
            angles = (
                f"{k} {'not measured' if v is None else degrees(v)}" for k, v in found.items()
            )
            lines.append(("Its beam", ", ".join(angles)))
        if lateness_s := self.lateness_s():
            text = "median {:.3f} ms, 99th percentile {:.3f} ms, worst {:.3f} ms"
            if self.flags["early"]:
                text += f", earliest {min(self._lateness_s) * 1e3:.3f} ms"
            lines.append(("Lateness", text.format(*(1e3 * each for each in lateness_s.values()))))
        if worst["skew_s"] is not None:
            lines.append(("Skew", f"worst  {worst['skew_s'] * 1e3:.3f} ms between the boards"))
        if self.timing and self._lateness_s:
            lines.append(("Timed by", self.timing.how))
        if self.switch_s is not None:
            lines.append(("Switching", switching_text(self.switch_s, self.turnarounds)))
        if self.approach_s is not None:
            lines.append(("Approach", f"{self.approach_s * 1e3:.3f} ms more for each beam"))
        if self.predicted_misses:
            lines.append(
                ("Warning", f"{self.predicted_misses:,} unverified dwells are {PREDICTED_MISS}")
            )
        lines += [("Caveat", text) for text in self.caveats()]
        lines += [("Codes" * (not place), text) for place, text in enumerate(self.findings)]
        for word, count in self.flags.most_common():
            lines.append((word, f"{count:,} × {ADVICE.get(word, word)}"))
        trouble = {name: n for name, n in self.link_counts.items() if n and name != "requests"}
        if self.link_counts:
            causes = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in trouble.items())
            requests = self.link_counts.get("requests", 0)
            lines.append(("Link", f"{requests:,} requests, {causes or 'no trouble'}"))
        return lines


def _would_show_a_mirror(row: Result) -> bool:
    if row.error_deg is None or row.limit_deg is None or "mirror-unseen" in row.flags:
        return False
    return abs(row.scan_deg) > row.limit_deg


def severity(result: Result) -> tuple[bool, bool, float, float]:
    """Failures rank first, then measured dwells, each by the share of its limit that it uses.

    Of those that fail on something else, the one with the most loss and the highest lobe is worst.
    """
    failed, unverified = result.status == "fail", result.status == "unverified"
    error_deg = (
        result.predicted_deg if unverified and result.evidence != "far-field" else result.error_deg
    )
    share = math.inf if error_deg is None else error_deg / (result.limit_deg or math.inf)
    if not failed and "predicted-poor" not in result.flags:
        return False, not unverified, share, 0.0
    levels = (result.gain_loss_db, result.pointing_loss_db, result.element_loss_db)
    lobe_db = result.sidelobe_db if "sidelobe" in result.flags else None
    lobe_db = result.null_db if lobe_db is None and "null" in result.flags.split() else lobe_db
    harm_db = sum(level or 0.0 for level in levels) if lobe_db is None else lobe_db
    return failed, not unverified, max(share, 1.0), harm_db
