"""One array face and its link: from a plan to the blocks that it sends, and one beam in full."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.grid import Grid
from controller.antenna.loss import alive
from controller.antenna.words import Words
from controller.errors import InputError, LinkError, Tripped
from controller.link.link import Block, Halted, Link, TimedQueue
from controller.link.readings import NOTHING, Readings, averaged
from controller.rig.aim import Aim
from controller.rig.plan import Plan, check_carriers, off_design, plan_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.steering.feedback import Feedback

_MOST_ADMITTED = 256
_LONGEST_NAP_S = 0.2  # A wait for a beam to settle notices a stop this soon.


class Trimmed(NamedTuple):
    """A closed loop's codes for one beam, and the errors that they make up for."""

    codes: Codes
    allowed_for: Words
    expected: Words  # the delays that the codes should give


class Face:
    def __init__(self, rig: Rig, link: Link, interrupted: Callable[[], bool]) -> None:
        """A wait for the beam to settle is cut short once `interrupted`."""
        settings = rig.settings
        self.reads_phases = link.capabilities.reads == "phases"
        if settings.steering.closed_loop and not self.reads_phases:
            raise InputError(
                f"{rig.path}: steering.closed_loop needs phases read back, and "
                f"{link.name} gives none."
            )
        self.rig, self.link = rig, link
        self.approaches, self.approach_s = 0, 0.0
        self.moved = False
        self._interrupted = interrupted
        self._settle_s = settings.link.settle_s
        self._readbacks = settings.verify.average if self.reads_phases else 1
        self._time_ns = self._extra_beams = 0
        self._safe = rig.safe_beam()  # With nulls it takes a search, for which `park` cannot wait.
        self._preset: int | None = None  # the code that goes before each beam
        if (side := settings.shifter.approach) != "direct":
            self._preset = rig.encoder.states - 1 if side == "above" else 0
        plain = rig.encoder.plain and rig.wiring.straight and isinstance(rig.aperture, Grid)
        plain = plain and not (settings.steering.closed_loop or settings.steering.nulls)
        self._may_ramp = self._ramps = plain and settings.link.ramp and link.takes_ramps
        self._admitted: set[float] = set()
        self._hops = False  # whether the present run has dwells off the design frequency
        # A readback at a frequency of the rig's own choosing does not follow the dwells'.
        self._follows = settings.verify.frequency_hz is None
        needs = {
            "steering.closed_loop": settings.steering.closed_loop,
            "shifter.approach": self._preset is not None,
            "link.settle_s": self._settle_s,
            "verify.average": self._readbacks > 1,
        }
        # The key, if any, under which the host has work to do between one beam and the next.
        self.tended_by = next((key for key, need in needs.items() if need), None)
        self.start_run()

    def check_carriers(self, hertz: Floats) -> bool:
        """Before dwells at such frequencies, which rise. Gives whether any is off the design's."""
        hertz = hertz[off_design(self.rig, hertz)]
        if len(hertz) and self._feedback is not None and not self._follows:
            raise InputError(f"{self.rig.path}: to hop in closed loop, remove verify.frequency_hz.")
        if not (len(hertz) and self._follows):
            return bool(len(hertz))
        if self.reads_phases and not self.link.tunes:
            why = f"{self.link.name} reads phases only at the design frequency"
            if self._feedback is not None:
                raise InputError(f"{self.rig.path}: {why}, so steering.closed_loop cannot hop.")
            warnings.warn(f"{why}, so dwells at others are unverified.", stacklevel=3)
        self.link.check_band([round(each) for each in hertz[[0, -1]].tolist()])
        return True

    def admit(self, frequency_hz: float) -> None:
        """Before a dwell that no schedule foretold. Each frequency is checked once."""
        if frequency_hz not in self._admitted:
            check_carriers(self.rig, hertz := np.array([frequency_hz]))
            self.check_carriers(hertz)
            self._admitted = {frequency_hz, *islice(self._admitted, _MOST_ADMITTED)}

    def expect(self, hertz: Floats, *, own_codes: bool = True) -> None:
        """The next run has dwells at such frequencies."""
        self._hops, self._ramps = self.check_carriers(hertz), self._may_ramp and own_codes

    def start_run(self) -> None:
        self._fresh = True
        closed = self.rig.settings.steering.closed_loop
        self._feedback = Feedback(self.rig.feed, self.rig.encoder.bits) if closed else None

    @property
    def stages_ahead(self) -> bool:
        """Not if a beam's codes wait on the last readback, or another beam must go before it."""
        return self._feedback is None and self._preset is None

    @property
    def has_memory(self) -> bool:
        """Whether a beam depends on those before it, in the shifters or in the closed loop."""
        return not self.link.capabilities.memoryless or self._feedback is not None

    def timed_queue(self) -> TimedQueue | str:
        """The device's, or else why the host must time each beam."""
        if self.tended_by:
            return f"{self.tended_by} needs it between beams"
        return self.link.timed_queue(self._ramps and not self._hops, self._hops and self._follows)

    def needs_s(self, queue: TimedQueue | None) -> dict[str, float]:
        """The time that each part takes over a dwell."""
        beams = 1 if self._preset is None else 2
        link_s = (beams + self._readbacks - 1) * (queue or self.link).beam_s + self._settle_s
        return {
            "the link": link_s,
            "switching the shifters": beams * self.link.capabilities.switch_s,
        }

    def plan(self, batch: Batch, aim: Aim | None = None) -> Plan:
        return plan_of(self.rig, batch, aim, encode=self._feedback is None)

    def block(self, plan: Plan) -> Block:
        first, every = plan.batch.first, self.rig.settings.verify.readback_every
        times_s, dwells = plan.batch.time_s.tolist(), [first + row for row in plan.rows]
        hops, tunes_hz = plan.hops or self._hops, None
        if hops and self._follows:
            hertz = plan.carriers_hz if plan.hops else np.zeros(len(dwells))
            tunes_hz = (np.rint(hertz) * off_design(self.rig, hertz)).astype(int).tolist()
        return Block(
            self.rig.wiring.to_channels(plan.codes),
            [dwell & 0xFFFFFFFF for dwell in dwells],
            [round(times_s[row] * 1e9) for row in plan.rows],
            [every > 0 and dwell % every == 0 for dwell in dwells],
            plan.wanted.psi if self._ramps and not hops and plan.wanted.nulls is None else None,
            self._fresh,
            tunes_hz,
        )

    def evidence(self, plan: Plan, readings: Readings) -> Readings:
        """Phases that were read at the design frequency say nothing of a dwell at another."""
        if not (plan.hops and self._follows and self.reads_phases) or self.link.tunes:
            return readings
        untuned = off_design(self.rig, plan.carriers_hz)
        return readings._replace(read=np.where(untuned, NOTHING, readings.read), untuned=untuned)

    def sending(self, block: Block) -> Block:
        """Note that some of this block may be radiated from now on."""
        if block.dwells:
            self._fresh, self.moved = False, True
        return block

    def radiated(self, time_ns: int) -> None:
        self._time_ns = time_ns

    def play(self, block: Block, start: int, halted: Halted) -> Iterator[Readings]:
        """Some beams from `start` on, for a face that is not `tended_by` anything."""
        for readings in self.link.play(self.sending(block), start, halted):
            if readings.beams:
                start += readings.beams
                self.radiated(block.times_ns[start - 1])
                yield readings

    def trimmed(self, plan: Plan, place: int) -> Trimmed | None:
        """In closed loop, one of a plan's beams, by all that the loop has learnt until now."""
        if self._feedback is None:
            return None
        encoder = self.rig.at(float(plan.carriers_hz[place]) if plan.hops else None).encoder
        wanted = plan.wanted.rows(slice(place, place + 1))._replace(geometry=encoder.geometry)
        codes = encoder.codes(wanted, self._feedback.trim(wanted.delays[0]))
        return Trimmed(codes, self._feedback.error()[None], encoder.delays(codes)[0])

    def play_one(self, block: Block, place: int, trimmed: Trimmed | None) -> Readings | None:
        """One beam, with all that the host does for it. None if that was cut short."""
        beam, ahead = block.part(place, place + 1), None
        if trimmed is not None:
            beam = beam._replace(codes=self.rig.wiring.to_channels(trimmed.codes))
        if self.stages_ahead and place + 1 < len(block.dwells):
            ahead = block.part(place + 1, place + 2)
        readings = self._radiate(beam, ahead)
        if readings is None or readings.delays is None:
            return readings
        if self._readbacks > 1:
            readbacks = [readings]
            while len(readbacks) < self._readbacks:
                if self._interrupted():
                    return None
                readbacks.append(self.link.read(afresh=True))
            readings = averaged(readbacks, self.rig.settings.verify.phase_noise_deg)
        if self._feedback is not None and trimmed is not None:
            live = None
            if readings.amplitudes is not None:
                levels = self.rig.encoder.against_design(readings.amplitudes[0])
                live = alive(levels, self.rig.aperture.weights)
            self._feedback.learn(trimmed.expected, readings.words()[0], live)
        return readings

    def radiate_codes(self, codes: Codes, tunes_hz: list[int] | None = None) -> Readings | None:
        """A beam that is no dwell of a schedule. It leaves the schedule's time where it was."""
        self._extra_beams += 1
        channels, dwell = self.rig.wiring.to_channels(codes), -self._extra_beams & 0xFFFFFFFF
        beam = Block(channels[None], [dwell], [self._time_ns], [True], tunes_hz=tunes_hz)
        return self._radiate(beam)

    def park(self) -> None:
        """Set the safe beam, if the rig has one."""
        if (safe := self._safe) is None:
            return
        before_s = self.link.applied_s
        try:
            readings = self.radiate_codes(safe)
            holds = (readings or self.link.read()).holds_codes
        except Tripped:
            return
        except Exception as error:  # A user's driver may raise anything.
            done = "NOT set" if self.link.applied_s == before_s else "sent, but NOT confirmed"
            why = error if isinstance(error, LinkError) else repr(error)
            raise LinkError(f"The safe beam was {done}: {why}") from error
        if not holds:
            raise LinkError(f"The safe beam was NOT set: {self.link.name} holds other codes.")

    def _radiate(self, beam: Block, ahead: Block | None = None) -> Readings | None:
        """Set a beam, let it settle, and read it back."""
        if beam.fresh != self._fresh:  # The first of its block may have been dropped.
            beam = beam._replace(fresh=self._fresh)
        self.radiated(self.sending(beam).times_ns[0])
        if self._preset is not None:
            started_s = time.perf_counter()
            preset = beam.codes.copy()
            preset[:, : self.rig.aperture.count] = self._preset
            self.link.set(beam._replace(codes=preset, read=[False], psi=None))
            time.sleep(self.link.capabilities.switch_s)
            self.approaches += 1
            self.approach_s += time.perf_counter() - started_s
            beam = beam._replace(fresh=False)
        if not self._settle_s:
            return self.link.set(beam, ahead)
        unread = self.link.set(beam._replace(read=[False]), ahead)
        naps = math.ceil(self._settle_s / _LONGEST_NAP_S)
        for _ in range(naps):
            if self._interrupted():
                return None
            time.sleep(self._settle_s / naps)
        return self.link.read() if beam.read[0] else unread
