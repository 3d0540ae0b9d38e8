"""A whole calibration: refuse what cannot work, measure, check, and only then write the file."""

import math
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from controller.antenna.angles import finite_columns
from controller.antenna.columns import Floats
from controller.antenna.frames import ground_vector, to_array
from controller.errors import InputError, LinkError
from controller.files.claims import claimed
from controller.files.output import check_outputs
from controller.rig import calibration_file as file
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.tools.calibration.check import (
    check_directions,
    readback_noise_deg,
    widest_scan,
    worst_error,
)
from controller.tools.calibration.findings import Findings, Progress, SenseCheck
from controller.tools.calibration.instrument import power_meter
from controller.tools.calibration.power import by_power, check_switchable
from controller.tools.calibration.readback import by_readback
from controller.verify.limits import allowed_deg

Method = Literal["readback", "power"]
Place = tuple[int, int]
_WORSE = 1.5  # Rounding alone can make the worst of a few dozen beams this much worse.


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

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def calibrate(
    array: Controller,
    out: str | os.PathLike[str],
    *,
    method: Method = "readback",
    average: int = 1,
    probe_deg: tuple[float, float] | None = None,
    instrument: str | None = None,
    query: str = "READ?",
    on_progress: Progress | None = None,
) -> CalibrationReport:
    """Measure the bank afresh, and write a file for `shifter.calibration`.

    One that cannot be confirmed raises LinkError, and leaves the file as it was. `array` goes on
    steering as it did. `on_progress` is given the measurements done and planned.
    """
    rig, path, progress = array.rig, Path(out), on_progress or (lambda done, planned: None)
    if rig.alone().detuning:
        raise InputError(f"{rig.path}: calibrate at the design frequency, with no --frequency.")
    settings, base = rig.settings, rig.parts.uncalibrated()
    if method not in ("readback", "power") or not isinstance(average, int) or average < 1:
        raise InputError("method is readback or power, and average a whole number from 1.")
    if settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: calibration radiates in all directions, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )
    earlier = rig.file("shifter.calibration") if settings.shifter.calibration else None
    check_outputs([path], [source for source in rig.sources if source != earlier])
    with ExitStack() as stack:
        stack.enter_context(claimed(path))
        if method == "readback":
            if probe_deg is not None or instrument is not None:
                raise InputError("a probe or an instrument is only for --method power.")
            if not array.reads_phases:
                raise InputError(f"{array.link} reads back no phases. Use --method power.")
            measure = partial(by_readback, array, base)
        else:
            check_switchable(rig, base)
            toward = _toward(rig, probe_deg)
            measure = partial(
                by_power, array, base, toward, _meter(array, instrument, query, stack)
            )
        try:
            with array.measuring():
                findings = measure(average, progress)
                version = 1 if settings.attenuator is None else 2
                found = file.Calibration.model_validate(
                    {"format": version, "method": method, "made_for": rig.parts.made_for()}
                    | findings.keys
                )
                report = _checked(array, findings, found)
            _refuse_unproven(rig, report)
        except LinkError as error:
            kept = f"{path} is as it was." if path.exists() else "Nothing was written."
            raise LinkError(f"{error} {kept}") from None
        file.write_calibration(path, found)
    worst_deg = (report.after_deg or 0.0) + (report.uncertainty_deg or 0.0)
    limit_deg = float(allowed_deg(rig, math.degrees(widest_scan(rig))))
    if worst_deg > limit_deg:
        warnings.warn(
            f"even with {path}, the error may reach {worst_deg:.3f}°, and the rig's limit there is "
            f"{limit_deg:.3f}°.",
            stacklevel=2,
        )
    return report


def _meter(
    array: Controller, instrument: str | None, query: str, stack: ExitStack
) -> Callable[[], float]:
    if instrument is None:
        if array.read_power() is None:
            raise InputError(f"{array.link} has no power probe. Give --instrument.")
        return partial(_own_probe, array)
    meter = stack.enter_context(power_meter(instrument, query))
    meter()  # An instrument that cannot be read fails before any beam moves.
    return meter


def _checked(array: Controller, findings: Findings, found: file.Calibration) -> CalibrationReport:
    rig, by_phase = array.rig, found.method == "readback"
    learnt, directions = rig.calibrated_by(found), check_directions(rig)
    before_deg = after_deg = uncertainty_deg = None
    if not array.reads_phases:  # Two standard deviations, at the widest scan of the check.
        uncertainty_deg = 2 * math.degrees(findings.missed_t) / math.cos(widest_scan(rig))
    if directions is not None:
        noise_deg = findings.noise if by_phase else 0.0
        if array.reads_phases and not by_phase:
            noise_deg = readback_noise_deg(array)
        before_deg, _ = worst_error(
            array, directions, rig.calibrated_by(None), learnt.encoder, noise_deg
        )
        after_deg, from_noise_deg = worst_error(
            array, directions, learnt, learnt.encoder, noise_deg
        )
        uncertainty_deg = math.hypot(uncertainty_deg or 0.0, from_noise_deg)
    simulated = array.shifter_model is not None
    stuck, dead = (
        [(m, n) for m, n in rig.arrangement.sites.T[each].tolist()]
        for each in (found.stuck, found.dead)
    )
    return CalibrationReport(
        found.method,
        findings.measurements,
        noise_deg=findings.noise if by_phase else None,
        noise_db=None if by_phase else findings.noise,
        check_directions=0 if directions is None else len(directions),
        evidence=("simulated" if simulated else "measured") if array.reads_phases else "predicted",
        before_deg=before_deg,
        after_deg=after_deg,
        stuck=stuck,
        dead=dead if by_phase else [],
        stuck_or_dead=[] if by_phase else dead,
        uncertainty_deg=uncertainty_deg,
        confirming_readings=findings.checks,
        sense="confirmed" if array.reads_phases and directions else findings.sense,
    )


def _refuse_unproven(rig: Rig, report: CalibrationReport) -> None:
    before, after, doubt = report.before_deg, report.after_deg, report.uncertainty_deg or 0.0
    limit = float(allowed_deg(rig, 0.0))
    advice = "Check shifter.sense and the probe's direction."
    if report.method == "readback":
        advice = "Check the wiring; for hysteresis, see shifter.approach."
    if report.check_directions and after is None:
        raise LinkError(f"with this calibration some beams have no peak in view. {advice}")
    if before is not None and after is not None and after - doubt > max(_WORSE * before, limit):
        raise LinkError(
            f"this calibration points worse than none: {after:.4f}°, against {before:.4f}°. "
            + advice
        )
    gained = math.inf if before is None and after is not None else (before or 0) - (after or 0)
    # A stuck element blurs every beam, calibrated or not, and naming it is the useful result.
    if (
        report.evidence == "predicted"
        and not report.stuck_or_dead
        and doubt / 2 > max(limit, gained)
    ):
        raise LinkError(
            f"fresh readings confirm the pointing only to ±{doubt:.3f}°, which is over twice the "
            f"rig's limit of {limit:.3f}° and twice what it would gain. Raise --average, "
            "or the signal; for hysteresis, see shifter.approach."
        )


def _toward(rig: Rig, probe_deg: tuple[float, float] | None) -> Floats:
    if probe_deg is None:
        return np.array([0.0, 0.0, 1.0])
    az_deg, el_deg = finite_columns(az_deg=probe_deg[0], el_deg=probe_deg[1])
    toward = to_array(rig.mount, ground_vector(az_deg, el_deg)).ravel()
    if toward[2] < 0.1:  # In the array's plane, to within 6°, its elements are all but blind.
        raise InputError("the probe is not in front of the array. Check its azimuth and elevation.")
    return toward


def _own_probe(array: Controller) -> float:
    if (level_db := array.read_power()) is None:
        raise LinkError(f"{array.link} stopped giving power.")
    return level_db
