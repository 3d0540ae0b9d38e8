"""Calibration from aperture phases: each shifter's curve, and each element's fixed offset."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.loss import DEAD_BELOW
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.errors import LinkError
from controller.run.station import Station
from controller.steering.response import Response
from controller.tools.calibration.chains import Chains, fixed_delays
from controller.tools.calibration.findings import (
    Findings,
    Progress,
    above_noise,
    shared_and_own,
    stored,
    stuck_shifters,
    wrapped,
)
from controller.tools.calibration.levels import learn_levels

Integers = NDArray[np.intp]
_STEP = 2 * np.pi / 65536  # of a readback
_NO_SIGNAL = np.radians(45)  # Phases drawn at random scatter by about twice this.
_BLOCK_BITS = 5  # Past 64 codes, a curve is 32 straight pieces, which need not meet.


def codes_to_measure(states: int, tabled: bool, sided: bool) -> tuple[Integers, Integers]:
    """The knots; and, within a middle piece, a code for each bit that is finer than the pieces."""
    if states <= (256 if tabled else 64):
        return np.arange(states), np.arange(0)
    fine = (states - 1).bit_length() - _BLOCK_BITS
    starts = np.arange(0, states, 1 << fine)
    knots = np.union1d(starts, np.minimum(starts + (1 << fine), states) - 1)
    if sided:  # A ferrite's curve bends sharply where it turns back from an end.
        near = (np.arange(8) << fine) // 8
        knots = np.union1d(knots, np.append(near, states - 1 - near))
    return knots, starts[len(starts) // 2] + (1 << np.arange(fine))


class _Bench:
    def __init__(self, station: Station, base: Response, progress: Progress) -> None:
        self.station, self.base, self._progress = station, base, progress
        self.feed, self._lag = station.rig.feed, fixed_delays(station.rig)
        self.shifters = self.feed.shifters
        # Coming from each end in turn averages hysteresis. A rig that always comes from one end
        # visits the other first, so that each reading is on the major loop, as it is in use.
        top = base.states - 1
        ends = {"direct": (0, top), "below": (top,), "above": (0,)}
        self.sides = ends[station.rig.settings.shifter.approach]
        self.done = self.planned = 0
        self.levels = np.zeros(len(self.shifters))

    def read(self, codes: Integers, side: int) -> Floats:
        """How far the aperture's delays are from those expected, in radians."""
        self.station.radiate(np.full(len(codes), side, np.uint16))
        reading = self.station.radiate(codes.astype(np.uint16))
        if reading.delays is None:
            raise LinkError(f"{self.station.link} gave no usable phases for a beam.")
        amplitudes = 1.0 if reading.amplitudes is None else reading.amplitudes[0]
        self.levels = np.maximum(self.levels, amplitudes)
        self.done += 1
        self._progress(self.done, self.planned)
        expected = self.feed.totals(self.base.delay_of(codes, self.shifters)) + self._lag
        return wrapped(reading.delays[0] * _STEP - expected * RADIANS_PER_WORD)


def by_readback(station: Station, average: int, progress: Progress) -> Findings:
    base = station.rig.parts.uncalibrated(station.rig.carrier_hz)
    bench = _Bench(station, base, progress)
    count, sides = len(bench.shifters), bench.sides
    knots, singles = codes_to_measure(base.states, station.rig.table is not None, len(sides) == 1)
    codes, zeros = np.append(knots, singles), np.zeros(count, np.intp)
    repeats, sweep = 3 + 128 // count, len(codes) * len(sides) * average
    bench.planned = repeats + sweep

    if station.rig.encoder.ferrite is not None:  # Its midline counts from the major loop's ends.
        station.radiate(np.full(count, base.states - 1, np.uint16))
    rest = np.array([bench.read(zeros, sides[0]) for _ in range(repeats)])
    live = bench.levels > DEAD_BELOW * bench.levels.max()
    if not live.any():
        raise LinkError(f"{station.link}: every element reads as dead. Turn on the signal.")
    noise = float(np.sqrt(wrapped(rest - rest[0])[:, live].var(axis=0, ddof=1).mean()))
    if noise > _NO_SIGNAL:
        raise LinkError(
            f"{station.link}: the same codes read back {np.degrees(noise):.0f}° apart, rms, which "
            "is only noise. Check that the signal is on, and that the receiver is locked to it."
        )
    freedom = (repeats - 1) * int(live.sum())

    chains = Chains(bench.feed, live)
    bench.planned += sweep * int(chains.turn.max())
    own, first, origin = np.zeros((count, len(codes))), np.zeros(count), rest[0]
    for turn in range(chains.turn.max() + 1):
        moving = chains.turn == turn
        for place, code in enumerate(codes):
            found = [bench.read(moving * code, side) for side in sides * average]
            # Averaged by shifter: down a chain, hysteresis can add up to more than a turn.
            each = np.array([chains.own(aperture)[moving] for aperture in found])
            own[moving, place] = each[0] + wrapped(each - each[0]).mean(axis=0)
            if place == 0:
                first[moving], origin = each[0], origin if turn else found[0]

    order, swept = np.argsort(codes, kind="stable"), chains.turn >= 0
    own[:, order] = np.unwrap(own[:, order], axis=1)
    level = own[:, : len(knots)].mean(axis=1)
    own -= level[:, None]
    sigma = noise / np.sqrt(len(sides) * average)
    link_sigma = sigma * (np.sqrt(2) if bench.feed.chained else 1)

    expected = base.delays[:, codes].astype(float) * RADIANS_PER_WORD
    try:
        stuck, held = stuck_shifters(own, expected, swept, link_sigma)
    except ValueError as trouble:
        raise LinkError(f"{station.link}: {trouble}") from None
    # What a shifter adds at every code is filed with the offsets.
    fixed = level - first + held
    offsets = origin + bench.feed.totals(to_words(fixed)) * RADIANS_PER_WORD
    offsets = _offsets(
        offsets,
        live,
        station.rig.arrangement.places,
        max(sigma / len(knots) ** 0.5, _STEP),
        freedom,
    )

    curves, bits = np.zeros((count, len(knots))), np.zeros((count, len(singles)))
    if (good := swept & ~stuck).any():
        measured = own[good, : len(knots)]
        between = np.array([np.interp(singles, knots, row) for row in measured])
        link_sigma = max(link_sigma, _STEP)
        bits[good] = shared_and_own(
            own[good, len(knots) :] - between, 1.5 * link_sigma, freedom, _STEP
        )
        measured -= bits[good] @ (knots >> np.arange(len(singles))[:, None] & 1)
        ramp = (knots - knots.mean()) / np.linalg.norm(knots - knots.mean())
        slopes = measured @ ramp[:, None]
        curves[good] = shared_and_own(slopes, link_sigma, freedom, _STEP) * ramp
        curves[good] += shared_and_own(measured - slopes * ramp, link_sigma, freedom, _STEP)
    keys = {
        "knots": knots.tolist() if curves.any() else [],
        "curves_deg": stored(curves),
        "bits_deg": stored(bits),
        "offsets_deg": stored(offsets),
        "stuck": np.flatnonzero(stuck).tolist(),
        "dead": np.flatnonzero(~live).tolist(),
    }
    done = bench.done
    if station.rig.settings.attenuator is not None:
        more, done = learn_levels(station, knots, live, noise, average, done, progress)
        keys |= more
    return Findings(keys, done, float(np.degrees(noise)))


def _offsets(
    found: Floats, live: NDArray[np.bool_], places: Floats, sigma: float, freedom: int
) -> Floats:
    """Without the common phase. The slope is the pointing error, so it is judged by itself."""
    values = wrapped(found[live] - np.angle(np.exp(1j * found[live]).sum()))
    places = places.T[live]
    basis, spans, _ = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    basis = basis[:, spans > 1e-6]
    plane = basis @ above_noise(values @ basis, sigma, freedom)
    offsets = np.zeros(len(found))
    offsets[live] = plane + above_noise(values - plane, sigma, freedom)
    return offsets
