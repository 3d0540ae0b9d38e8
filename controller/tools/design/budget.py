"""What each cause adds to the pointing error, over a schedule. docs/design.md gives the method."""

import math
import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg, ground_vector, to_ground
from controller.errors import InputError
from controller.rig.loader import variant_of
from controller.rig.plan import by_carrier, check_playable, plan_of, tunings_of
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.tools.calibration.check import check_directions
from controller.verify.limits import allowed_deg
from controller.verify.measure import foreseen_deg, predict

# One bank, read in full and with no noise, so that only the beam itself counts.
_CLEAR_VIEW: dict[str, Any] = {
    **{"link": {}, "safe": {}, "boards": [], "sim.wire": {}, "sim.readback": "phases"},
    **{"sim.readback_noise_deg": 0.0, "verify.readback_every": 1, "verify.average": 1},
}
_UNCORRECTED = ("shifter.calibration", "steering.closed_loop")
_NO_ERROR = {"kind": "offset", "size_deg": 0.0}  # It keeps a place, on which random draws depend.


def error_budget(
    rig: Rig,
    schedule: Schedule | str | os.PathLike[str] | None = None,
    *,
    scan_deg: float = 30.0,
    band: float = 0.02,
) -> dict[str, Any]:
    """With no schedule, over directions spread evenly out to `scan_deg`.

    Squint is that at the rig's `verify.frequency_hz`, or else at the edges of the `band`.
    """
    if not (0 <= scan_deg <= 90 and 0 <= band <= 1):
        raise InputError("scan_deg is from 0 to 90, and band from 0 to 1.")
    if isinstance(schedule, str | os.PathLike):
        schedule = read_schedule(schedule)
    schedule = schedule or check_directions(rig.alone(), math.radians(scan_deg))
    if schedule is not None:
        check_playable(rig.alone(), schedule)
    plain = variant_of(rig, _CLEAR_VIEW, _UNCORRECTED)
    if schedule is None or not (rows := list(_foreseen(plain, schedule, band))):
        raise InputError(
            "the rig can reach none of these directions. Check [mount] and [steering]."
        )
    columns = np.concatenate(rows)
    columns = columns[np.argsort(columns[:, 0])]
    (limit, rounding, pull, squint), expected = columns[:, 1:5].T, columns[:, 5:]
    errors = rig.document.get("sim", {}).get("errors", [])
    bare, model = _simulated(variant_of(plain, {"sim.errors": []}), schedule)
    where = f"at {rig.readback_hz:.6g} Hz" if rig.detuning else f"across a band of {100 * band:g} %"
    sources = {
        "Rounding": rounding,
        f"The shifter model, {model}": arc_deg(expected, bare[:, 1:]),
    }
    for place, error in enumerate(errors):
        alone = variant_of(plain, {"sim.errors": [_NO_ERROR] * place + [error]})
        beams, _ = _simulated(alone, schedule)
        sources[f"Error {place}, {error['kind']}"] = arc_deg(bare[:, 1:], beams[:, 1:])
    sources |= {f"Squint {where}": squint, "The element's pull": pull}
    each, (whole, _) = (
        np.array([*sources.values()]),
        _simulated(variant_of(rig, _CLEAR_VIEW), schedule),
    )
    totals = {
        "Added up, at worst": each.sum(axis=0),
        "Root sum of squares": np.linalg.norm(each, axis=0),
    }
    if len(whole) == len(limit):
        totals["Simulated, as the rig is" + ", with no squint" * (not rig.detuning)] = whole[:, 0]
    return {
        "dwells": len(limit),
        "unreachable": len(schedule) - len(limit),
        "limit_min_deg": float(limit.min()),
        "limit_max_deg": float(limit.max()),
        "sources": [_row(name, values, limit) for name, values in sources.items()],
        "totals": [_row(name, values, limit) for name, values in totals.items()],
    }


def _foreseen(rig: Rig, schedule: Schedule, band: float) -> Iterator[Floats]:
    """Rows of a dwell's index, limit, rounding, pull and squint, and its beam's ground vector."""
    for batch in schedule.batches(rig.batch, rig.settings.steering.dwell_s):
        whole = batch.dwells
        hertz = tunings_of(rig, whole)
        hertz = np.full(len(whole), rig.carrier_hz) if hertz is None else hertz
        for tuned, rows in by_carrier(rig, hertz):
            dwells = whole[rows]
            aim = tuned.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg)
            plan = plan_of(rig, batch._replace(dwells=dwells), aim)
            if not plan.rows:
                continue
            beams = aim.rows(np.array(plan.rows)), plan.wanted.delays, plan.codes, None
            prediction = predict(tuned, *beams)
            rounding, pull, squint = foreseen_deg(tuned, beams[0], prediction)
            for way in (1, -1) if band and rig.settings.verify.frequency_hz is None else ():
                edge = tuned.read_at(tuned.carrier_hz * (1 + way * band / 2))
                squint = np.maximum(squint, foreseen_deg(edge, beams[0], predict(edge, *beams))[2])
            limit = np.broadcast_to(allowed_deg(tuned, beams[0].scan_deg), squint.shape)
            beam = to_ground(beams[0].matrix, prediction.beam.direction)
            yield np.column_stack(
                [batch.first + rows[plan.rows], limit, rounding, pull, squint, beam]
            )


def _simulated(rig: Rig, schedule: Schedule) -> tuple[Floats, str | None]:
    """Rows of each reachable dwell's error and its beam's ground vector; and the shifter model."""
    found = []
    with Controller(rig, "sim") as array, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The rig itself has given them.
        for results in array.replay(schedule):
            sent = [row for row in results if row.status != "unreachable"]
            found += [(row.error_deg, row.beam_az_deg, row.beam_el_deg) for row in sent]
    errors, az_deg, el_deg = np.array(found, float).reshape(-1, 3).T
    return np.column_stack([errors, ground_vector(az_deg, el_deg)]), array.shifter_model


def _row(name: str, values: Floats, limit: Floats) -> dict[str, Any]:
    """Its figures are None if it takes any beam out of view."""
    figures = values.max(), np.sqrt(np.square(values).mean()), (values / limit).max()
    known = (round(float(each), 9) if math.isfinite(each) else None for each in figures)
    return {"name": name, **dict(zip(("worst_deg", "rms_deg", "of_limit"), known, strict=True))}
