"""Measuring beams in the far field: refuse what cannot work, and then take one after another."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from controller.antenna.frames import ground_vector, to_array
from controller.errors import InputError
from controller.rig.plan import check_playable, plan_of, tunings_of
from controller.rig.rig import Rig
from controller.run.controller import Controller, ScheduleLike
from controller.run.record import measurement_record
from controller.run.station import Station
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Batch, Schedule
from controller.tools.bench.meter import Meter, ReadPower, meter_of
from controller.tools.bench.positioner import Positioner, positioner_of
from controller.tools.bench.ranges import Range, Swept, Turned, crossing_of
from controller.verify.farfield.cuts import Cut
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.verdict import judge_samples, not_sent
from controller.verify.result import Judged, Result

# The target's azimuth and elevation; what a `Range` tells; the carrier; and 1 if it is simulated.
OnReading = Callable[..., object]


class Planned(NamedTuple):
    """Dwells that can be measured, and any frequencies that they name."""

    schedule: Schedule
    hertz: list[float]


def measure_beams(
    array: Controller,
    schedule: ScheduleLike | None = None,
    *,
    meter: ReadPower | None = None,
    record: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    remarks: Mapping[str, str] | None = None,
) -> list[Result]:
    """A result for each dwell, on the bench that the rig's `[bench]` describes.

    `meter` is a function of your own that takes one reading in dB, in place of an instrument.
    """
    if isinstance(schedule, str | os.PathLike):
        schedule = read_schedule(schedule)
    rows: list[Result] = []
    with ExitStack() as stack:
        bench = stack.enter_context(opened(array, planned(array.rig, schedule), meter))
        model = array.shifter_model
        kept = stack.enter_context(
            measurement_record(record, array.rig, bench.schedule, overwrite, remarks, model)
        )
        for judged in bench.beams():
            if kept is not None:
                kept.add(judged.results, array.link_counts, cuts=judged.cuts)
            rows += judged.results.rows()
    return rows


class Bench:
    """One that is checked and connected, and has moved nothing yet."""

    def __init__(
        self, station: Station, schedule: Schedule, meter: Meter, positioner: Positioner | None
    ) -> None:
        self.schedule, self._station = schedule, station
        self._meter, self._positioner = meter, positioner

    def beams(self, on_reading: OnReading = lambda *reading: None) -> Iterator[Judged]:
        """After the last, the positioner goes back to 0, where the rig's mount is true again."""
        for batch in _dwells(self._station.rig, self.schedule):
            yield self._beam(batch, on_reading)
        if self._positioner is not None and self._positioner.reaches(0.0):
            self._positioner.turn(0.0)

    def _beam(self, batch: Batch, on_reading: OnReading) -> Judged:
        hertz = tunings_of(self._station.rig, batch.dwells)
        station = self._station.at(None if hertz is None else hertz.item())
        if not (plan := plan_of(self._station.rig, batch)).rows:
            return not_sent(self._station.rig, plan)
        plan = station.steered(self._station.rig, plan)
        expected, simulated = Expected(station.rig, plan), station.shifter_model is not None
        self._meter.tune(station.rig.readback_hz)
        how = station.rig.carrier_hz, int(simulated)
        parts = (
            station,
            expected,
            self._meter,
            lambda *read: on_reading(*expected.target_deg, *read, *how),
        )
        way: Range = Swept(*parts)
        if self._positioner is not None:
            way = Turned(*parts, self._positioner, _probe_deg(station.rig))
        samples, noise = way.measure()
        return judge_samples(expected, samples, noise, simulated)


@contextmanager
def opened(array: Controller, plan: Planned, own: ReadPower | None = None) -> Iterator[Bench]:
    rig, (schedule, hertz) = array.rig, plan
    with ExitStack() as stack:
        station = stack.enter_context(array.measuring())
        meter = stack.enter_context(meter_of(station, rig.settings.bench, own, hertz))
        yield Bench(station, schedule, meter, stack.enter_context(positioner_of(station)))


def planned(rig: Rig, schedule: Schedule | None) -> Planned:
    settings, probe_deg = rig.alone().settings, _probe_deg(rig)
    if settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: a measurement points the beam all around, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )
    if settings.steering.closed_loop:
        raise InputError(
            f"{rig.path}: a measurement holds each beam's codes still, so steering.closed_loop "
            "would do nothing. Turn it off with --set."
        )
    if settings.bench.positioner is None:
        if settings.shifter.model:
            raise InputError(
                f"{rig.path}: with shifter.model, a beam's codes depend on the last, so it cannot "
                "be swept past a horn. Give --positioner."
            )
        if schedule is not None:
            raise InputError(
                "with no positioner, only the beam toward the probe can be measured. Give "
                "--positioner, or leave the schedule out."
            )
        if to_array(rig.mount, ground_vector(*probe_deg))[2] < 0.1:
            raise InputError("the probe is not in front of the array. Check --probe and [mount].")
    schedule = schedule or Schedule.of(*probe_deg)
    frequencies = [each for each in check_playable(rig, schedule).tolist() if each > 0]
    for batch in _dwells(rig, schedule):
        attitude_deg, hertz = batch.dwells.attitude_deg, tunings_of(rig, batch.dwells)
        if attitude_deg is not None and np.any(attitude_deg):
            raise InputError(
                f"{schedule.name}: has a platform's attitude, and a bench has none. Skip those "
                "columns with --columns."
            )
        if settings.bench.positioner and (plan := plan_of(rig, batch)).rows:
            expected = Expected(rig.at(None if hertz is None else hertz.item()), plan)
            if np.isnan(crossing_of(expected, Cut(expected, "az", probe_deg[1]))):
                az_deg, el_deg = expected.target_deg
                raise InputError(
                    f"{schedule.name}: no turn in azimuth takes the beam of dwell {batch.first}, "
                    f"at az {az_deg:g}°, el {el_deg:g}°, across a probe at el {probe_deg[1]:g}°. "
                    "Check --probe and [mount], or leave that dwell out."
                )
    return Planned(schedule, frequencies)


def _probe_deg(rig: Rig) -> tuple[float, float]:
    if (probe_deg := rig.settings.bench.probe_deg) is None:
        raise InputError("say where the probe is: give --probe AZ EL, or set bench.probe_deg.")
    return probe_deg[0], probe_deg[1]


def _dwells(rig: Rig, schedule: Schedule) -> Iterator[Batch]:
    return schedule.batches(1, rig.settings.steering.dwell_s)
