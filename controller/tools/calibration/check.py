"""The worst pointing error on directions that a calibration did not use."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.antenna.frames import ground_angles, to_ground
from controller.link.readings import PHASES, Readings, averaged, gathered
from controller.rig.plan import plan_of
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes, Encoder
from controller.steering.response import Response
from controller.verify.verdict import judge

_COUNT, _SCAN_DEG = 48, 45.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROUNDING_DEG = 360 / 65536 / math.sqrt(12)  # of a readback, rms


class Worst(NamedTuple):
    error_deg: float | None  # None if some beam has no peak in view
    uncertainty_deg: float  # the largest of any beam, from the readback's noise


def widest_scan(rig: Rig) -> float:
    return math.radians(min(_SCAN_DEG, rig.settings.steering.max_scan_deg))


def check_directions(rig: Rig) -> Schedule | None:
    """Those that the rig can reach, of an even spread about the normal."""
    places = np.arange(_COUNT) + 0.5
    t = np.sqrt(places / _COUNT) * np.exp(1j * _GOLDEN_ANGLE * places)
    if rig.aperture.linear:
        t = (2 * places / _COUNT - 1) * (1 if rig.shape[0] > 1 else 1j)
    t = t * math.sin(widest_scan(rig))
    vectors = np.stack([t.real, t.imag, np.sqrt(1 - np.abs(t) ** 2)], axis=1)
    az_deg, el_deg = ground_angles(to_ground(rig.mount, vectors))
    reachable = rig.aim(az_deg, el_deg).reachable
    return Schedule.of(az_deg[reachable], el_deg[reachable]) if reachable.any() else None


def readback_noise_deg(array: Controller) -> float:
    """From one beam, set and read several times."""
    readings = [array.radiate(np.zeros(array.rig.aperture.count, np.uint16)) for _ in range(9)][1:]
    return float(np.nan_to_num(averaged(readings, None).noise_deg)) * math.sqrt(len(readings))


def worst_error(
    array: Controller,
    directions: Schedule,
    response: Response | None,
    learnt: Response | None,
    noise_deg: float,
) -> Worst:
    """Steering by `response`; with no phases to read, as if the bank were just as `learnt`."""
    rig = copy.copy(array.rig)
    rig.encoder = replace(rig.encoder, response=response)
    model, rows = replace(rig.encoder, response=learnt), []
    for batch in directions.batches(rig.batch, rig.settings.steering.dwell_s):
        plan = plan_of(rig, batch)
        if array.reads_phases:
            readings = gathered([array.radiate(beam) for beam in plan.codes])
        else:
            readings = _predicted(model, plan.codes)
        rows += judge(rig, plan, readings._replace(noise_deg=max(noise_deg, _ROUNDING_DEG))).rows()
    errors = [row.error_deg for row in rows if row.error_deg is not None]
    return Worst(
        max(errors) if len(errors) == len(rows) else None,
        max(row.uncertainty_deg or 0.0 for row in rows),
    )


def _predicted(model: Encoder, codes: Codes) -> Readings:
    delays = ((model.delays(codes) + (1 << 15)) >> 16).astype(np.uint16)
    gains = model.amplitudes(codes)
    levels = None if gains is None else (gains * 65535).astype(np.uint16)
    return Readings(len(codes), PHASES, True, delays=delays, amplitudes=levels)
