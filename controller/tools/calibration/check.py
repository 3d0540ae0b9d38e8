"""The worst pointing error on directions that a calibration did not use."""

import math
from typing import NamedTuple

import numpy as np

from controller.antenna.frames import ground_angles, to_ground
from controller.link.readings import PHASES, Readings, averaged, gathered
from controller.rig.plan import plan_of
from controller.rig.rig import Rig
from controller.run.station import Station
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes, Encoder
from controller.verify.verdict import judge

_COUNT, _SCAN_DEG = 48, 45.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROUNDING_DEG = 360 / 65536 / math.sqrt(12)  # of a readback, rms


class Worst(NamedTuple):
    error_deg: float | None  # None if some beam has no peak in view
    uncertainty_deg: float  # the largest of any beam, from the readback's noise


def widest_scan(rig: Rig) -> float:
    return math.radians(min(_SCAN_DEG, rig.settings.steering.max_scan_deg))


def check_directions(rig: Rig, scan: float | None = None) -> Schedule | None:
    """Those that the rig can reach, of an even spread about the normal, out to that scan."""
    places = np.arange(_COUNT) + 0.5
    t = np.sqrt(places / _COUNT) * np.exp(1j * _GOLDEN_ANGLE * places)
    if rig.aperture.linear:
        t = (2 * places / _COUNT - 1) * (1 if rig.aperture.steers[0] else 1j)
    t = t * math.sin(widest_scan(rig) if scan is None else scan)
    vectors = np.stack([t.real, t.imag, np.sqrt(1 - np.abs(t) ** 2)], axis=1)
    az_deg, el_deg = ground_angles(to_ground(rig.mount, vectors))
    reachable = rig.aim(az_deg, el_deg).reachable
    return Schedule.of(az_deg[reachable], el_deg[reachable]) if reachable.any() else None


def readback_noise_deg(station: Station) -> float:
    """From one beam, set and read several times."""
    zeros = np.zeros(station.rig.aperture.count, np.uint16)
    readings = [station.radiate(zeros) for _ in range(9)][1:]
    return float(np.nan_to_num(averaged(readings, None).noise_deg)) * math.sqrt(len(readings))


def worst_error(
    station: Station | None, directions: Schedule, rig: Rig, model: Encoder, noise_deg: float
) -> Worst:
    """Steering as `rig` does; with no station to read, as if the bank were just as the `model`."""
    rows = []
    for batch in directions.batches(rig.batch, rig.settings.steering.dwell_s):
        plan = plan_of(rig, batch)
        if station is not None:
            plan = station.steered(rig, plan)
            readings = gathered([station.radiate(beam) for beam in plan.codes])
        else:
            readings = _predicted(model, plan.codes)
        rows += judge(rig, plan, readings._replace(noise_deg=max(noise_deg, _ROUNDING_DEG))).rows()
    rows = [row for row in rows if row.status != "unreachable"]
    errors = [row.error_deg for row in rows if row.error_deg is not None]
    return Worst(
        max(errors, default=None) if len(errors) == len(rows) else None,
        max((row.uncertainty_deg or 0.0 for row in rows), default=0.0),
    )


def _predicted(model: Encoder, codes: Codes) -> Readings:
    delays = ((model.delays(codes) + (1 << 15)) >> 16).astype(np.uint16)
    levels = None
    if model.amplitudes(codes) is not None:
        fields = model.fields(codes)
        levels = (fields * (65535 / max(1.0, fields.max()))).astype(np.uint16)
    return Readings(len(codes), PHASES, True, delays=delays, amplitudes=levels)
