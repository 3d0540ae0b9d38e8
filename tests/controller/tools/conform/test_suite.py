"""Good and broken devices, on a clock that passes only when someone waits."""

import random
import re
import zlib

import pytest
from cobs import cobs

from controller.errors import LinkError
from controller.tools.conform.beams import ramp_beam
from controller.tools.conform.suite import KEEPS_ANSWERING, RULES
from firmware_proto import Ability, Description, Device
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import Kind, Status
from tests.controller.tools.conform.bench import TOO_ROOMY, Small, described, named
from tests.support.banks import make_bank
from tests.support.commands import ROOT

FOUND = bytes([1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("readback", ["phases", "codes", "none"])
@pytest.mark.parametrize("feed", ["parallel", "series", "hybrid"])
def test_the_python_device_passes(check, feed, readback):
    findings = check(Device(make_bank(3, 5, 5, feed, readback=readback)))
    assert not named(findings, "broken")
    if readback == "none":
        assert {"ramp-codes", "partial-not-radiated"} <= named(findings, "not checked")
    else:
        assert (
            named(findings, "not checked") <= {r for r in RULES if r.startswith("tune")} | TOO_ROOMY
        )
    assert findings.restored == (readback != "none")


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 8, 16), (16, 16, 6), (40, 40, 7)], ids=lambda shape: str(shape)
)
@pytest.mark.parametrize("max_frame", [64, 600])
def test_banks_and_frames_of_any_size_pass(check, shape, max_frame):
    findings = check(Device(make_bank(*shape, max_frame=max_frame)))
    assert not named(findings, "broken")
    assert ("frame-long-run" in named(findings, "not checked")) == (max_frame == 64)


@pytest.mark.parametrize(
    ("abilities", "tried"), [(0, "beam-unsupported"), (Ability.CHECK | Ability.TUNE, "tune")]
)
def test_absent_abilities_are_never_a_pass(check, abilities, tried):
    findings = check(Device(described(make_bank(), abilities=abilities)))
    assert not named(findings, "broken")
    assert tried in named(findings, "passed")
    absent = ("watchdog", "ramp", "open", "block", "queue", "clock", "timed", "stop", "reports")
    assert {r for r in RULES if r.startswith(absent)} < named(findings, "not checked")


@pytest.mark.parametrize("rate", [0.4, 0.7, 1.0, 1.6])
def test_a_deaf_board_with_a_banner_and_a_wrong_clock_passes_and_is_restored(check, rate):
    bank = make_bank()
    bank.apply(FOUND, None)
    device = Device(bank)
    assert not named(check(device, rate, deaf_s=2.0), "broken")
    assert bank.read(Ability.CODES) == FOUND
    assert (device._fault, device._watchdog_ms, device._token) == (0, 0, 0)


class IgnoresTokens(Device):
    def _answer(self, frame, now_ms):
        return super()._answer(frame and frame._replace(token=self._token), now_ms)


class TakesDoubles(Device):
    def _answer(self, frame, now_ms):
        if frame and frame.sequence == self._sequence:
            self._sequence -= 1
        return super()._answer(frame, now_ms)


class IgnoresVersion(Device):
    def _answer(self, frame, now_ms):
        return super()._answer(frame and frame._replace(version=1), now_ms)


class IgnoresCrc(Device):
    def __init__(self, bank):
        super().__init__(bank)
        self._deframer._decode = self.decode

    def decode(self, encoded):

        try:
            plain = cobs.decode(encoded)[:-4]
        except cobs.DecodeError:
            return None
        mended = cobs.encode(plain + zlib.crc32(plain).to_bytes(4, "little"))
        return Deframer().feed(mended + b"\0")[0]


class LosesSplitFrames(Device):
    def receive(self, data, now_ms):
        self._deframer.reset()
        return super().receive(data, now_ms)


class SmallBuffer(Device):
    def receive(self, data, now_ms):
        return super().receive(data[:128], now_ms)


class NeverBusy(Device):
    def _hello(self, frame, now_ms):
        if frame.body != self._nonce.to_bytes(4, "little"):
            self._token = 0
        return super()._hello(frame, now_ms)


class EndlessLease(Device):
    def tick(self, now_ms):
        heard_ms = self._heard_ms
        if not self._watchdog_ms:
            self._heard_ms = now_ms
        super().tick(now_ms)
        self._heard_ms = heard_ms


class PingRenewsNothing(Device):
    def _answer(self, frame, now_ms):
        heard_ms, reply = self._heard_ms, super()._answer(frame, now_ms)
        if frame and frame.kind == Kind.PING:
            self._heard_ms = heard_ms
        return reply


class WatchdogEndsWithLease(Device):
    def tick(self, now_ms):
        if now_ms - self._heard_ms > self._about.lease_ms < self._watchdog_ms:
            self._watchdog_ms = 0
        super().tick(now_ms)


class NoSafeBeam(Device):
    def _arm(self, timeout_ms):
        status = super()._arm(timeout_ms)
        self._safe_beam = self._bank.read(Ability.CODES)
        return status


class RadiatesWhenStaged(Device):
    def _advance(self, request):
        status = super()._advance(request)
        if len(self._staged) == self._about.beam_size:
            self._bank.apply(self._staged, None)
        return status


class RadiatesPartial(Device):
    def _advance(self, request):
        status = super()._advance(request)
        if status and request.commit:
            self._bank.apply(self._staged.ljust(self._about.beam_size, b"\0"), None)
        return status


class RadiatesRepeat(Device):
    def _check(self, request):
        if request.commit and request.number == self._committed and self._staged:
            self._bank.apply(self._staged, None)
        return super()._check(request)


class NumbersInOneByte(Device):
    def _check(self, request):
        return super()._check(request._replace(number=request.number & 0xFF))


class RampTruncates(Device):
    def _advance(self, request):
        if request.ramp:
            spare = 32 - self._about.bits
            request = request._replace(ramp=tuple(w >> spare << spare for w in request.ramp))
        return super()._advance(request)


class WrongCheck(Device):
    def _read(self, read):
        return super()._read(read)[:: -1 if read.parts == Ability.CHECK else 1]


class IgnoresDiscard(Device):
    def _execute(self, kind, body):
        return super()._execute(Kind.PING if kind == Kind.DISCARD else kind, body)


class IgnoresGoodbye(Device):
    def _execute(self, kind, body):
        return super()._execute(Kind.PING if kind == Kind.GOODBYE else kind, body)


class Crashes(Device):
    def _answer(self, frame, now_ms):
        return b"" if self.refusals[Status.DAMAGED] else super()._answer(frame, now_ms)


@pytest.mark.parametrize(
    ("device", "rule", "alone"),
    [
        (IgnoresTokens, "token", False),
        (TakesDoubles, "sequence-stale", False),
        (IgnoresVersion, "version", True),
        (IgnoresCrc, "frame-crc", True),
        (LosesSplitFrames, "frame-split", True),
        (SmallBuffer, "window", False),
        (NeverBusy, "hello-busy", True),
        (EndlessLease, "lease-expiry", False),
        (PingRenewsNothing, "lease-renewal", False),
        (WatchdogEndsWithLease, "watchdog-after-lease", True),
        (NoSafeBeam, "watchdog-safe-beam", False),
        (RadiatesWhenStaged, "stage-not-radiated", False),
        (RadiatesPartial, "partial-not-radiated", False),
        (RadiatesRepeat, "repeat-not-radiated", True),
        (NumbersInOneByte, "out-of-order", True),
        (RampTruncates, "ramp-codes", True),
        (WrongCheck, "read-check", True),
        (IgnoresDiscard, "discard", False),
        (IgnoresGoodbye, "goodbye", False),
        (Crashes, "keeps-answering", False),
    ],
)
def test_a_broken_device_is_caught_by_its_rule(check, device, rule, alone):
    broken = named(check(device(make_bank(2, 4))), "broken")
    assert broken == {rule} if alone else rule in broken


@pytest.mark.parametrize("seed", range(30))
def test_nonsense_in_good_frames_ends_in_findings(check, seed):
    draw = random.Random(seed)

    def spoil(frame):
        if draw.random() < 0.05:
            body = bytearray(frame.body)
            body[draw.randrange(len(body))] = draw.randrange(256)
            frame = frame._replace(body=bytes(body[: draw.choice([0, 1, 5, 999, 999])]))
        return encode(frame) * draw.choices([0, 1, 2], [1, 100, 1])[0]

    device = Small(make_bank(max_frame=64))
    findings = check(device, spoil=lambda data: b"".join(map(spoil, Deframer().feed(data))))
    assert named(findings, "broken")
    assert [finding.rule for finding in findings.rules] == [*RULES, KEEPS_ANSWERING]


def test_an_impossible_description_breaks_hello_and_passes_nothing(check):
    findings = check(Device(described(make_bank(), lease_ms=5)))
    assert named(findings, "broken") == {"hello-reply"}
    assert not named(findings, "passed")
    assert "lease_ms is 5" in findings.rules[0].seen


@pytest.mark.parametrize("noise", [b"", b"ready\r\n\0"])
def test_no_answer_is_a_link_error(check, noise):
    with pytest.raises(LinkError, match="no answer from wire in 5 s"):
        check(Device(make_bank()), spoil=lambda replies: noise)


def test_a_device_in_use_is_left_alone(check):
    device = Device(described(make_bank(), lease_ms=10_000))
    device.receive(encode(Frame(Kind.HELLO, 0, 1, b"ours")), 0)
    with pytest.raises(LinkError, match="in use"):
        check(device)


def test_the_plain_ramp_gives_the_protocols_example():
    assert ramp_beam(Description(1, 8, 6), 0, 1 << 29).hex() == "000261200ae3"


def test_the_manual_lists_every_rule():
    listed = re.findall(
        r"^\| `([a-z-]+)` \|",
        (ROOT / "docs/protocol.md").read_text().split("### Rules", 1)[1],
        re.M,
    )
    assert listed == [*RULES, KEEPS_ANSWERING]
