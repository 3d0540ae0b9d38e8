"""Which codes each shifter follows, if any; and then its error, with no wraps.

A dead element's phase says nothing. So all is seen across **stretches**: from each live element
back to the last live one before it, or to the source. Most stretches hold one shifter.
"""

import numpy as np

from controller.antenna.columns import Floats, Marks
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import LinkError
from controller.rig.rig import Rig
from controller.steering.response import States
from controller.tools.calibration.chains import Chains
from controller.tools.calibration.findings import wrapped
from controller.tools.diagnosis.trials import Trials

_FOLLOWS = 0.7  # the mean phasor of what is left, from one beam to the next
_GROSS = np.radians(15)  # A bit that is off by more could wrap the errors.
_MOST_PAIRS = 1 << 25  # of a shifter and a channel that it may be wired to


class Following:
    """`errors` are beams × elements: across each stretch, against its shifters' nominal delays."""

    def __init__(self, rig: Rig, trials: Trials, link: str) -> None:
        self._rig, self._trials, self.feed = rig, trials, rig.feed
        self._chains, self.live = Chains(rig.feed, trials.live), trials.live
        self._base = rig.parts.uncalibrated(rig.carrier_hz)
        self.alone = trials.live & (self._chains.turn == 0)  # with one shifter in its stretch
        self.source = rig.feed.shifters.copy()  # the element whose codes each shifter gets
        self.stuck, self.erratic = np.zeros((2, len(self.source)), np.bool_)
        self.way, self._gross = 1, np.zeros(len(trials.bit_phases))
        seen = self.between(trials.phases)
        still = np.abs(np.exp(1j * np.diff(seen, axis=0)).mean(axis=0))[trials.live] > _FOLLOWS
        if still.mean() > 0.5 or not self.alone.any():
            raise LinkError(
                f"{link}: the phases of {still.sum():,} of {len(still):,} shifters do not follow "
                "their codes. Check their supply and latch, and that the readback is fresh."
            )
        self._learn_bits()
        self._find_sources(seen)
        self.good: Marks = self.alone & ~self.stuck & ~self.erratic
        if 2 * self.erratic.sum() > self.live.sum() or not self.good.any():
            raise LinkError(
                f"{link}: the phases of {self.erratic.sum():,} shifters follow no channel's codes. "
                "Check the readback's unit and timing, shifter.bits, and the order of the bits."
            )
        self.errors = self._unwrapped(seen)

    @property
    def codes(self) -> States:
        """That each shifter got."""
        return self._trials.codes[:, self.source]

    def between(self, aperture: Floats) -> Floats:
        """Across each stretch, from a value at each element."""
        return self._chains.own(aperture)

    def across(self, each: Floats) -> Floats:
        """The same, from what each shifter adds."""
        return self.between(self.feed.totals(each))

    def stretch(self, element: int) -> list[int]:
        shifters = [element]
        while (parent := int(self.feed.parents[shifters[-1]])) >= 0 and not self.live[parent]:
            shifters.append(parent)
        return shifters

    def nominal(self, codes: States, shifters: States | None = None) -> Floats:
        """What the rig expects of those codes."""
        shifters = self.feed.shifters if shifters is None else shifters
        return np.asarray(self._base.delay_of(codes, shifters) * RADIANS_PER_WORD, float)

    def _gross_of(self, codes: States) -> Floats:
        found = np.zeros(codes.shape)
        for bit in np.flatnonzero(self._gross):
            found += self._gross[bit] * (codes >> bit & 1)
        return found

    def _rough(self, codes: States, shifters: States | None = None) -> Floats:
        return self.way * self.nominal(codes, shifters) + self._gross_of(codes)

    def _learn_bits(self) -> None:
        """All shifters had the same codes, so no wiring plays a part."""
        bits = np.outer(1 << np.arange(len(self._gross)), np.ones(len(self.source), np.intp))
        asked = (self.nominal(bits) - self.nominal(0 * bits))[:, self.alone]
        found = self.between(self._trials.bit_phases)[:, self.alone]
        forward, backward = (np.cos(found - way * asked).mean(axis=1).sum() for way in (1, -1))
        self.way = -1 if backward > forward + 0.5 else 1
        off = found - self.way * asked
        middle = np.angle(np.exp(1j * off).sum(axis=1, keepdims=True))
        off = wrapped(middle[:, 0] + np.median(wrapped(off - middle), axis=1))
        self._gross = np.where(np.abs(off) > _GROSS, off, 0.0)

    def _find_sources(self, seen: Floats) -> None:
        """From one beam to the next, so that neither offsets nor drift play a part."""
        codes, steps = self._trials.codes, np.diff(seen, axis=0)
        rough = np.diff(self._rough(codes), axis=0)
        follows = np.abs(np.exp(1j * (steps - self.across(rough))).mean(axis=0)) > _FOLLOWS
        lost, free = np.flatnonzero(self.live & ~follows), np.flatnonzero(~(self.live & follows))
        free = free[: 0 if len(lost) * len(free) > _MOST_PAIRS else None]
        offered = np.exp(-1j * rough[:, free]).astype(np.complex64)
        for element in lost.tolist():
            shifters = self.stretch(element)
            left = steps[:, element] - rough[:, shifters].sum(axis=1)
            if abs(np.exp(1j * left).mean()) > _FOLLOWS:  # Another stretch has mended it.
                continue
            for shifter in shifters:
                own = np.exp(1j * (left + rough[:, shifter])).astype(np.complex64)
                fits = np.abs(own @ offered) / len(own)
                if abs(own.mean()) > _FOLLOWS:
                    self.stuck[shifter], rough[:, shifter] = True, 0.0
                    break
                if fits.max(initial=0) > _FOLLOWS:
                    self.source[shifter] = free[fits.argmax()]
                    got = self._rough(codes[:, self.source[shifter]], np.array(shifter))
                    rough[:, shifter] = np.diff(got)
                    break
            else:
                self.erratic[element] = True

    def _unwrapped(self, seen: Floats) -> Floats:
        codes, times_s, moving = self.codes, self._trials.times_s, ~self.stuck
        known = self.across(self._gross_of(codes) * moving)
        left = seen - self.across(self._rough(codes) * moving)
        turned = np.angle(np.exp(1j * np.diff(left[:, self.good], axis=0)).sum())
        rate = turned / max(float(np.diff(times_s).mean()), 1e-9)
        drift = np.outer(rate * times_s, self.across(np.ones(len(moving))))
        drift *= abs(rate) * np.ptp(times_s) > 1.0  # Less cannot wrap, and may be only noise.
        middle = np.angle(np.exp(1j * (left - drift)).sum(axis=0))
        return np.asarray(wrapped(left - drift - middle) + middle + drift + known)

    def wiring(self) -> list[int] | None:
        """Each element's true channel; None if it is the rig's, or if no list can be true."""
        count = len(self.source)
        moved = self.source != np.arange(count)
        unseen = (self.stuck | self.erratic | ~self.live) & ~moved
        taken = np.bincount(self.source[~unseen], minlength=count)
        if not moved.any() or taken.max() > 1:
            return None
        source, ousted = self.source.copy(), unseen & (taken > 0)
        source[ousted] = np.flatnonzero((taken == 0) & ~unseen)
        channels = self._rig.settings.wiring.channels or range(count)
        return [channels[each] for each in source.tolist()]
