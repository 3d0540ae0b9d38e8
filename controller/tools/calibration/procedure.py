"""A whole calibration: refuse what cannot work, measure, check, and only then write the file."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from controller.antenna.angles import finite_columns
from controller.antenna.columns import Floats
from controller.antenna.frames import ground_vector, to_array
from controller.errors import InputError, LinkError
from controller.rig.bench_settings import PowerUnit, changed
from controller.rig.calibration.point import Method, Point
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.run.station import Station
from controller.tools.bench.meter import Meter, ReadPower, meter_of
from controller.tools.bench.positioner import positioner_of
from controller.tools.calibration.filing import filing, frequencies_of, point_of
from controller.tools.calibration.findings import Findings, Progress
from controller.tools.calibration.outcome import CalibrationReport, checked, final_report
from controller.tools.calibration.power import by_power, check_switchable
from controller.tools.calibration.readback import by_readback
from controller.verify.limits import allowed_deg

_WORSE = 1.5  # Rounding alone can make the worst of a few dozen beams this much worse.


def calibrate(
    array: Controller,
    out: str | os.PathLike[str],
    *,
    method: Method = "readback",
    average: int = 1,
    probe_deg: tuple[float, float] | None = None,
    instrument: str | None = None,
    query: str | None = None,
    on_progress: Progress | None = None,
    unit: PowerUnit | None = None,
    meter: ReadPower | None = None,
    frequencies_hz: Sequence[float] | None = None,
    temperature_c: float | None = None,
    add: bool = False,
) -> CalibrationReport:
    """Measure the bank afresh, and write a file for `shifter.calibration`.

    One that cannot be confirmed raises LinkError, and leaves the file as it was. `array` goes on
    steering as it did. `on_progress` is given the measurements done and planned, at each frequency.
    What is not given of the probe and the instrument is taken from the rig's `[bench]`.
    """
    rig, path, progress = array.rig, Path(out), on_progress or (lambda done, planned: None)
    hertz = frequencies_of(rig, frequencies_hz)
    _check(rig, method, average)
    if method == "readback" and any(each is not None for each in (probe_deg, instrument, meter)):
        raise InputError("a probe or an instrument is only for --method power.")
    bench = changed(rig.settings.bench, instrument=instrument, query=query, unit=unit)
    with ExitStack() as stack:
        file = stack.enter_context(filing(rig, path, temperature_c, add))
        file.check(file.temperature_c)
        try:
            station = stack.enter_context(array.measuring())
            if method == "readback":
                _check_readable(station, hertz)
                measure: Callable[[Station], Findings] = partial(
                    by_readback, average=average, progress=progress
                )
            else:
                check_switchable(rig)
                toward = _toward(rig, probe_deg or bench.probe_deg)
                probe = stack.enter_context(meter_of(station, bench, meter, hertz))
                if (positioner := stack.enter_context(positioner_of(station))) is not None:
                    positioner.turn(0.0)
                measure = partial(_by_power, toward, probe, average, progress)
            found = [
                _proven(station.at(each), method, measure, file.temperature_c) for each in hertz
            ]
        except LinkError as error:
            kept = f"{path} is as it was." if path.exists() else "Nothing was written."
            raise LinkError(f"{error} {kept}") from None
        file.write([point for point, _ in found])
    return final_report(rig, path, [each for _, each in found])


def _check(rig: Rig, method: str, average: int) -> None:
    if method not in ("readback", "power") or not isinstance(average, int) or average < 1:
        raise InputError("method is readback or power, and average a whole number from 1.")
    if rig.settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: calibration radiates in all directions, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )


def _check_readable(station: Station, hertz: list[float]) -> None:
    if not station.reads_phases:
        raise InputError(f"{station.link} reads back no phases. Use --method power, or --from.")
    if not station.can_tune(hertz):
        raise InputError(
            f"{station.link} reads phases only at the design frequency. Leave out --frequencies."
        )


def _by_power(
    toward: Floats, meter: Meter, average: int, progress: Progress, station: Station
) -> Findings:
    meter.tune(station.rig.carrier_hz)
    return by_power(station, toward, meter, average, progress)


def _proven(
    station: Station,
    method: Method,
    measure: Callable[[Station], Findings],
    temperature_c: float | None,
) -> tuple[Point, CalibrationReport]:
    rig = station.rig
    try:
        findings = measure(station)
        point = point_of(rig, method, temperature_c, findings.keys)
        _refuse_unproven(rig, report := checked(rig, station, findings, point))
    except LinkError as error:
        where = f"at {rig.carrier_hz:.9g} Hz, " * (rig.carrier_hz != rig.parts.design_hz)
        raise LinkError(f"{where}{error}") from None
    return point, report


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


def _toward(rig: Rig, probe_deg: Sequence[float] | None) -> Floats:
    if probe_deg is None:
        return np.array([0.0, 0.0, 1.0])
    az_deg, el_deg = finite_columns(az_deg=probe_deg[0], el_deg=probe_deg[1])
    toward = to_array(rig.mount, ground_vector(az_deg, el_deg)).ravel()
    if toward[2] < 0.1:  # In the array's plane, to within 6°, its elements are all but blind.
        raise InputError("the probe is not in front of the array. Check its azimuth and elevation.")
    return toward
