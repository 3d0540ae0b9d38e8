"""The beams that a diagnosis sets, and what is read back of them."""

import time
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats, Marks
from controller.antenna.loss import DEAD_BELOW
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import LinkError
from controller.rig.rig import Rig
from controller.run.station import Station
from controller.steering.response import States
from controller.tools.calibration.chains import fixed_delays
from controller.tools.calibration.findings import Progress, wrapped

SPAN_S = 10.0  # of a simulated bank's own time, unless another is asked for
_REPEATS, _SETTLING = 8, 2
_MOST_RANDOM, _FEWEST_RANDOM, _MOST_PHASES = 240, 64, 1 << 22
_STEADY = 0.8  # The mean of an element's phasors is less, if they are only noise.


class Trials(NamedTuple):
    """Arrays are beams × elements. Phases are delays in radians, less those of lines."""

    history: States  # the codes of every beam
    codes: States  # of the last ones, which are random
    times_s: Floats
    phases: Floats
    bit_phases: Floats  # the change that each bit makes by itself, with all shifters alike
    live: Marks
    dead: Marks  # An element that is neither is left out.
    levels_db: Floats | None  # each element's mean, against what the rig expects
    noise: float


def take_trials(station: Station, rig: Rig, span_s: float | None, progress: Progress) -> Trials:
    """`rig` is the one that the bank is held against, with no calibration."""
    count, states = rig.aperture.count, rig.encoder.states
    bits = 1 << np.arange((states - 1).bit_length())
    alike = np.append(np.zeros(_SETTLING + _REPEATS, np.intp), np.outer(bits, [1, 0]))
    beams = min(_MOST_RANDOM, max(_FEWEST_RANDOM, _MOST_PHASES // count))
    codes = np.random.default_rng(0).integers(states, size=(beams, count))
    history = np.vstack([np.tile(alike[:, None], count), codes])
    remembered = np.zeros(history.shape)
    if (ferrite := rig.encoder.ferrite) is not None:
        history[0] = states - 1
        words = rig.encoder.remembered(history.astype(np.uint16), ferrite.at_bottom(count))
        remembered += words * RADIANS_PER_WORD
    simulated = station.shifter_model is not None
    times_s = np.linspace(0, SPAN_S * simulated if span_s is None else span_s, beams)
    times_s, started_s = np.append(np.zeros(len(alike)), times_s), time.perf_counter()
    phases, fields = np.empty(history.shape), np.zeros(count)
    lag, levelled = fixed_delays(rig) * RADIANS_PER_WORD, True
    for row, beam in enumerate(history.astype(np.uint16)):
        while not simulated and (left_s := started_s + times_s[row] - time.perf_counter()) > 0:
            station.check()
            time.sleep(min(left_s, 0.05))
        times_s[row] = times_s[row] if simulated else time.perf_counter() - started_s
        reading = station.radiate(beam, time_s=float(times_s[row]))
        if reading.delays is None:
            raise LinkError(f"{station.link} gave no usable phases for a beam.")
        phases[row] = reading.delays[0] * (2 * np.pi / 65536) - lag - remembered[row]
        if reading.amplitudes is None or reading.levels_guessed:
            levelled = False
        elif row >= len(alike):
            expected = rig.encoder.fields(rig.encoder.with_rest(beam))
            own = reading.amplitudes[0] / np.maximum(expected, 1e-9)
            fields += own / max(own.mean(), 1e-30)
        progress(row + 1, len(history))

    repeats, switched = np.split(phases[_SETTLING : len(alike)], [_REPEATS])
    mean = np.exp(1j * repeats).mean(axis=0)
    live = np.abs(mean) > _STEADY
    if levelled:
        live &= fields > DEAD_BELOW * np.quantile(fields, 0.9)
    if 2 * (np.abs(mean) > _STEADY).sum() <= count or not live.any():
        raise LinkError(
            f"{station.link}: most elements read as dead, or as only noise. Check that the signal "
            "is on, and that the receiver is locked to it."
        )
    scatter = wrapped(repeats - np.angle(mean))[:, live]
    return Trials(
        history,
        codes,
        times_s[len(alike) :],
        phases[len(alike) :],
        switched[::2] - switched[1::2],
        live,
        ~live,
        20 * np.log10(np.where(live, fields / np.median(fields[live]), 1.0)) if levelled else None,
        float(np.sqrt(scatter.var(axis=0, ddof=1).mean())),
    )
