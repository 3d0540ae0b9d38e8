"""One array face and its link: from a plan to the blocks that it sends, and one beam in full."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats, Singles
from controller.antenna.grid import Grid
from controller.antenna.loss import alive
from controller.antenna.words import Words
from controller.errors import InputError, LinkError, Restarted, Tripped
from controller.link.link import Block, Halted, Link, TimedQueue
from controller.link.readings import Readings, averaged
from controller.rig.aim import Aim
from controller.rig.plan import Plan, plan_of
from controller.rig.rig import Rig
from controller.run.glimpse import Glimpse, Latest
from controller.run.history import History, encoded
from controller.run.switching import Switching
from controller.run.tuner import Tuner
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.steering.feedback import Feedback

_QUICK_BATCH, _SEARCHED_BATCH = 512, 32
_MOST_RESETS = 3
_LONGEST_NAP_S = 0.2  # A wait for a beam to settle notices a stop this soon.


class Trimmed(NamedTuple):
    """One beam's codes, chosen just before it; and the errors that a closed loop allows for."""

    codes: Codes
    allowed_for: Words
    expected: Words  # the delays that the codes should give
    feedback: Feedback | None


class Face:
    def __init__(self, rig: Rig, link: Link, interrupted: Callable[[], bool]) -> None:
        """A wait for the beam to settle is cut short once `interrupted`."""
        self.reads_phases = link.capabilities.reads == "phases"
        if rig.settings.steering.closed_loop and not self.reads_phases:
            raise InputError(
                f"{rig.path}: steering.closed_loop needs phases read back, and "
                f"{link.name} gives none."
            )
        self.link, self.latest = link, Latest()
        self.approaches, self.approach_s = 0, 0.0
        self.moved = False
        self._interrupted = interrupted
        self._time_ns = self._extra_beams = 0
        self.history = History(rig, link) if rig.encoder.ferrite else None
        self.fit(rig)
        self.start_run()

    def fit(self, rig: Rig) -> None:
        """Steer by this rig from now on. It must describe the same bank."""
        self.rig, link, settings = rig, self.link, rig.settings
        if self.history is not None:
            self.history.rig = rig
        self._settle_s = settings.link.settle_s
        self._readbacks = settings.verify.average if self.reads_phases else 1
        self._safe = rig.safe_beam()  # With nulls it takes a search, for which `park` cannot wait.
        self._preset: int | None = None  # the code that goes before each beam
        if (side := settings.shifter.approach) != "direct":
            self._preset = rig.encoder.states - 1 if side == "above" else 0
        plain = rig.encoder.plain and rig.wiring.straight and isinstance(rig.aperture, Grid)
        plain = plain and not (settings.steering.closed_loop or settings.steering.nulls)
        self._may_ramp = self._ramps = plain and settings.link.ramp and link.takes_ramps
        self.tuner = Tuner(rig, link)
        self.switch_s = settings.shifter.switch_s or link.capabilities.switch_s
        shifter = settings.shifter
        self.times_switches = bool(shifter.model or shifter.switch_s or not shifter.reciprocal)
        needs = {
            "steering.closed_loop": settings.steering.closed_loop,
            "shifter.approach": self._preset is not None,
            "link.settle_s": self._settle_s,
            "verify.average": self._readbacks > 1,
        }
        # The key, if any, under which the host has work to do between one beam and the next.
        self.tended_by = next((key for key, need in needs.items() if need), None)
        self._open_the_loop()

    def expect(self, tunings: Floats, *, own_codes: bool = True) -> None:
        """The next run has dwells with such tunings."""
        self.tuner.expect(tunings)
        self._ramps = self._may_ramp and own_codes and not self.tuner.hops

    def start_run(self) -> None:
        self._fresh, reciprocal = True, self.rig.settings.shifter.reciprocal
        self._open_the_loop()
        self._switching = Switching(self.switch_s, reciprocal) if self.times_switches else None
        if self.history is not None:
            self.history.lose(None)

    def _open_the_loop(self) -> None:
        """A closed loop forgets what it has learnt."""
        self._feedback: tuple[Feedback, Feedback] | None = None  # to transmit, and to receive
        if self.rig.settings.steering.closed_loop:
            encoder = self.rig.encoder
            loop = partial(Feedback, self.rig.feed, encoder.bits, wraps_at_0=encoder.wraps_at_0)
            transmits = loop()
            reciprocal = self.rig.settings.shifter.reciprocal
            self._feedback = transmits, transmits if reciprocal else loop()

    @property
    def batch(self) -> int:
        """A ferrite's codes are chosen between the beams, so only a few at a time."""
        if self.history is None:
            return self.rig.batch
        quick = self.rig.encoder.streams and not (self.rig.has_nulls or self.tuner.hops)
        return min(self.rig.batch, _QUICK_BATCH if quick else _SEARCHED_BATCH)

    @property
    def stages_ahead(self) -> bool:
        """Not if a beam's codes wait on the last readback, or another beam must go before it."""
        return self._feedback is None and self._preset is None and self.history is None

    @property
    def has_memory(self) -> bool:
        """Whether a beam depends on those before it, in the shifters or in the closed loop."""
        return not self.link.capabilities.memoryless or self._feedback is not None

    def timed_queue(self) -> TimedQueue | str:
        """The device's, or else why the host must time each beam."""
        if self.tended_by:
            return f"{self.tended_by} needs it between beams"
        return self.link.timed_queue(self._ramps, self.tuner.hops and self.tuner.follows)

    def needs_s(self, queue: TimedQueue | None) -> dict[str, float]:
        """The time that each part takes over a dwell."""
        beams = 1 if self._preset is None else 2
        link_s = (beams + self._readbacks - 1) * (queue or self.link).beam_s + self._settle_s
        return {
            "the link": link_s,
            "switching the shifters": beams * self.switch_s,
        }

    def plan(self, batch: Batch, aim: Aim | None = None) -> Plan:
        return plan_of(self.rig, batch, aim, encode=self._feedback is None and self.history is None)

    def state(self, plan: Plan, place: int) -> Singles | None:
        """That of any ferrites, for that beam to start from, once no other is on its way."""
        if (history := self.history) is None:
            return None
        for _ in range(_MOST_RESETS):
            if history.known:
                return history.ahead()
            if history.lost_in:
                warnings.warn(
                    f"the ferrites' state was lost in {history.lost_in}, so they are reset.",
                    stacklevel=1,
                )
            matrix, row = plan.aim.matrix, plan.rows[place]
            self.radiated(round(plan.batch.time_s[row] * 1e9))
            for codes in history.resets(matrix if matrix.ndim == 2 else matrix[row]):
                self.radiate_codes(codes, read=False)
                time.sleep(self.switch_s)
            history.was_reset()
        raise LinkError(f"{self.link.name} keeps restarting, so the ferrites' state is not known.")

    def steered(self, plan: Plan, start: int, plays: Singles | None) -> Plan:
        """With its codes from that beam on, where they depend on a `state`."""
        return plan if plays is None or plan.foreign else encoded(self.rig, plan, start, plays)

    def witnessed(
        self, plan: Plan, start: int, readings: Readings, trimmed: Trimmed | None = None
    ) -> Readings:
        """Those of a plan's beams from `start` on, with all that follows from the earlier ones."""
        if self._switching is None or not readings.beams:
            return readings
        beams = slice(start, start + readings.beams)
        tunings = None if plan.tunings is None else plan.tunings[beams]
        readings = self._switching.witnessed(plan.batch.time_s[plan.rows[beams]], tunings, readings)
        if self.history is None:
            return readings
        codes = plan.codes[beams] if trimmed is None else trimmed.codes
        return self.history.witnessed(codes, tunings, readings)

    @contextmanager
    def in_doubt(self) -> Iterator[None]:
        """While beams are on their way. If that is cut short, nobody knows which have switched."""
        try:
            yield
        except BaseException:
            if self.history is not None and self.history.known:
                self._lose_state()
            raise

    def _lose_state(self) -> None:
        if self.history is not None:
            self.history.lose("a beam that was cut short")

    def block(self, plan: Plan) -> Block:
        first, every = plan.batch.first, self.rig.settings.verify.readback_every
        times_s, dwells = plan.batch.time_s.tolist(), [first + row for row in plan.rows]
        ramps = self._ramps and plan.tunings is None and plan.wanted.nulls is None
        return Block(
            self.rig.wiring.to_channels(plan.codes),
            [dwell & 0xFFFFFFFF for dwell in dwells],
            [round(times_s[row] * 1e9) for row in plan.rows],
            [every > 0 and dwell % every == 0 for dwell in dwells],
            plan.wanted.psi if ramps else None,
            self._fresh,
            self.tuner.tunes_hz(plan),
        )

    def sending(self, block: Block, *, raw: bool = False) -> Block:
        """Note that some of this block may be radiated from now on."""
        if block.dwells:
            self._fresh, self.moved = False, True
            self.latest.sending(self.rig, raw)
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
        """One of a plan's beams, by all that a closed loop or a ferrite's history tells by now."""
        plays = self.state(plan, place)
        if self._feedback is None and (plays is None or plan.foreign):
            return None
        tuning = None if plan.tunings is None else float(plan.tunings[place])
        encoder = self.rig.at(tuning).encoder
        wanted = plan.wanted.rows(slice(place, place + 1))._replace(geometry=encoder.geometry)
        if self._feedback is None:
            nothing = np.zeros_like(wanted.delays)
            return Trimmed(encoder.codes(wanted, None, plays), nothing, nothing[0], None)
        feedback, before = (
            self._feedback[(tuning or 0) < 0],
            None if plays is None else plays.copy(),
        )
        codes = encoder.codes(wanted, feedback.trim(wanted.delays[0]), plays)
        expected = encoder.delays(codes)
        if before is not None:
            expected += encoder.remembered(codes, before)
        return Trimmed(codes, feedback.error()[None], expected[0], feedback)

    def play_one(self, block: Block, place: int, trimmed: Trimmed | None) -> Readings | None:
        """One beam, with all that the host does for it. None if that was cut short."""
        beam, ahead = block.part(place, place + 1), None
        if trimmed is not None:
            beam = beam._replace(codes=self.rig.wiring.to_channels(trimmed.codes))
        if self.stages_ahead and place + 1 < len(block.dwells):
            ahead = block.part(place + 1, place + 2)
        if (readings := self._radiate(beam, ahead)) is None:
            self._lose_state()
        if readings is None or readings.delays is None:
            return readings
        if (readings := self._averaged(readings)) is None:
            self._lose_state()
            return None
        if trimmed is not None and trimmed.feedback is not None:
            live = None
            if readings.amplitudes is not None:
                levels = self.rig.encoder.against_design(readings.amplitudes[0])
                live = alive(levels, self.rig.aperture.weights)
            trimmed.feedback.learn(trimmed.expected, readings.words()[0], live)
        return readings

    def _averaged(self, first: Readings) -> Readings | None:
        """With as many more readbacks as the rig asks for. None if that was cut short."""
        if self._readbacks == 1 or first.delays is None:
            return first
        readbacks = [first]
        while len(readbacks) < self._readbacks:
            if self._interrupted():
                return None
            readbacks.append(self.link.read(afresh=True))
        return averaged(readbacks, self.rig.settings.verify.phase_noise_deg)

    def holds(self, plan: Plan) -> bool:
        """Whether no other beam has been sent since a plan's only one."""
        return self.block(plan).times_ns[0] == self._time_ns

    def read_again(self, plan: Plan | None) -> Readings | None:
        """The beam that is set, which is that plan's, or else raw codes."""
        self.link.tune(None if plan is None else self.tuner.tunes_hz(plan))
        return self._averaged(self.link.read(afresh=True))

    def play_alone(self, plan: Plan) -> tuple[Trimmed | None, Readings]:
        """A plan's only beam. If a stop cuts its settling short, it is set, but not read."""

        def attempt() -> tuple[Trimmed | None, Readings]:
            with self.in_doubt():
                trimmed = self.trimmed(plan, 0)
                readings = self.play_one(self.block(plan), 0, trimmed) or Readings(1)
            return trimmed, self.witnessed(plan, 0, readings, trimmed)

        try:
            return attempt()
        except Restarted:
            return attempt()

    def radiate_codes(
        self,
        codes: Codes,
        tunes_hz: list[int] | None = None,
        *,
        read: bool = True,
        safe: bool = False,
    ) -> Readings | None:
        """A beam that is no dwell of a schedule. It leaves the schedule's time where it was."""
        self._extra_beams += 1
        channels, dwell = self.rig.wiring.to_channels(codes), -self._extra_beams & 0xFFFFFFFF
        beam = Block(channels[None], [dwell], [self._time_ns], [read], tunes_hz=tunes_hz)
        with self.in_doubt():
            readings = self._radiate(beam, raw=True)
        tuned = self.rig.at(tunes_hz[0]) if tunes_hz else self.rig
        self.latest.raw = Glimpse(tuned, codes, readings or Readings(1), safe=safe)
        if self.history is not None and self.history.known:
            self.history.witnessed(codes[None], None, readings or Readings(1))
        return readings

    def recall(self) -> None:
        """From any thread, before `park`: a link that is failing will then send no other beam."""
        self.link.recall(True, forget=self._safe is not None)

    def park(self) -> None:
        """Set the safe beam, if the rig has one."""
        self.link.recall(False, forget=self._safe is not None)
        if self._safe is None:
            return
        safe = self._safe
        if self.history is not None and self.history.known and not self.rig.has_nulls:
            safe = self.history.safe_beam()
        before_s = self.link.applied_s
        try:
            try:
                readings = self.radiate_codes(safe, safe=True)
            except Restarted:
                readings = self.radiate_codes(self._safe, safe=True)
            holds = (readings or self.link.read()).holds_codes
        except Tripped:
            return
        except Exception as error:  # A user's driver may raise anything.
            done = "NOT set" if self.link.applied_s == before_s else "sent, but NOT confirmed"
            why = error if isinstance(error, LinkError) else repr(error)
            raise LinkError(f"The safe beam was {done}: {why}") from error
        if not holds:
            raise LinkError(f"The safe beam was NOT set: {self.link.name} holds other codes.")

    def _radiate(
        self, beam: Block, ahead: Block | None = None, *, raw: bool = False
    ) -> Readings | None:
        """Set a beam, let it settle, and read it back."""
        if beam.fresh != self._fresh:  # The first of its block may have been dropped.
            beam = beam._replace(fresh=self._fresh)
        self.radiated(self.sending(beam, raw=raw).times_ns[0])
        if self._preset is not None:
            started_s = time.perf_counter()
            preset = beam.codes.copy()
            preset[:, : self.rig.aperture.count] = self._preset
            self.link.set(beam._replace(codes=preset, read=[False], psi=None))
            time.sleep(self.switch_s)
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
