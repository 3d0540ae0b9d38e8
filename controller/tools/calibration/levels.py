"""Calibration of amplitudes: each element's gain, its shifter's loss and its attenuator's steps.

A readback's amplitudes may be on any scale, so half of the elements are switched at a time, while
the other half show what the scale is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from controller.antenna.columns import Floats, Marks
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import LinkError
from controller.run.station import Station
from controller.steering.encoder import Codes
from controller.steering.response import States
from controller.tools.calibration.findings import (
    Progress,
    above_noise,
    shared_and_own,
    stored,
    stored_as_is,
    wrapped,
)

_STEP = 2 * np.pi / 65536  # of a phase read back
_FINEST_DB = 0.002
_FAINTEST = 100  # counts of an amplitude, below which neither it nor its phase says much
_MOST_KNOTS, _REPEATS = 256, 4


def learn_levels(
    station: Station,
    phase_knots: States,
    live: Marks,
    noise: float,
    average: int,
    done: int,
    progress: Progress,
) -> tuple[dict[str, Any], int]:
    """The file's keys, and the measurements done in all. `noise` is that of a phase, in radians."""
    rig = station.rig.calibrated_by(None)
    attenuator, count = rig.encoder.attenuator, rig.aperture.count
    assert attenuator is not None
    knots = np.unique(np.linspace(0, attenuator.states - 1, _MOST_KNOTS).round().astype(np.intp))
    # Along a chain, a shifter's loss falls on all the elements after it.
    phase_knots = phase_knots[: 0 if rig.feed.chained else None]
    planned = done + _REPEATS + 2 * average * (len(knots) + len(phase_knots))
    bench = _Bench(station, live, average, done, lambda done: progress(done, planned))
    freedom, sigma = (_REPEATS - 1) * int(live.sum()), max(noise * (2 / average) ** 0.5, _STEP)
    sigma_db, zeros = (
        max(bench.noise_db * (2 / average) ** 0.5, _FINEST_DB),
        np.zeros(count, np.uint16),
    )

    def smoothed(extra: Floats, sigma: float, finest: float) -> Floats:
        extra[live] = shared_and_own(extra[live], sigma, freedom, finest)
        return extra * live[:, None]

    def attenuated(moving: Marks, code: int) -> Codes:
        return rig.encoder.with_rest(zeros, np.where(moving, code, attenuator.open_codes))

    def shifted(moving: Marks, code: int) -> Codes:
        return rig.encoder.with_rest((moving * code).astype(np.uint16))

    lags, losses_db = bench.sweep(attenuated, knots)
    keys = {"attenuator_knots": knots.tolist()}
    keys["attenuator_delays_deg"] = stored(smoothed(np.unwrap(lags), sigma, _STEP))
    if not bench.reads_levels:
        return keys, bench.done
    keys["attenuator_losses_db"] = stored_as_is(smoothed(losses_db, sigma_db, _FINEST_DB))
    levels_db = np.where(live, -bench.rest_db, 0.0)
    levels_db[live] = above_noise(levels_db[live] - np.median(levels_db[live]), sigma_db, freedom)
    keys["levels_db"] = stored_as_is(levels_db)
    if len(phase_knots):
        losses = stored_as_is(smoothed(bench.sweep(shifted, phase_knots)[1], sigma_db, _FINEST_DB))
        keys |= {"loss_knots": phase_knots.tolist() if losses else [], "losses_db": losses}
    return keys, bench.done


class _Bench:
    """Its figures are what each element has beyond what the rig expects of its codes."""

    def __init__(
        self,
        station: Station,
        live: Marks,
        average: int,
        done: int,
        advance: Callable[[int], object],
    ) -> None:
        self._station, self._live, self._average = station, live, average
        self._nominal = station.rig.calibrated_by(None).encoder
        self.done, self._advance = done, advance
        self.reads_levels = True
        rest = self._nominal.with_rest(np.zeros(len(live), np.uint16))
        lags, losses_db, _ = zip(*(self._read(rest) for _ in range(_REPEATS)), strict=True)
        centred = np.array([each - np.median(each[live]) for each in losses_db])
        self._rest, self.rest_db = lags[-1], centred.mean(axis=0)
        self.noise_db = float(np.sqrt(centred[:, live].var(axis=0, ddof=1).mean()))
        self._halves = np.zeros(len(live), np.bool_)
        self._halves[np.flatnonzero(live)[::2]] = True

    def sweep(self, beam: Callable[[Marks, int], Codes], codes: States) -> tuple[Floats, Floats]:
        """Delays in radians and losses in dB, against those at rest, as elements × codes."""
        found = np.full((2, len(self._live), len(codes)), np.nan)
        for place, code in enumerate(codes.tolist()):
            for moving in (self._halves, ~self._halves):
                still, passes = self._live & ~moving, []
                for _ in range(self._average):
                    lags, losses_db, clear = self._read(beam(moving, code))
                    losses_db -= self.rest_db
                    losses_db -= np.median(losses_db[still]) if still.any() else 0.0
                    passes.append(np.where(clear, [wrapped(lags - self._rest), losses_db], np.nan))
                found[:, moving, place] = np.mean(passes, axis=0)[:, moving]
        for row in found.reshape(-1, len(codes)):  # What is too faint follows its neighbours.
            known = np.isfinite(row)
            row[:] = np.interp(codes, codes[known], row[known]) if known.any() else 0.0
        return found[0], found[1]

    def _read(self, codes: Codes) -> tuple[Floats, Floats, Marks]:
        """And which elements are strong enough to tell."""
        reading = self._station.radiate(codes)
        if reading.delays is None:
            raise LinkError(f"{self._station.link} gave no usable phases for a beam.")
        self.done += 1
        self._advance(self.done)
        lags = reading.delays[0] * _STEP - self._nominal.delays(codes) * RADIANS_PER_WORD
        expected = np.maximum(self._nominal.fields(codes), 1e-9)
        if reading.amplitudes is None:
            self.reads_levels = False
            return lags, np.zeros(len(lags)), expected * 65535 > _FAINTEST
        levels = reading.amplitudes[0]
        clear = (levels > _FAINTEST) & (expected > 1e-9)
        return lags, 20 * np.log10(expected / np.maximum(levels, 1)), clear
