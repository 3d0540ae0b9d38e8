"""Making a power calibration prove itself.

The fit's own readings all lie near one level, so noise can fit them too. Before it, the probe must
show that it follows the switching. After it, the fit must foretell beams that it has not seen.
"""

import math

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Complexes, Floats
from controller.antenna.geometry import Geometry
from controller.errors import LinkError
from controller.tools.calibration.findings import SenseCheck
from controller.tools.calibration.power_fit import Fit
from controller.tools.calibration.switchboard import QUARTER, Switchboard

_LEAST_SWING_DB = 2.0
_DEPTH_DB = 15.0  # A null's reading says little, so those further below the top count as equal.
_REPEATABLE = 6.0  # An F ratio that noise reaches once in 500 tries.
# Offsets from the probe, in half widths: the steep flanks, the top, and further down the flanks.
_FLANKS = (1.0,) * 8 + (0.0, 0.5, 1.5, 1.9)
_SCRAMBLED = 32
_MODEL_ERROR = 0.02  # of the peak's field: what shifters may do that the fit has no term for


def check_response(board: Switchboard, aim: Floats) -> float:
    """Turning half of the elements through a circle must swing the power, the same way twice.

    Gives how well a reading repeats: an rms, as a share of the strongest field.
    """
    random = np.random.default_rng(1)
    halves = [random.permutation(len(aim)) % 2 for _ in range(3)]
    beams = np.array([aim + half * QUARTER * turn for half in halves for turn in range(4)])
    order = np.concatenate([np.arange(len(beams)), random.permutation(len(beams)), [0]])
    readings = board.try_beams(beams[order])[1]
    if board.span[0] == board.span[1]:
        raise LinkError("the probe's reading never changed. Check its signal and its query.")
    if not _repeats(readings[:-1], order[:-1]):
        if _repeats(readings[1:], order[:-1]):
            raise LinkError(
                "the probe's readings are one beam behind. Give a --query that takes a new "
                "reading, such as READ? and not FETC?, or raise --settle."
            )
        raise LinkError(
            "the probe's readings do not follow the switching: the same beams read otherwise the "
            "second time. It sees only noise. Check that the source is on and tuned to the meter; "
            "for a weak signal, raise --average."
        )
    if (swing_db := np.ptp(readings)) < _LEAST_SWING_DB:
        raise LinkError(
            f"turning half of the array through 360° moved the probe's reading by only "
            f"{swing_db:.2g} dB. {suspect(board)}"
        )
    fields = _paired(10 ** ((readings[:-1] - readings.max()) / 20), order[:-1])
    return math.sqrt(fields.var(axis=1, ddof=1).mean())


def suspect(board: Switchboard) -> str:
    """The likeliest reason for readings that repeat, and yet fit no array."""
    low, high = board.span
    if 0 <= low < high / 2:
        return (
            f"The readings, {low:.3g} to {high:.3g}, look like watts or milliwatts. "
            "Set the meter to reply in dB or dBm; or, for an instrument in watts, give --unit w."
        )
    return (
        "Check that the meter is not saturated or at its noise floor, that nothing leaks past the "
        "array or drifts, and that it gives a level in dB and not a loss. Many stuck or badly "
        "uneven shifters can do this too."
    )


def _paired(readings: Floats, order: NDArray[np.intp]) -> Floats:
    return readings[np.argsort(order, kind="stable")].reshape(-1, 2)


def _repeats(readings: Floats, order: NDArray[np.intp]) -> bool:
    pairs = _paired(np.maximum(readings, readings.max() - _DEPTH_DB), order)
    return bool(2 * pairs.mean(axis=1).var(ddof=1) > _REPEATABLE * pairs.var(axis=1, ddof=1).mean())


def confirm(board: Switchboard, aperture: Geometry, fit: Fit, filed: Fit, noise: float) -> float:
    """The rms of the pointing, in T, that the file misses, as beams that are new to the fit show.

    `filed` is what the file keeps of the fit, and `noise` is what `check_response` gave.
    """
    return max(_swung(board, aperture, fit, filed, noise), _scrambled(board, aperture, fit, filed))


def _swung(board: Switchboard, aperture: Geometry, fit: Fit, filed: Fit, noise: float) -> float:
    """Swing the beam past the probe, each time with another common phase and so other codes."""
    places = aperture.places
    variance = 0.0
    for axis in np.flatnonzero(aperture.steers).tolist():
        ramp = (places[axis] - places[axis].mean()) * aperture.d_r[axis]
        width = aperture.half_width(axis)
        offsets = np.outer(_FLANKS, [-width, width]).reshape(-1, 1)
        common = np.repeat(2 * np.pi * (np.arange(len(_FLANKS)) * 0.382 + 0.1), 2)[:, None]
        settings, readings_db = board.try_beams(np.angle(fit.fields) + common + offsets * ramp)
        seen = 10 ** ((readings_db - readings_db.max()) / 20)

        foretold = np.abs(fit.field_of(settings))
        missed = _rms(_scaled(seen, foretold) - foretold) / foretold.max()
        if missed > min(_MODEL_ERROR + 2 * noise, foretold.std() / foretold.max() / 2):
            raise LinkError(
                f"fresh readings do not confirm the fit: on new beams they miss it by "
                f"{missed:.0%} of the peak's field. {suspect(board)}"
            )

        left, here, right = (
            np.abs(
                filed._replace(fields=filed.fields * np.exp(1j * ramp * shift)).field_of(settings)
            )
            for shift in (-width / 100, 0, width / 100)
        )
        # Between the two flanks, a beam that points off shows, and a change of level does not.
        surprise, slope = (
            np.diff(each.reshape(-1, 2))
            for each in (_scaled(seen, here) - here, (right - left) * 50 / width)
        )
        variance += (_rms(surprise) / _rms(slope)) ** 2
    return math.sqrt(variance)


def _scrambled(board: Switchboard, aperture: Geometry, fit: Fit, filed: Fit) -> float:
    """Beams far from the probe put unrelated codes side by side, so try that on half at a time.

    What the fit then misses is taken as each shifter's own random error. A stuck element is filed
    as dead, but radiates at any phase.
    """
    random, sizes = np.random.default_rng(2), np.abs(fit.fields)
    halves = np.array([random.permutation(len(sizes)) % 2 for _ in range(_SCRAMBLED)])
    turns = halves * random.random(halves.shape) + random.random((_SCRAMBLED, 1))
    settings, readings_db = board.try_beams(np.angle(fit.fields) + 2 * np.pi * turns)
    foretold = np.abs(fit.field_of(settings))
    seen = _scaled(10 ** ((readings_db - readings_db.max()) / 20), foretold)
    # Only the scrambled half's errors, and half of their power, lie along the whole field.
    felt = sizes @ sizes / 4
    if (feed := board.feed).chained:
        waves = fit.fields * settings.levels * np.exp(-1j * settings.delays)
        across = (waves * np.exp(-1j * np.angle(waves.sum(axis=1, keepdims=True)))).imag
        felt = np.square(feed.carried(across)).sum(axis=1).mean()
    variance = np.full(len(sizes), _rms(seen - foretold) ** 2 / felt)
    weights, lost = aperture.weights, filed.fields == 0
    variance[lost & ~feed.follows] = 0.5 * bool(fit.idle)
    arms = [
        (places - places.mean()).ravel() * d_r
        for places, d_r in zip(aperture.places, aperture.d_r, strict=True)
        if np.ptp(places)
    ]
    return math.sqrt(
        sum(variance @ feed.carried(weights * x) ** 2 / (weights @ x**2) ** 2 for x in arms)
    )


def sense_of(fields: Complexes, design: Complexes) -> SenseCheck:
    """Shifters of the other sense make the fit see the probe on the other side of the normal."""
    weights = np.abs(design)
    phasors = weights * np.exp(1j * np.angle(fields))
    own, mirrored = (
        abs(phasors @ np.exp(-1j * way * np.angle(design))) / weights.sum() for way in (1, -1)
    )
    # Random offsets are this coherent about once in a thousand arrays.
    chance = math.sqrt(np.clip(math.log(1000) * (weights @ weights) / weights.sum() ** 2, 0.3, 0.8))
    if len(fields) > 3 and mirrored > max(chance, 1.5 * own):
        raise LinkError(
            "the array sees the probe on the other side of its normal. Either shifter.sense is "
            "wrong, or the wiring is reversed, or --probe has the wrong sign."
        )
    return "confirmed" if len(fields) > 3 and own > max(chance, 1.5 * mirrored) else "unchecked"


def _scaled(seen: Floats, model: Floats) -> Floats:
    return np.asarray(seen * (seen @ model) / (seen @ seen))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
