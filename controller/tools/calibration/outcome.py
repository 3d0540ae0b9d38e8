"""What a calibration came to."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from controller.rig.calibration.blend import Calibration
from controller.rig.calibration.point import Method, Point
from controller.rig.rig import Rig
from controller.run.station import Station
from controller.tools.calibration.check import (
    check_directions,
    readback_noise_deg,
    widest_scan,
    worst_error,
)
from controller.tools.calibration.findings import Findings, SenseCheck
from controller.verify.limits import allowed_deg

Place = tuple[int, int]
_FAR = 0.2  # of the design frequency


@dataclass(frozen=True)
class CalibrationReport:
    """docs/calibration.md defines each field. A value that is not known is None."""

    method: Method
    measurements: int
    noise_deg: float | None
    noise_db: float | None
    check_directions: int
    evidence: Literal["simulated", "measured", "predicted"]
    before_deg: float | None
    after_deg: float | None
    stuck: list[Place]
    dead: list[Place]
    stuck_or_dead: list[Place]
    uncertainty_deg: float | None = None
    confirming_readings: int = 0
    sense: SenseCheck = "unchecked"
    frequencies_hz: list[float] = field(default_factory=list)
    temperatures_c: list[float] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def checked(
    rig: Rig, station: Station | None, findings: Findings, found: Point
) -> CalibrationReport:
    """Try a point on directions that it did not use: on the bank, if that reads phases."""
    by_power, reader = (
        found.method == "power",
        station if station and station.reads_phases else None,
    )
    alone = Calibration([found.model_copy(update={"temperature_c": None})])
    learnt, directions = rig.calibrated_by(alone), check_directions(rig)
    before_deg = after_deg = uncertainty_deg = None
    if by_power and not reader:  # Two standard deviations, at the widest scan of the check.
        uncertainty_deg = 2 * math.degrees(findings.missed_t) / math.cos(widest_scan(rig))
    if directions is not None:
        noise_deg = 0.0
        if reader:
            noise_deg = readback_noise_deg(reader) if by_power else findings.noise
        (before_deg, _), (after_deg, from_noise_deg) = (
            worst_error(reader, directions, each, learnt.encoder, noise_deg)
            for each in (rig.calibrated_by(None), learnt)
        )
        if station is not None:
            uncertainty_deg = math.hypot(uncertainty_deg or 0.0, from_noise_deg)
    stuck, dead = (
        [(m, n) for m, n in rig.arrangement.sites.T[each].tolist()]
        for each in (found.stuck, found.dead)
    )
    return CalibrationReport(
        found.method,
        findings.measurements,
        noise_deg=findings.noise if found.method == "readback" else None,
        noise_db=findings.noise if by_power else None,
        check_directions=0 if directions is None else len(directions),
        evidence=("simulated" if reader.shifter_model else "measured") if reader else "predicted",
        before_deg=before_deg,
        after_deg=after_deg,
        stuck=stuck,
        dead=[] if by_power else dead,
        stuck_or_dead=dead if by_power else [],
        uncertainty_deg=uncertainty_deg,
        confirming_readings=findings.checks,
        sense="confirmed" if reader and directions else findings.sense,
        frequencies_hz=[found.frequency_hz],
        temperatures_c=[] if found.temperature_c is None else [found.temperature_c],
    )


def final_report(rig: Rig, path: Path, reports: Sequence[CalibrationReport]) -> CalibrationReport:
    """It warns if the file at that path is not enough for the rig."""
    report, design_hz = _joined(reports), rig.parts.design_hz
    worst_deg = (report.after_deg or 0.0) + (report.uncertainty_deg or 0.0)
    limit_deg = float(allowed_deg(rig, scan_deg := math.degrees(widest_scan(rig))))
    if report.check_directions and report.after_deg is None:
        warnings.warn(f"with {path}, some beams are predicted to have no peak.", stacklevel=3)
    elif worst_deg > limit_deg:
        warnings.warn(
            f"even with {path}, the pointing error may reach {worst_deg:.3f}°, and the rig's limit "
            f"at a scan of {scan_deg:g}° is {limit_deg:.3f}°.",
            stacklevel=3,
        )
    nearest_hz = min(report.frequencies_hz, key=lambda hertz: abs(hertz - design_hz))
    if abs(nearest_hz / design_hz - 1) > _FAR:
        warnings.warn(
            f"this calibration is for {nearest_hz:.6g} Hz, and the rig for {design_hz:.6g} Hz.",
            stacklevel=3,
        )
    return report


def _joined(reports: Sequence[CalibrationReport]) -> CalibrationReport:
    """Of several points: their totals, their worst figures, and all that any of them lists."""

    def of(name: str) -> list[Any]:
        return [getattr(report, name) for report in reports]

    def each(names: str) -> Iterable[tuple[str, list[Any]]]:
        return ((name, of(name)) for name in names.split())

    changes: dict[str, Any] = {
        name: sum(all_) for name, all_ in each("measurements confirming_readings")
    }
    for name, values in each("noise_deg noise_db before_deg after_deg uncertainty_deg"):
        changes[name] = None if None in values else max(values)
    for name, lists in each("stuck dead stuck_or_dead frequencies_hz temperatures_c"):
        changes[name] = sorted({item for listed in lists for item in listed})
    changes["sense"] = "confirmed" if "confirmed" in of("sense") else "unchecked"
    return replace(reports[0], **changes)
