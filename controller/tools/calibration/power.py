"""Calibration from one far-field probe that reads only power.

In a parallel feed, switching a group by 90° and 270° shows only the part of its field in
quadrature with the whole. So there are two rounds, in which each element rests 45° to one side of
the whole and then to the other. That gives amplitudes too, and so finds the elements that do not
answer. A chain has its own fit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from controller.antenna.columns import Complexes, Floats
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import InputError, LinkError
from controller.rig.calibration.point import Point, response_of
from controller.rig.rig import Rig
from controller.run.station import Station
from controller.tools.calibration.chain_fit import ChainModel
from controller.tools.calibration.chains import fixed_delays
from controller.tools.calibration.findings import (
    Findings,
    Progress,
    above_noise,
    beyond_chance,
    stored,
    stored_as_is,
)
from controller.tools.calibration.power_fit import Fit, PowerModel, walsh
from controller.tools.calibration.power_proof import check_response, confirm, sense_of, suspect
from controller.tools.calibration.switchboard import QUARTER, Switchboard

_DB = 10 / np.log(10)  # per unit of relative power
_FINEST_DB = 1e-4
_ATTEMPTS = 4
_MOST_CHAINED, _FEWEST_BEAMS, _BEAMS_EACH = 1024, 192, 10


def check_switchable(rig: Rig) -> None:
    if rig.feed.chained and rig.aperture.count > _MOST_CHAINED:
        raise InputError(
            f"{rig.path}: power calibration of a {rig.feed.kind} feed takes at most "
            f"{_MOST_CHAINED:,} elements. Use --method readback, or --from."
        )
    base = rig.parts.uncalibrated(rig.carrier_hz)
    delays = np.sort(base.delays * RADIANS_PER_WORD, axis=1)
    if np.diff(delays, axis=1, append=delays[:, :1] + 2 * np.pi).max() > np.radians(150):
        raise InputError(
            f"{rig.path}: the shifters' states leave a gap of over 150°, and power calibration "
            "needs steps near 90° and 270°: at least 2 bits. Use --method readback."
        )


def by_power(
    station: Station, toward: Floats, meter: Callable[[], float], average: int, progress: Progress
) -> Findings:
    """`toward` is the probe's direction in the array's frame."""
    rig, board = station.rig, Switchboard(station, meter, average, progress)
    design = rig.fields_toward(toward) * np.exp(-1j * fixed_delays(rig) * RADIANS_PER_WORD)
    if (attenuator := rig.parts.attenuator(rig.carrier_hz)) is not None:
        design *= attenuator.field_of(attenuator.open_codes)
    repeat_noise = check_response(board, np.angle(design))
    keys, fit, variance = (_of_chains if rig.feed.chained else _of_groups)(board, design)
    filed = fit._replace(fields=design, gain=0.0)
    if keys:
        fields = design * np.exp(-1j * np.radians(keys["offsets_deg"] or 0.0))
        fields *= 10 ** (np.array(keys.get("levels_db") or 0.0) / 20)
        fields[keys["dead"]] = 0
        filed = fit._replace(fields=fields)
    missed_t = confirm(board, rig.aperture, fit, filed._replace(idle=0j), repeat_noise)
    noise_db, sense = float(_DB * np.sqrt(variance * average)), sense_of(fit.fields, design)
    return Findings(keys, board.done, noise_db, board.checks, missed_t, sense)


def _of_groups(board: Switchboard, design: Complexes) -> tuple[dict[str, Any], Fit, float]:
    """The file's keys, the fit, and the variance of a relative power about it."""
    weights, aim = np.abs(design), np.angle(design)
    random = np.random.default_rng(0)  # Shuffled, so that no pattern lines up with the lattice.
    for attempt in range(_ATTEMPTS):
        signs, leads = ((random.permutation(len(weights)) % 2).astype(float) for _ in range(2))
        board.planned += 4 * board.groups * board.average
        first = board.play(aim + QUARTER * leads, 1.0 - 2 * signs)
        second = board.play(aim + QUARTER * (1 - leads), 2.0 * signs - 1)
        model = PowerModel([first, second])
        fit = model.fit(weights * np.exp(1j * aim))
        freedom = model.readings - model.unknowns
        variance = max(fit.misfit / freedom, (_FINEST_DB / _DB) ** 2)
        focus = abs(fit.fields @ np.exp(-1j * aim)) / np.abs(fit.fields).sum()
        # The fit must explain the readings, and start near enough to the truth to be trusted.
        if variance < 0.2**2 and abs(fit.gain) < 0.5 and focus > 0.8:
            break
        if attempt:
            aim = np.angle(fit.fields)
        else:  # A quarter turn toward the whole brings every element to within 90° of it.
            ahead = -first.signs * walsh(first.power[0] - first.power[1], board.groups)[: len(aim)]
            aim = first.delays[0] + QUARTER * np.sign(ahead.real)
    else:
        raise _no_fit(board)
    gained = (model.as_designed(design).misfit - fit.misfit) / model.unknowns
    if not beyond_chance(gained / variance, model.unknowns, freedom):
        return {}, fit, variance
    keys = _keys(fit.fields, design, float(np.sqrt(variance / fit.weight)), freedom, board.rig)
    return keys | {"gain": round(fit.gain, 6)}, fit, variance


def _of_chains(board: Switchboard, design: Complexes) -> tuple[dict[str, Any], Fit, float]:
    """The same. The board then steers by the shifters that were found, as the file will."""
    rig, beams = board.rig, max(_FEWEST_BEAMS, _BEAMS_EACH * len(design))
    states = np.random.default_rng(0).integers(board.response.states, size=(beams, len(design)))
    board.planned += beams * board.average
    model = ChainModel(board, states, board.read(states))
    found = model.fit()
    variance, unknowns = (
        max(found.misfit / found.freedom, (_FINEST_DB / _DB) ** 2),
        beams - found.freedom,
    )
    if variance > 0.15**2:
        raise _no_fit(board)
    keys, fit = {}, Fit(found.fields, 0.0, found.misfit, 0.0)
    gained = (model.misfit_of(design) - found.misfit) / unknowns
    if beyond_chance(gained / variance, unknowns, found.freedom):
        keys = _keys(found.fields, design, found.sigma, found.freedom, rig) | found.shifters
        point = Point(method="power", frequency_hz=rig.carrier_hz, **found.shifters)
        learnt = response_of(point, rig.settings, board.response, len(design))
        board.steer_by(learnt or board.response)
    return keys, fit if keys else fit._replace(fields=design), 4 * variance


def _no_fit(board: Switchboard) -> LinkError:
    return LinkError(
        f"the probe's {board.done:,} readings fit no array. {suspect(board)} "
        "For a noisy or slow meter, raise --average or --settle."
    )


def _keys(
    fields: Complexes, design: Complexes, sigma: float, freedom: int, rig: Rig
) -> dict[str, Any]:
    weights, sizes = np.abs(design), np.abs(fields)
    strong = (weights >= np.median(weights)) & (weights > 0)
    expected = weights * np.quantile(sizes[strong] / weights[strong], 0.6)
    dead = (sizes < 0.3 * expected) & (expected - sizes > 5 * sigma)
    errors = fields * np.exp(-1j * np.angle(design)) * ~dead
    # An element that a taper leaves too faint to measure takes its neighbours' offset.
    around = errors.sum()
    if rig.arrangement.has_rows:
        around = gaussian_filter(errors.reshape(rig.shape), 2.0).ravel()
    errors = np.where(expected < 3 * sigma, around, errors)
    offsets = -np.angle(errors * errors.sum().conjugate()) * ~dead
    keys = {
        "offsets_deg": stored(offsets),
        "dead": np.flatnonzero(dead).tolist(),
    }
    if rig.settings.attenuator is not None:
        excess = np.where(dead, 0.0, above_noise(sizes - expected, sigma, freedom)) / (
            expected + 1e-30
        )
        keys["levels_db"] = stored_as_is(20 * np.log10(np.maximum(1 + excess, 0.1)))
    return keys
