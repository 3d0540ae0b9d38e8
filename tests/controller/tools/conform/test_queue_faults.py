"""For each rule of the queue, and each point settled with it, a device that breaks that rule."""

import math
import struct

import pytest

from controller.tools.conform import (
    block_rules,
    clock_rules,
    entry_rules,
    open_rules,
    stop_rules,
    tune_rules,
)
from firmware_proto import Ability
from firmware_proto.entries import BLOCK, ROOM, Form, ahead_by
from firmware_proto.messages import U32, Fault, Kind, Status, Step
from hwsim.bank import SimulatedBank
from hwsim.spec import BankSpec, SimSettings
from tests.controller.tools.conform.bench import Small, SmallQueue, described, named, with_queue

FAULTS = []


def breaks(rule, without=0):
    """Lists a broken device or queue, whose bank lacks the abilities `without`."""

    def listed(kind):
        device = with_queue(kind) if issubclass(kind, SmallQueue) else kind
        name = f"{kind.__name__}-{rule}" + f"-without-{without:#x}" * bool(without)
        FAULTS.append(pytest.param(device, rule, without, id=name))
        return kind

    return listed


def bank(without=0):
    sim = SimSettings.model_validate({"shifter": {"model": "ideal"}, "max_frame": 64})
    made = SimulatedBank(
        BankSpec(3, 6, 6, "series", "delay", sim, frequency_hz=5e9, line_wavelengths=1.0)
    )
    return described(made, abilities=made.description.abilities & ~without)


# The settled points


@breaks("tune")
class RefusesTheDesignFrequency(Small):
    def _tune(self, frequency_hz):
        return super()._tune(frequency_hz or 1)


@breaks("tune-out-of-band")
class TakesAnyFrequency(Small):
    def _tune(self, frequency_hz):
        super()._tune(frequency_hz)
        return Status.OK


@breaks("tune-kept")
class RefusalUntunes(Small):
    def _tune(self, frequency_hz):
        super()._tune(0)
        return super()._tune(frequency_hz)


@breaks("tune-queued")
class SwitchesOutOfBand(SmallQueue):
    def _tuned_for(self, entry):
        return True


@breaks("tune-queued")
class KnowsNoFrequencies(Small):
    def _open(self, opening):
        return super()._open(opening._replace(form=opening.form & ~Form.TUNED))


@breaks("commit-keeps-stage")
class UndoesTheStage(Small):
    def _advance(self, request):
        staged, status = self._staged, super()._advance(request)
        if status:
            self._staged = staged
        return status


@breaks("read-longest")
class ReadsOneByteLess(Small):
    def _check(self, request):
        if request.read and request.read.length == self._about.max_frame - 23:
            return Status.MALFORMED
        return super()._check(request)


@breaks("read-no-parts")
class NeedsAPart(Small):
    def _check(self, request):
        if request.read and not request.read.parts:
            return Status.UNSUPPORTED
        return super()._check(request)


@breaks("read-unknown-parts")
class SevenBitsOfParts(Small):
    def _beam(self, body):
        if body[0] == Step.COMMIT | Step.READ:
            body = body[:17] + bytes([body[17] & 0x7F]) + body[18:]
        return super()._beam(body)


@breaks("unsupported", without=Ability.TIMED)
class UnofferedClock(Small):
    def _execute(self, kind, body):
        if kind == Kind.CLOCK and not body:
            return Status.OK, U32.pack(self._clock_us())
        return super()._execute(kind, body)


@breaks("unsupported", without=Ability.BLOCKS | Ability.TIMED)
class UnofferedBlock(Small):
    def _execute(self, kind, body):
        return self._block(body) if kind == Kind.BLOCK else super()._execute(kind, body)


@breaks("malformed")
class TakesALongOpen(Small):
    def _execute(self, kind, body):
        return super()._execute(kind, body[:10] if kind == Kind.OPEN else body)


# OPEN


@breaks("open-fresh")
class OpenKeepsStaged(Small):
    def _open(self, opening):
        staged, reply = self._staged, super()._open(opening)
        self._staged = staged
        return reply


@breaks("open-fresh")
class EndlessRoom(Small):
    def _open(self, opening):
        return super()._open(opening)[0], ROOM.pack(2**32 - 1, 2**32 - 1)


@breaks("open-refusals")
class PartsBeforeForm(Small):
    def _open(self, opening):
        return (Status.UNSUPPORTED, b"") if opening.parts > 0x1F else super()._open(opening)


@breaks("open-refusals")
class RefusedOpenStops(Small):
    def _open(self, opening):
        self._stop_queue()
        return super()._open(opening)


@breaks("open-refusals", without=Ability.TIMED)
class OpensTimedUnoffered(Small):
    def _open(self, opening):
        return super()._open(opening._replace(form=opening.form & ~Form.TIMED))


@breaks("open-faulted")
class OpenClearsTheFault(Small):
    def _open(self, opening):
        self._fault = Fault.NONE
        return super()._open(opening)


@breaks("open-faulted")
class FaultBeforeForm(Small):
    def _open(self, opening):
        return (Status.FAULTED, b"") if self._fault else super()._open(opening)


# BLOCK


@breaks("block-malformed")
class ClipsTheLength(Small):
    def _block(self, body):
        if len(body) >= BLOCK.size:
            body = body[:12] + struct.pack("<H", min(BLOCK.unpack_from(body)[3], 32)) + body[14:]
        return super()._block(body)


@breaks("block-no-queue")
class HalfAnOrigin(Small):
    def _block(self, body):
        return super()._block(body[:2] + U32.pack(self._queue.origin)[2:] + body[4:])


@breaks("block-out-of-order")
class AddsBeforeChecking(Small):
    def _block(self, body):
        self._queue.add(BLOCK.unpack_from(body)[4], body[BLOCK.size :])
        return super()._block(body)


@breaks("block-switches")
class RepliesFirst(Small):
    def _block(self, body):
        self._run_queue = lambda: None
        reply = super()._block(body)
        del self._run_queue
        return reply


@breaks("block-cuts")
class RadiatesAPartEntry(SmallQueue):
    def add(self, offset, data):
        status = super().add(offset, data)
        if 1 < len(self._inbox) < self._entry.size:
            self._bank.apply(bytes(self._inbox[1:]).ljust(self._about.beam_size, b"\0"), None)
        return status


@breaks("block-overlap")
class RewritesOldBytes(SmallQueue):
    def add(self, offset, data):
        if 0 < (known := min(ahead_by(self._received, offset), len(self._inbox))) < len(data):
            self._inbox[-known:] = data[-known - 1 : -1]
        return super().add(offset, data)


@breaks("block-overlap")
@breaks("block-gap")
class IgnoresTheOffset(SmallQueue):
    def add(self, offset, data):
        return super().add(self._received, data)


@breaks("inbox-full")
@breaks("inbox-full", without=Ability.TIMED)
class AllOrNothing(SmallQueue):
    def add(self, offset, data):
        if len(self._inbox) + len(data) > self.INBOX:
            return Status.INCOMPLETE
        return super().add(offset, data)


@breaks("outbox-full")
class SwitchesWithNoRoom(SmallQueue):
    def run(self, *clock):
        switched = super().run(*clock)
        if len(self._inbox) >= self._entry.size:
            self._bank.apply(self._entry.unpack_from(self._inbox)[-1], None)
        return switched


@breaks("reports-kept")
class ReportsOnlyOnce(SmallQueue):
    def answer(self, start, length):
        reply, at = super().answer(start, length), ahead_by(start, self._taken)
        self._outbox[at : at + len(reply) - 9] = bytes(len(reply) - 9)
        return reply


@breaks("counts-wrap")
class ComparesPlainly(SmallQueue):
    def holds(self, taken):
        return self._taken <= taken <= self._taken + len(self._outbox)


# Entries


@breaks("queue-codes")
class ReversesCodes(SmallQueue):
    def _switch(self, entries, clock_us):
        return super()._switch([(*each[:-1], each[-1][::-1]) for each in entries], clock_us)


@breaks("queue-ramps")
class SwapsTheWords(SmallQueue):
    def _switch(self, entries, clock_us):
        swapped = [(*each[:-1], each[-1][4:] + each[-1][:4]) for each in entries]
        return super()._switch(swapped, clock_us)


@breaks("queue-labels")
class KnowsNoLabels(Small):
    def _open(self, opening):
        return super()._open(opening._replace(form=opening.form & ~Form.LABELS))


@breaks("queue-order")
class NewestFirst(SmallQueue):
    def _switch(self, entries, clock_us):
        return super()._switch(entries[::-1], clock_us)


@breaks("queue-marks")
class AnyMarkReads(SmallQueue):
    def _ready(self, now_us):
        return [(Step.READ * bool(marks), *rest) for marks, *rest in super()._ready(now_us)]


@breaks("queue-progress")
class NumbersQueuedBeams(Small):
    def _run_queue(self):
        if self._queue and self._queue.run(self._clock_us(), self._clock_us):
            self._committed += 1


@breaks("queue-read")
class KeepsAnOldReadback(Small):
    def _run_queue(self):
        readback = self._readback
        super()._run_queue()
        self._readback = readback


# Time


@breaks("timed-needs-blocks", without=Ability.BLOCKS)
class TimedAlone(Small):
    pass


@breaks("clock-forward")
class LosesACarry(Small):
    def _clock_us(self):
        return super()._clock_us() ^ 0x1000


@breaks("clock-forward")
class StoppedClock(Small):
    def _clock_us(self):
        return 7


@breaks("clock-rate")
class CountsCycles(Small):
    def _clock_us(self):
        return super()._clock_us() * 16


@breaks("timed-not-early")
class AMillisecondEarly(SmallQueue):
    @property
    def due_us(self):
        return super().due_us and super().due_us - 990

    def _ready(self, now_us):
        return super()._ready(now_us + 1000)


@breaks("timed-waits")
class ShortSighted(SmallQueue):
    def _ready(self, now_us):
        far = self.due_us is not None and ahead_by(self.due_us, now_us) > 1 << 24
        return super()._ready(self.due_us if far else now_us)


@breaks("timed-unprompted")
class WaitsForARequest(Small):
    due_ms = math.inf


@breaks("timed-report")
class CopiesDue(SmallQueue):
    def _switch(self, entries, clock_us):
        return super()._switch(entries[:1], lambda: entries[0][1])


@breaks("timed-drop")
class NeverDrops(Small):
    def _open(self, opening):
        return super()._open(opening._replace(drop_us=2**32 - 1))


@breaks("timed-drop")
class SignedDrop(Small):
    def _open(self, opening):
        return super()._open(opening._replace(drop_us=ahead_by(opening.drop_us, 0)))


@breaks("timed-drop")
class SwitchesWhatItDrops(SmallQueue):
    def _ready(self, now_us):
        if entries := super()._ready(now_us):
            self._bank.apply(entries[0][-1], None)
        return entries


# Stopping


@breaks("queue-keeps-running")
class AnyBeamStops(Small):
    def _beam(self, body):
        self._stop_queue()
        return super()._beam(body)


class Spares(Small):
    """A request that it `spares` leaves the queue running."""

    def _execute(self, kind, body):
        if self.spares(kind, body):
            self._stop_queue = lambda: None
        reply = super()._execute(kind, body)
        vars(self).pop("_stop_queue", None)
        return reply


@breaks("stop-discard")
@breaks("stop-discard", without=Ability.TIMED | Ability.CODES | Ability.CHECK)
class SparesDiscard(Spares):
    def spares(self, kind, body):
        return kind == Kind.DISCARD


@breaks("stop-goodbye")
class SparesGoodbye(Spares):
    def spares(self, kind, body):
        return kind == Kind.GOODBYE


@breaks("stop-stage")
class SparesRamp(Spares):
    def spares(self, kind, body):
        return kind == Kind.BEAM and body[0] == Step.RAMP


@breaks("stop-commit")
class SparesABareCommit(Spares):
    def spares(self, kind, body):
        return kind == Kind.BEAM and not body[0] & (Step.STAGE | Step.RAMP)


@breaks("stop-discard")
@breaks("stop-goodbye")
@breaks("stop-stage")
@breaks("stop-commit")
@breaks("stop-open")
@breaks("stop-watchdog")
@breaks("stop-lease")
class LeavesItsTimerSet(Small):
    """Its replies are all right, and only the readback shows the beam that should not have been."""

    timer = None

    def _run_queue(self):
        super()._run_queue()
        if self.timer and ahead_by(self._clock_us(), self.timer[1]) >= 0:
            self._bank.apply(self.timer[-1], None)
            self.timer = self._readback = None
        if self._queue and self._queue.due_us is not None:
            self.timer = self._queue._entry.unpack_from(self._queue._inbox)


@breaks("stop-open", without=Ability.TIMED)
class OpenKeepsTheInbox(Small):
    def _open(self, opening):
        old, reply = self._queue, super()._open(opening)
        if old:
            self._queue._inbox = old._inbox
        return reply


@breaks("stop-empties-inbox")
class FinishesItsInbox(Small):
    def _stop_queue(self):
        if self._queue:
            self._queue.running = False

    def _run_queue(self):
        if self._queue:
            self._queue.run(self._clock_us(), self._clock_us)


@breaks("stop-watchdog")
@breaks("stop-lease")
class QueuedBeamsRenew(Small):
    def _run_queue(self):
        if self._queue and self._queue.run(self._clock_us(), self._clock_us):
            self._heard_ms, self._readback = self._now_ms, None


@breaks("stop-watchdog", without=Ability.TIMED)
@breaks("stop-lease", without=Ability.TIMED)
class OutlivesItsSession(Small):
    def _end_session(self):
        self._token = 0


@breaks("stop-lease")
class EndsTheLeaseOnlyWhenAsked(Small):
    def receive(self, data, now_ms):
        super().tick(now_ms)
        return super().receive(data, now_ms)

    def tick(self, now_ms):
        self._now_ms = now_ms
        self._run_queue()


@breaks("reports-survive")
@breaks("stop-lease")
class HelloForgets(Small):
    def _hello(self, frame, now_ms):
        if not self._token:
            self._queue = None
        return super()._hello(frame, now_ms)


@pytest.mark.parametrize(("device", "rule", "without"), FAULTS)
def test_a_broken_device_is_caught_by_a_rule_that_a_right_one_passes(check, device, rule, without):
    assert named(check(device(bank(without)), only=rule), "broken") == {rule}
    right = Small(bank(0 if device is TimedAlone else without))
    assert not named(check(right, only=rule), "broken")


def test_every_rule_of_the_queue_has_a_broken_device():
    modules = (tune_rules, open_rules, block_rules, entry_rules, clock_rules, stop_rules)
    rules = {rule.__name__.replace("_", "-") for module in modules for rule in module.RULES}
    assert rules <= {fault.values[1] for fault in FAULTS}


def test_the_bank_of_these_tests_can_pass_every_rule(check):
    assert named(check(Small(bank())), "not checked") == {"frame-long-run"}


def test_a_device_from_before_the_queue_may_take_any_frequency(check):
    findings = check(TakesAnyFrequency(bank(Ability.BLOCKS | Ability.TIMED | Ability.HOPS)))
    assert not named(findings, "broken")
    assert {"tune-out-of-band", "tune-kept"} < named(findings, "not checked")
