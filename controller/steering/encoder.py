"""From what is wanted to every code, and back to the delays and amplitudes expected.

Arrays are dwells × elements. A beam's codes are one row, which holds each of its `planes` in turn.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Column, Floats, Singles
from controller.antenna.coupling import Embedded
from controller.antenna.feed import Feed
from controller.antenna.geometry import Geometry
from controller.antenna.grid import Grid
from controller.antenna.words import Words, to_words
from controller.steering.attenuator import Attenuator
from controller.steering.channels import Channels, Chosen
from controller.steering.choices import Choices, Nominal, Tabled
from controller.steering.common_phase import common_phase
from controller.steering.delay_lines import HeldLines, Lines, Subarrays, signed_turns
from controller.steering.dither import draws_of
from controller.steering.ferrite import Ferrite
from controller.steering.nulls import conditions_of, nulled
from controller.steering.pointing import point
from controller.steering.remembering import Hysteresis, Remembering
from controller.steering.response import Response, States
from controller.steering.swing import Estimator, estimator_of
from controller.steering.wanted import Wanted
from firmware_proto.description import Sense
from firmware_proto.planes import Planes

Codes = NDArray[np.uint16]
Rounding = Literal["nearest", "pointing", "dither"]

_ELEMENTS_PER_PASS = 1 << 16  # bounds the memory of a search
_WIDE_GAP = 15 / 360  # A ferrite's narrower one costs less than a search for a way round it.
# What the pattern's slope at the beam counts for, beside the field in a null.
_STEADINESS = {"nearest": 0.2, "dither": 0.2, "pointing": 1.0}


@dataclass(frozen=True, eq=False)
class Encoder:
    """For one frequency."""

    geometry: Geometry
    bits: int
    feed: Feed
    sense: Sense
    rounding: Rounding = "nearest"
    response: Response | None = None
    line_turns: Floats | None = None  # each code's whole delay, if the shifters are delay lines
    attenuator: Attenuator | None = None
    subarrays: Subarrays | None = None
    feed_delays: Words | None = None  # what a chain's own lines add, off the design frequency
    patterns: Embedded | None = None
    ferrite: Ferrite | None = None  # if the `response` is only the midline of its loop

    @property
    def states(self) -> int:
        """Phase codes run from 0 to one less than this."""
        return self.response.states * self.response.stride if self.response else 1 << self.bits

    @cached_property
    def planes(self) -> Planes:
        lines = (self.subarrays.count, self.subarrays.bits) if self.subarrays else (0, 0)
        levels = self.attenuator.bits if self.attenuator else 0
        return Planes(self.geometry.count, self.bits, levels, *lines)

    @cached_property
    def plain(self) -> bool:
        """Whether a beam with no null is just each shifter's nearest nominal code."""
        return self.response is None and self.rounding == "nearest" and not self.planes.several

    @property
    def states_by_plane(self) -> dict[str, int]:
        """For the planes whose table may hold fewer states than their bits could name."""
        states = {"phase": self.states}
        if self.attenuator is not None:
            states["attenuator"] = self.attenuator.states
        return states

    def mirrored(self) -> "Encoder":
        """For receiving through shifters that are not reciprocal: each code then turns the phase
        as far the other way from mid-range."""
        if self.response is None:
            return replace(self, sense="advance" if self.sense == "delay" else "delay")
        step = (1 << 32 - self.bits) * (1 if self.sense == "delay" else -1)
        ferrite = self.ferrite and self.ferrite.mirrored(step / 2**32)
        return replace(self, response=self.response.mirrored(step), ferrite=ferrite)

    def codes(
        self, wanted: Wanted, trim: Words | None = None, plays: Singles | None = None
    ) -> Codes:
        """`trim` is more delay wanted at each element. With a ferrite's `plays`, the beams follow
        each other from that state, and leave it as they would the shifters."""
        delays = wanted.delays if self.feed_delays is None else wanted.delays - self.feed_delays
        if self.plain and trim is None and wanted.nulls is None:
            return self._rounded(self._signed(delays))
        delays = delays if trim is None else delays + trim
        codes = np.empty((len(delays), self.planes.width), np.uint16)
        size = max(1, _ELEMENTS_PER_PASS // self.geometry.count)
        for rows in (slice(start, start + size) for start in range(0, len(codes), size)):
            planes = self._planes(wanted.rows(rows), delays[rows], plays, trimmed=trim is not None)
            codes[rows] = np.concatenate(planes, axis=1)
        return codes

    def with_rest(self, phases: Codes, levels: States | None = None) -> Codes:
        """Whole beams from their phase codes. Attenuators lose least, and lines delay nothing."""
        codes = np.zeros((*phases.shape[:-1], self.planes.width), np.uint16)
        planes = self.planes.split(codes)
        planes["phase"][:] = phases
        if self.attenuator is not None:
            planes["attenuator"][:] = self.attenuator.open_codes if levels is None else levels
        return codes

    def reaches(self, t: Floats) -> Column:
        """Whether any delay lines are long enough for a beam at each T."""
        if (lines := self._lines or self.subarrays) is None:
            return True
        if t.ndim == 1:
            return bool(lines.reaches(self.geometry.turns(t)))
        pieces = np.array_split(t, 1 + len(t) * self.geometry.count // _ELEMENTS_PER_PASS)
        return np.concatenate([lines.reaches(self.geometry.turns(each)) for each in pieces])

    def delays(self, codes: Codes) -> Words:
        """The delay that these codes should put at each element."""
        planes = self.planes.split(codes) if self.planes.several else {"phase": codes}
        if (response := self.response) is None:
            each = planes["phase"].astype(np.uint32)
            each <<= self._rounding[1]
            total: Words = self.feed.totals(self._signed(each))
        else:
            states = planes["phase"].astype(np.intp) // response.stride
            total = self.feed.totals(response.delay_of(states, self.feed.shifters))
            if response.offsets is not None:
                total += response.offsets
        if self.feed_delays is not None:
            total += self.feed_delays
        if self.attenuator is not None:
            total += self.attenuator.delay_of(planes["attenuator"].astype(np.intp))
        if self.subarrays is not None:
            total += to_words(2 * np.pi * self.subarrays.turns_of(planes["delay"].astype(np.intp)))
        return total

    def remembered(self, codes: Codes, plays: Singles) -> Words:
        """What their history adds to the `delays` of beams that follow each other from that state,
        which they move."""
        hysteresis = self._hysteresis
        states = codes[:, : self.geometry.count].astype(np.intp) // hysteresis.response.stride
        return self.feed.totals(hysteresis.added(states, hysteresis.ferrite.follow(plays, states)))

    @cached_property
    def streams(self) -> bool:
        """Whether a ferrite's codes need no search, and so come quickly."""
        return self.rounding == "nearest" and not self.feed.chained and self._hysteresis.smooth

    @property
    def wraps_at_0(self) -> bool:
        """Whether a shifter goes from one end of its range to the other at about no delay."""
        ends = self.ferrite.midline[[0, -1]] if self.ferrite else np.zeros(2)
        return bool(np.abs(ends - ends.round()).max() < _WIDE_GAP / 2)

    def amplitudes(self, codes: Codes) -> Singles | None:
        """The field that these codes should leave at each element, against its design value.

        None if all are alike.
        """
        response, gains = self.response, None
        if response is not None and response.gains is not None:
            states = codes[..., : self.geometry.count].astype(np.intp) // response.stride
            gains = Tabled(response, self.feed).gains(states)
        if self.attenuator is None:
            return gains
        fields = self.attenuator.field_of(self.planes.split(codes)["attenuator"].astype(np.intp))
        return self.against_design(fields if gains is None else fields * gains)

    def fields(self, codes: Codes) -> Floats:
        """`amplitudes` as a bank would read them."""
        levels = self.amplitudes(codes)
        fields = np.ones(codes[..., : self.geometry.count].shape) if levels is None else levels
        return np.asarray(fields * self.geometry.weights if self.attenuator else fields, float)

    def against_design(self, levels: NDArray[np.generic]) -> Singles:
        """From a bank's amplitudes, which count from what its feed gives each element."""
        fields = levels.astype(np.float32)
        if self.attenuator is not None:
            fields /= self.geometry.weights
        return fields

    def _planes(
        self, wanted: Wanted, delays: Words, plays: Singles | None, *, trimmed: bool
    ) -> list[States]:
        lines, in_loop = [], trimmed
        if self.subarrays is not None:
            lines = [np.minimum(self.subarrays.codes(wanted.turns), (1 << self.subarrays.bits) - 1)]
            delays = delays - to_words(2 * np.pi * self.subarrays.turns_of(lines[0]))
        channels, delays = self._channels(wanted, delays)
        levels = np.zeros(delays.shape, np.intp)
        if self.attenuator is not None:
            levels = channels.settle(delays, channels.weights).levels
            trimmed |= self.attenuator.delays is not None
        if plays is not None:
            states = self._from_state(wanted, channels, delays, levels, plays, in_loop)
        else:
            states = self._searched(wanted, channels, delays, levels, trimmed)
        states *= self.response.stride if self.response else 1
        return [states, *[levels] * (self.attenuator is not None), *lines]

    def _searched(
        self, wanted: Wanted, channels: Channels, delays: Words, levels: States, trimmed: bool
    ) -> States:
        """A null may change the `levels` too."""
        states = self._states(wanted, channels.bank, delays - channels.lag(levels), trimmed)
        for row in range(len(delays) if wanted.nulls is not None else 0):
            if (chosen := self._nulled(wanted, channels, delays, row)) is not None:
                states[row], levels[row] = chosen.setting.states[0], chosen.levels[0]
        return states

    def _from_state(
        self,
        wanted: Wanted,
        channels: Channels,
        delays: Words,
        levels: States,
        plays: Singles,
        in_loop: bool,
    ) -> States:
        hysteresis = self._hysteresis
        if self.streams and wanted.nulls is None:
            _, aimed = hysteresis.first_aim(
                delays - channels.lag(levels), plays if in_loop else None
            )
            return hysteresis.ferrite.reach(plays, aimed)
        channels = channels._replace(
            bank=Remembering(hysteresis.response, self.feed, hysteresis, plays, in_loop)
        )
        states = np.empty(delays.shape, np.intp)
        for row in (slice(each, each + 1) for each in range(len(delays))):
            states[row] = self._searched(wanted.rows(row), channels, delays[row], levels[row], True)
            hysteresis.ferrite.follow(plays, states[row])
        return states

    @cached_property
    def _hysteresis(self) -> Hysteresis:
        assert self.ferrite is not None
        assert self.response is not None
        return Hysteresis(self.ferrite.strided(self.response.stride), self.response)

    def _channels(self, wanted: Wanted, delays: Words) -> tuple[Channels, Words]:
        """And the delays as the shifters are to make them, with any that all can share."""
        response, weakest = self.response, None
        bank: Choices
        if response is None:
            bank, delays = Nominal(self.bits, self.feed), self._signed(delays)
        else:
            delays = delays if response.offsets is None else delays - response.offsets
            if self._lines is not None:
                turns = wanted.turns + signed_turns(delays - wanted.delays)
                lagging = self.attenuator is not None and self.attenuator.delays is not None
                held = self._lines.holding(turns, with_room=lagging or wanted.nulls is not None)
                bank, delays = held, held.delays
            else:
                bank = tabled = Tabled(response, self.feed)
                if self._hysteresis.gap_turns > _WIDE_GAP if self.ferrite else response.has_gap:
                    delays = delays + common_phase(self.geometry, tabled, delays)
            if response.gains is not None:
                weakest = np.resize(response.gains.min(axis=1).astype(float), self.geometry.count)
        sign = -1 if response is None and self.sense == "advance" else 1
        weights, chained = self.geometry.weights, self.feed.chained
        return Channels(bank, sign, weights, self.attenuator, weakest, chained), delays

    def _nulled(self, wanted: Wanted, channels: Channels, delays: Words, row: int) -> Chosen | None:
        assert wanted.nulls is not None
        conditions = conditions_of(self.geometry, self.patterns, wanted.t[row], wanted.nulls[row])
        if conditions is None:
            return None
        channels = channels._replace(bank=_row_of(channels.bank, row))
        steadiness = np.ones(len(conditions))
        steadiness[-int(self.geometry.steers.sum()) :] = _STEADINESS[self.rounding]
        return nulled(channels, conditions, delays[row : row + 1], steadiness)

    def _rounded(self, delays: Words) -> Codes:
        """Each shifter's own share, to the nearest code. Those of a chain then get equal codes."""
        half_step, shift = self._rounding
        words = self.feed.shares(delays) + half_step
        words >>= shift
        return words.astype(np.uint16)

    def _states(self, wanted: Wanted, bank: Choices, delays: Words, trimmed: bool) -> States:
        psi, in_steps = wanted.psi, self.response is None and not trimmed
        if self.rounding == "nearest" and in_steps:
            return self._rounded(delays).astype(np.intp)
        if self.rounding != "pointing":
            draws = draws_of(psi, self.geometry.count) if self.rounding == "dither" else None
            return bank.settle(delays, draws).states
        if self.geometry.raised:  # Each beam then sees the elements in other places.
            found = (
                point(
                    Estimator(self.geometry.toward(t)),
                    _row_of(bank, k),
                    psi[k, None],
                    delays[k, None],
                )
                for k, t in enumerate(wanted.t)
            )
            return np.concatenate([states for states, _ in found])
        estimator = estimator_of(self.geometry)
        states, swing = point(estimator, bank, psi, delays)
        ramp = isinstance(self.geometry, Grid) and self.feed_delays is None
        if self.feed.kind == "series" and in_steps and ramp:
            # Here `nearest` sends equal codes, which on a very small array can be the better.
            slopes, step = self._signed(psi), 1 << 32 - self.bits
            missed = ((slopes + step // 2) & (1 << 32) - step) - slopes
            equal = estimator.arc(psi, estimator.swing_of(missed)) < estimator.arc(psi, swing)
            states[equal] = self._rounded(delays[equal])
        return states

    @cached_property
    def _lines(self) -> Lines | None:
        if self.line_turns is None or self.response is None:
            return None
        return Lines(self.line_turns, self.response, self.geometry.count)

    @cached_property
    def _rounding(self) -> tuple[Words, Words]:
        """Half a step, and the bits of a word below a code's, as numpy takes them fastest."""
        return np.array(1 << 31 - self.bits, np.uint32), np.array(32 - self.bits, np.uint32)

    def _signed(self, words: Words) -> Words:
        return words if self.sense == "delay" else -words


def _row_of(bank: Choices, row: int) -> Choices:
    return bank.rows(slice(row, row + 1)) if isinstance(bank, HeldLines) else bank
