"""One array face and its link: plans beams for dwells, sets them, and judges what came back."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from controller.antenna.excitation import Words
from controller.antenna.loss import DEAD_BELOW
from controller.errors import InputError, LinkError
from controller.link.driver import Driver
from controller.link.readings import NOTHING, UNSETTLED, Reading, averaged
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.steering.feedback import Feedback
from controller.verify.result import Result
from controller.verify.verdict import judge
from firmware_proto import Commit
from firmware_proto.delivery import Beam
from firmware_proto.packing import pack_beams, pack_codes
from firmware_proto.ramp import ramp_codes, ramp_words

_LONGEST_NAP_S = 0.2  # A wait for a beam to settle notices a stop this soon.


class Plan(NamedTuple):
    """`rows`, `codes`, `beams` and `foreseen` are those of the batch's reachable dwells."""

    face: "Face"
    batch: Batch
    aim: Aim
    rows: list[int]
    codes: Codes
    beams: list[Beam]
    foreseen: Words | None  # In closed loop, the shifters' errors that the codes allow for.


class Face:
    def __init__(self, rig: Rig, driver: Driver, interrupted: Callable[[], bool]) -> None:
        """A wait for the beam to settle is cut short once `interrupted`."""
        if rig.settings.steering.closed_loop and not driver.reads_phases:
            raise InputError(
                f"{rig.path}: steering.closed_loop needs phases read back, and "
                f"{driver.name} gives none."
            )
        self.rig, self.driver = rig, driver
        self.approaches, self.approach_s = 0, 0.0
        self.moved = False
        self._interrupted = interrupted
        self._settle_s = rig.settings.link.settle_s
        self._time_ns = self._extra_beams = 0
        self._preset: bytes | None = None
        if (side := rig.settings.shifter.approach) != "direct":
            code = rig.encoder.states - 1 if side == "above" else 0
            self._preset = self._pack(np.full(rig.shape, code, np.uint16))
        self.start_run()

    def start_run(self) -> None:
        self._fresh = True
        closed = self.rig.settings.steering.closed_loop
        self._feedback = (
            Feedback(self.rig.shape, self.rig.encoder.feed, self.rig.encoder.bits)
            if closed
            else None
        )

    @property
    def stages_ahead(self) -> bool:
        """Not if a beam's codes wait on the last readback, or another beam must go before it."""
        return self._feedback is None and self._preset is None

    @property
    def has_memory(self) -> bool:
        """Whether a beam depends on those before it, in the shifters or in the closed loop."""
        return not self.driver.memoryless or self._feedback is not None

    def needs_s(self) -> dict[str, float]:
        """The time that each part takes over a dwell."""
        beams = 1 if self._preset is None else 2
        reads = self.rig.settings.verify.average if self.driver.reads_phases else 1
        return {
            "the link": (beams + reads - 1) * self.driver.dwell_cost_s + self._settle_s,
            "switching the shifters": beams * self.driver.switch_s,
        }

    def plan(self, batch: Batch) -> Plan:
        rig, dwells = self.rig, batch.dwells
        aim = rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg)
        rows = np.flatnonzero(aim.reachable)
        if self._feedback is None:
            codes, foreseen = rig.encoder.codes(aim.psi[rows]), None
            packed = pack_beams(rig.wiring.to_channels(codes), rig.encoder.bits)
        else:  # `ready` fills these in, a dwell at a time.
            codes = np.zeros((len(rows), *rig.shape), np.uint16)
            foreseen, packed = np.zeros(codes.shape, np.uint32), [b""] * len(rows)
        times_ns = np.rint(batch.time_s[rows] * 1e9).astype(np.int64).tolist()
        ramps = self._ramps(aim.psi[rows], codes)
        beams = [
            Beam(beam, Commit((batch.first + row) & 0xFFFFFFFF, time_ns), ramp)
            for row, time_ns, beam, ramp in zip(rows.tolist(), times_ns, packed, ramps, strict=True)
        ]
        return Plan(self, batch, aim, rows.tolist(), codes, beams, foreseen)

    def _ramps(self, psi: Words, codes: Codes) -> list[tuple[int, int] | None]:
        """The ramp of each beam for which the device would make just these codes from it."""
        rig, encoder = self.rig, self.rig.encoder
        if not (rig.settings.link.ramp and self.driver.wants_ramps) or self._feedback is not None:
            return [None] * len(psi)
        steps = psi if encoder.sense == "delay" else -psi
        made = ramp_codes(steps, *rig.shape, encoder.bits, encoder.feed)
        sent = rig.wiring.to_channels(codes)
        same = (made.reshape(sent.shape) == sent).all(axis=1).tolist()
        return [(x, y) if ok else None for (x, y), ok in zip(steps.tolist(), same, strict=True)]

    def ready(self, plan: Plan, place: int) -> Beam:
        """One of a plan's beams, trimmed by all that the loop has learnt until now."""
        if self._feedback is not None and plan.foreseen is not None:
            psi = plan.aim.psi[[plan.rows[place]]]
            trim = self._feedback.trim(ramp_words(psi, *self.rig.shape)[0])
            plan.codes[place] = self.rig.encoder.codes(psi, trim)[0]
            plan.foreseen[place] = self._feedback.error()
            plan.beams[place] = plan.beams[place]._replace(packed=self._pack(plan.codes[place]))
        return plan.beams[place]

    def play(self, plan: Plan, place: int) -> Reading:
        """Radiate a beam that is `ready`."""
        following = plan.beams[place + 1 : place + 2] if self.stages_ahead else []
        beam = plan.beams[place]
        reading = self._radiate(beam, *following, read=self._reads(beam))
        limits = self.rig.settings.verify
        if limits.average > 1 and reading.delays is not None:
            readings = [reading]
            while len(readings) < limits.average:
                if self._interrupted():
                    return UNSETTLED
                readings.append(self.driver.read_back(afresh=True))
            reading = averaged(readings, limits.phase_noise_deg)
        if self._feedback is not None and reading.delays is not None:
            found = reading.delays.astype(np.uint32).reshape(self.rig.shape)
            found <<= 16
            live = None
            if (levels := reading.amplitudes) is not None:
                live = levels.reshape(found.shape) > DEAD_BELOW * levels.max()
            self._feedback.learn(self.rig.encoder.delays(plan.codes[place]), found, live)
        return reading

    def play_burst(self, plan: Plan, place: int) -> list[Reading]:
        """Radiate one beam or, where none needs a wait, all up to the next to be read back."""
        beam = self.ready(plan, place)
        if self._reads(beam) or self._fresh or self._settle_s or not self.stages_ahead:
            return [self.play(plan, place)]
        rest = plan.beams[place : place + self.driver.burst(beam)]
        burst = list(takewhile(lambda each: not self._reads(each), rest))
        self._time_ns = burst[-1].commit.time_ns
        return [self.driver.set_beams(burst, read=False)] * len(burst)

    def _reads(self, beam: Beam) -> bool:
        every = self.rig.settings.verify.readback_every
        return every > 0 and beam.commit.dwell % every == 0

    def radiate_codes(self, codes: Codes) -> Reading:
        """A beam that is no dwell of a schedule. It leaves the schedule's time where it was."""
        self._extra_beams += 1
        commit = Commit(-self._extra_beams & 0xFFFFFFFF, self._time_ns)
        return self._radiate(Beam(self._pack(codes), commit))

    def park(self) -> None:
        """Set the safe beam, if the rig has one."""
        safe = self.rig.settings.safe
        if not safe.beam_deg:
            return
        try:
            reading = self.radiate_codes(self.rig.codes(*safe.beam_deg))
            if not (self.driver.read_back() if reading is UNSETTLED else reading).holds_codes:
                raise LinkError(f"{self.driver.name} holds other codes.")
        except LinkError as error:
            raise LinkError(f"The safe beam was NOT set: {error}") from None

    def judge(self, plan: Plan, start: int, readings: Sequence[Reading]) -> list[Result]:
        """The results from beam `start` up to the first beam that has no reading yet."""
        stop = start + len(readings)
        bounds = [0, *plan.rows[1:], len(plan.batch.dwells)]
        first, last = bounds[start], bounds[stop] if plan.rows else bounds[-1]
        foreseen = None if plan.foreseen is None else plan.foreseen[start:stop]
        batch, aim = plan.batch.part(first, last), plan.aim[first:last]
        return judge(self.rig, batch, aim, plan.codes[start:stop], readings, foreseen)

    def _radiate(self, beam: Beam, ahead: Beam | None = None, *, read: bool = True) -> Reading:
        """Set a beam, let it settle, and read it back."""
        self._time_ns, self.moved = beam.commit.time_ns, True
        first = beam.commit._replace(fresh=True) if self._fresh else beam.commit
        self._fresh = False
        if self._preset is not None:
            started_s = time.perf_counter()
            self.driver.set_beams([Beam(self._preset, first)], read=False)
            time.sleep(self.driver.switch_s)
            self.approaches += 1
            self.approach_s += time.perf_counter() - started_s
        elif first.fresh:
            beam = beam._replace(commit=first)
        if not self._settle_s:
            return self.driver.set_beams([beam], read=read, ahead=ahead)
        self.driver.set_beams([beam], read=False, ahead=ahead)
        naps = math.ceil(self._settle_s / _LONGEST_NAP_S)
        for _ in range(naps):
            if self._interrupted():
                return UNSETTLED
            time.sleep(self._settle_s / naps)
        return self.driver.read_back() if read else NOTHING

    def _pack(self, codes: Codes) -> bytes:
        return pack_codes(self.rig.wiring.to_channels(codes), self.rig.encoder.bits)
