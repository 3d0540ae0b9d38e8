"""The state of a face's ferrites, as the beams that really switched have left it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from controller.antenna.columns import Floats, Singles
from controller.antenna.frames import ground_angles, in_sector, to_ground
from controller.antenna.words import Words
from controller.errors import InputError
from controller.link.link import Link
from controller.link.readings import DROPPED, SPLIT, UNCONFIRMED, Readings
from controller.rig.aim import Aim
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from controller.steering.wanted import Wanted
from controller.verify.measure import predict

_AROUND_A_CONE = 720  # directions, for a line's beam
_POLE_DEG = 5.0


class History:
    """`plays` is that state, or None if it is lost. Codes come from a copy that runs ahead."""

    def __init__(self, rig: Rig, link: Link) -> None:
        self.rig, self._link, self._restarts = rig, link, 0
        self.plays: Singles | None = None
        self.lost_in: str | None = None  # what lost it, if it was ever known
        self._overtaken = False  # whether codes that are on their way were for another state
        self._reset = False

    @property
    def known(self) -> bool:
        if self._link.restarts() != self._restarts:
            self.lose("a restart of the device")
        return self.plays is not None

    @property
    def stale(self) -> bool:
        """Whether the codes that have been chosen are for another state than the shifters have."""
        return not self.known or self._overtaken

    def lose(self, why: str | None) -> None:
        if self.plays is not None or why is None:
            self.plays, self.lost_in, self._overtaken = None, why, True

    def resets(self, matrix: Floats) -> Codes:
        """Beams that leave a known state. `matrix` turns the ground's frame into the array's."""
        rig, encoder = self.rig, self.rig.encoder
        ends = np.array([[encoder.states - 1], [0]], np.uint16)
        faintest = np.zeros(rig.aperture.count)
        levels = encoder.attenuator.nearest(faintest) if encoder.attenuator else None
        beams = encoder.with_rest(ends.repeat(rig.aperture.count, axis=1), levels)
        for codes in beams if rig.settings.steering.keep_out else ():
            if len(barred := _in_keep_out(rig, codes, matrix)):
                az_deg, el_deg = ground_angles(to_ground(matrix, barred[len(barred) // 2]))
                raise InputError(
                    f"{rig.path}: to learn the ferrites' state, every shifter goes to code "
                    f"{codes[0]}. That beam reaches az {az_deg:.0f}°, el {el_deg:.0f}°, which is "
                    "in steering.keep_out. Narrow that sector, if that is safe."
                )
        self._restarts = self._link.restarts()
        return beams

    def was_reset(self) -> None:
        ferrite = self.rig.encoder.ferrite
        assert ferrite is not None
        self.plays, self._reset = ferrite.at_bottom(self.rig.aperture.count), True

    def ahead(self) -> Singles:
        """For when no beam is on its way."""
        assert self.plays is not None
        self._overtaken = False
        return self.plays.copy()

    def safe_beam(self) -> Codes:
        """From the present state."""
        rig = self.rig
        assert self.plays is not None
        assert rig.settings.safe.beam_deg is not None
        az_deg, el_deg = rig.settings.safe.beam_deg
        wanted = Wanted.of(rig.aperture, rig.aim(az_deg, el_deg).t)
        return np.asarray(rig.encoder.codes(wanted, None, self.plays.copy())[0])

    def witnessed(self, codes: Codes, tunings: Floats | None, readings: Readings) -> Readings:
        """Those beams were sent, and this came back."""
        count, fates = readings.beams, np.broadcast_to(readings.fate, readings.beams)
        if not np.all(readings.holds_codes):
            self.lose("a beam that the device did not hold")
        if np.isin(fates, (UNCONFIRMED, SPLIT)).any():
            self.lose("a beam that may never have switched")
        remembered, switched = (
            np.zeros((count, self.rig.aperture.count), np.uint32),
            fates != DROPPED,
        )
        lost = (np.cumsum(~switched) > 0) | self.stale
        if self.plays is not None:
            own = None if tunings is None else tunings[switched]
            remembered[switched] = remembered_of(self.rig, codes[switched], own, self.plays)
        reset = self._reset & switched & (np.cumsum(switched) == 1)
        self._reset &= not reset.any()
        self._overtaken |= bool(lost.any())
        return readings._replace(remembered=remembered, reset=reset, state_lost=lost)


def encoded(rig: Rig, plan: Plan, start: int, plays: Singles) -> Plan:
    """With codes from its beam `start` on, chosen from that state, which they move."""
    codes, tunings = plan.codes.copy(), None if plan.tunings is None else plan.tunings[start:]
    for tuned, rows in _stretches(rig, tunings, len(plan.rows) - start):
        rows = slice(start + rows.start, start + rows.stop)
        wanted = plan.wanted.rows(rows)._replace(geometry=tuned.aperture)
        codes[rows] = tuned.encoder.codes(wanted, None, plays)
    return plan._replace(codes=codes)


def remembered_of(rig: Rig, codes: Codes, tunings: Floats | None, plays: Singles) -> Words:
    added = np.empty((len(codes), rig.aperture.count), np.uint32)
    for tuned, rows in _stretches(rig, tunings, len(codes)):
        added[rows] = tuned.encoder.remembered(codes[rows], plays)
    return added


def _stretches(rig: Rig, tunings: Floats | None, count: int) -> Iterator[tuple[Rig, slice]]:
    """Of beams in a row that have one tuning, and the rig at that."""
    changes = [] if tunings is None else (np.flatnonzero(np.diff(tunings)) + 1).tolist()
    for start, stop in pairwise([0, *changes, count] if count else []):
        yield rig.at(None if tunings is None else float(tunings[start])), slice(start, stop)


def _in_keep_out(rig: Rig, codes: Codes, matrix: Floats) -> Floats:
    """The directions of that beam that are, in the array's frame."""
    aperture, normal, t = rig.aperture, np.array([0.0, 0.0, 1.0]), np.zeros(2)
    aim = Aim(matrix, normal, t, 0.0, 0)
    peak_t = predict(rig, aim, aperture.delays(t), codes, None).designed.t
    angles = np.linspace(0, np.pi, _AROUND_A_CONE if aperture.linear else 1)
    sides = np.column_stack([np.cos(angles), np.cos(angles), np.sin(angles)])
    beams = aperture.direction(np.tile(peak_t, (len(angles), 1)), sides)
    beams = beams[~np.isnan(beams).any(axis=1)]
    barred = np.zeros(len(beams), np.bool_)
    for sector in rig.settings.steering.keep_out:
        seen = to_ground(matrix if sector.frame == "ground" else rig.mount, beams)
        # All azimuths meet at a pole, so a fan that passes over one is in no sector by that alone.
        passing = aperture.linear and np.ptp(sector.el_deg) > 2 * _POLE_DEG
        clear = passing & (np.abs(ground_angles(seen)[1]) > 90 - _POLE_DEG)
        barred |= in_sector(seen, sector.az_deg, sector.el_deg) & ~clear
    return np.asarray(beams[barred])
