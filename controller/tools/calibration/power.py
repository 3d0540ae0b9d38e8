"""Calibration from one far-field probe that reads only power.

Switching a group by 90° and 270° shows only the part of its field in quadrature with the whole.
So there are two rounds, in which each element rests 45° to one side of the whole and then to
the other. That gives amplitudes too, and so finds the elements that do not answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from controller.antenna.columns import Complexes, Floats
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import InputError, LinkError
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.steering.response import Response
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


def check_switchable(rig: Rig, base: Response) -> None:
    if rig.feed.kind != "parallel":
        raise InputError(
            f"{rig.path}: in a {rig.feed.kind} feed each shifter moves all the elements after "
            "it, so power cannot tell their errors apart. Use --method readback."
        )
    delays = np.sort(base.delays * RADIANS_PER_WORD, axis=1)
    if np.diff(delays, axis=1, append=delays[:, :1] + 2 * np.pi).max() > np.radians(150):
        raise InputError(
            f"{rig.path}: the shifters' states leave a gap of over 150°, and power calibration "
            "needs steps near 90° and 270°: at least 2 bits. Use --method readback."
        )


def by_power(
    array: Controller,
    base: Response,
    toward: Floats,
    meter: Callable[[], float],
    average: int,
    progress: Progress,
) -> Findings:
    """`toward` is the probe's direction in the array's frame."""
    aperture, board = array.rig.aperture, Switchboard(array, base, meter, average, progress)
    design, attenuator = (
        array.rig.fields_toward(toward),
        array.rig.parts.attenuator(array.rig.carrier_hz),
    )
    if attenuator is not None:
        lags = attenuator.delay_of(attenuator.open_codes) * RADIANS_PER_WORD
        design = design * attenuator.field_of(attenuator.open_codes) * np.exp(-1j * lags)
    weights, aim = np.abs(design), np.angle(design)
    repeat_noise = check_response(board, aim)
    random = np.random.default_rng(0)  # Shuffled, so that no pattern lines up with the lattice.
    for attempt in range(_ATTEMPTS):
        signs, leads = ((random.permutation(len(weights)) % 2).astype(float) for _ in range(2))
        board.planned += 4 * board.groups * average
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
        raise LinkError(
            f"the probe's {board.done:,} readings fit no array. {suspect(board)} "
            "For a noisy or slow meter, raise --average or --settle."
        )
    filed = model.as_designed(design)
    keys: dict[str, Any] = {}
    if beyond_chance(
        (filed.misfit - fit.misfit) / model.unknowns / variance, model.unknowns, freedom
    ):
        keys = _keys(fit, design, float(np.sqrt(variance / fit.weight)), freedom, array.rig)
        fields = design * np.exp(-1j * np.radians(keys["offsets_deg"] or 0.0))
        fields *= 10 ** (np.array(keys.get("levels_db") or 0.0) / 20)
        fields[keys["dead"]] = 0
        filed = filed._replace(fields=fields, gain=keys["gain"])
    missed_t = confirm(board, aperture, fit, filed, repeat_noise)
    noise_db = float(_DB * np.sqrt(variance * average))
    return Findings(
        keys, board.done, noise_db, board.checks, missed_t, sense_of(fit.fields, design)
    )


def _keys(fit: Fit, design: Complexes, sigma: float, freedom: int, rig: Rig) -> dict[str, Any]:
    weights, sizes = np.abs(design), np.abs(fit.fields)
    strong = (weights >= np.median(weights)) & (weights > 0)
    expected = weights * np.quantile(sizes[strong] / weights[strong], 0.6)
    dead = (sizes < 0.3 * expected) & (expected - sizes > 5 * sigma)
    errors = fit.fields * np.exp(-1j * np.angle(design)) * ~dead
    # An element that a taper leaves too faint to measure takes its neighbours' offset.
    around = errors.sum()
    if rig.arrangement.has_rows:
        around = gaussian_filter(errors.reshape(rig.shape), 2.0).ravel()
    errors = np.where(expected < 3 * sigma, around, errors)
    offsets = -np.angle(errors * errors.sum().conjugate()) * ~dead
    keys = {
        "gain": round(fit.gain, 6),
        "offsets_deg": stored(offsets),
        "dead": np.flatnonzero(dead).tolist(),
    }
    if rig.settings.attenuator is not None:
        excess = np.where(dead, 0.0, above_noise(sizes - expected, sigma, freedom)) / (
            expected + 1e-30
        )
        keys["levels_db"] = stored_as_is(20 * np.log10(np.maximum(1 + excess, 0.1)))
    return keys
