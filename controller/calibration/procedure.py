"""A whole calibration: refuse what cannot work, measure, write the file, and check it."""

import os
import warnings
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from controller.antenna.angles import finite_columns
from controller.antenna.frames import Floats, ground_vector, to_array
from controller.calibration.check import check_directions, worst_error_deg
from controller.calibration.findings import Progress
from controller.calibration.instrument import power_meter
from controller.calibration.power import by_power, check_switchable
from controller.calibration.readback import by_readback
from controller.errors import InputError, LinkError
from controller.files.output import check_outputs
from controller.replay.controller import Controller
from controller.rig import calibration_file as file
from controller.rig.rig import Rig

Method = Literal["readback", "power"]
Element = tuple[int, int]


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
    stuck: list[Element]
    dead: list[Element]
    stuck_or_dead: list[Element]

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

    `array` goes on steering as it did. `on_progress` is given the measurements done and planned.
    """
    rig, path, progress = array.rig, Path(out), on_progress or (lambda done, planned: None)
    if rig.alone().detuning:
        raise InputError(f"{rig.path}: calibrate at the design frequency, with no --frequency.")
    settings, table = rig.settings, rig.table.response() if rig.table else None
    base = file.uncalibrated(settings, table)
    if method not in ("readback", "power") or not isinstance(average, int) or average < 1:
        raise InputError("method is readback or power, and average a whole number from 1.")
    if settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: calibration radiates in all directions, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )
    earlier = rig.file("shifter.calibration") if settings.shifter.calibration else None
    check_outputs([path], [source for source in rig.sources if source != earlier])
    if method == "readback":
        if probe_deg is not None or instrument is not None:
            raise InputError("a probe or an instrument is only for --method power.")
        if not array.reads_phases:
            raise InputError(f"{array.link} reads back no phases. Use --method power.")
        findings = by_readback(array, base, average, progress)
    else:
        check_switchable(rig, base)
        toward = _toward(rig, probe_deg)
        if instrument is None and array.read_power() is None:
            raise InputError(f"{array.link} has no power probe. Give --instrument.")
        with ExitStack() as stack:
            meter = (
                partial(_own_probe, array)
                if instrument is None
                else stack.enter_context(power_meter(instrument, query))
            )
            meter()  # An instrument that cannot be read fails before any beam moves.
            findings = by_power(array, base, toward, meter, average, progress)

    made_for = file.made_for(settings, table)
    found = file.Calibration(format=1, method=method, made_for=made_for, **findings.keys)
    file.write_calibration(path, found)
    learnt, directions = file.response_of(found, settings, table), check_directions(rig)
    before_deg, after_deg = (
        None if directions is None else worst_error_deg(array, directions, response, learnt)
        for response in (table, learnt)
    )
    if before_deg is not None and (after_deg is None or after_deg > max(2 * before_deg, 0.01)):
        advice = "Check the probe's direction." if method == "power" else "See shifter.approach."
        warnings.warn(
            f"{path} points worse than no calibration: do not use it. {advice}", stacklevel=2
        )
    simulated = array.reads_phases and array.read_back().evidence == "simulated"
    stuck, dead = ([divmod(k, rig.shape[1]) for k in each] for each in (found.stuck, found.dead))
    by_phase = method == "readback"
    return CalibrationReport(
        method,
        findings.measurements,
        noise_deg=findings.noise if by_phase else None,
        noise_db=None if by_phase else findings.noise,
        check_directions=0 if directions is None else len(directions),
        evidence="simulated" if simulated else "measured" if array.reads_phases else "predicted",
        before_deg=before_deg,
        after_deg=after_deg,
        stuck=stuck,
        dead=dead if by_phase else [],
        stuck_or_dead=[] if by_phase else dead,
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
