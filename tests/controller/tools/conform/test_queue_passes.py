"""Right devices of every build break no rule of the queue, however slow the line or the host."""

import random

import pytest

from controller.tools.conform.suite import RULES
from firmware_proto import Ability
from tests.controller.tools.conform.bench import Small, SmallQueue, described, named, with_queue
from tests.support.banks import make_bank

TUNING = {"tune", "tune-out-of-band", "tune-kept", "tune-queued"}
TIMING = {rule for rule in RULES if rule.startswith(("clock", "timed"))}
UNO = (
    Ability.CODES | Ability.CHECK | Ability.RAMP | Ability.WATCHDOG | Ability.BLOCKS | Ability.TIMED
)


def uno(*shape, abilities=UNO, **changes):
    return described(make_bank(*shape, max_frame=128), abilities=abilities, window=63, **changes)


def sized(inbox, outbox):
    return with_queue(type("Sized", (SmallQueue,), {"INBOX": inbox, "OUTBOX": outbox}))


def unchecked(findings):
    assert not [finding for finding in findings.rules if finding.result == "broken"]
    return named(findings, "not checked") - TUNING - {"frame-long-run", "read-longest"}


@pytest.mark.parametrize("baud", [9600, 115200])
def test_a_small_board_is_checked_by_every_rule_of_the_queue(check, baud):
    assert not unchecked(check(Small(uno()), byte_s=10 / baud))


@pytest.mark.parametrize("rule", sorted(TIMING - {"clock-rate"} | {"stop-discard", "stop-lease"}))
def test_the_clock_may_wrap_during_a_rule(check, rule):
    findings = check(Small(uno()), only=rule, start_ms=2**32 / 1000 - 12)
    assert rule in named(findings, "passed")


@pytest.mark.parametrize(
    ("absent", "left"),
    [
        (Ability.TIMED, TIMING),
        (Ability.RAMP, {"ramp-staged", "ramp-codes", "queue-ramps"}),
        (Ability.CHECK, {"read-check"}),
    ],
)
def test_an_absent_ability_leaves_only_its_rules_unchecked(check, absent, left):
    assert unchecked(check(Small(uno(abilities=UNO ^ absent)))) == left


def test_blocks_alone_are_judged_by_their_reports(check):
    left = unchecked(check(Small(uno(abilities=Ability.BLOCKS))))
    assert {"queue-codes", "queue-order", "queue-read", "stop-watchdog"} < left
    assert not {"stop-discard", "stop-lease", "inbox-full", "outbox-full"} & left


def test_a_queue_too_small_for_codes_is_tested_with_ramps(check):
    assert unchecked(check(Small(uno(16, 16)))) == {"queue-codes"}


@pytest.mark.parametrize("room", [(0, 0), (150, 0), (6, 100)])
def test_a_queue_too_small_for_any_beam_passes_no_rule_that_needs_one(check, room):
    findings = check(sized(*room)(uno()))
    needy = {rule for rule in RULES if rule.startswith(("block", "queue", "stop", "reports"))}
    assert needy < unchecked(findings)
    assert {"open-fresh", "open-refusals"} < named(findings, "passed")


@pytest.mark.parametrize("room", [(7, 1), (7, 5), (11, 9), (13, 10), (23, 19), (26, 18)])
def test_the_shallowest_queues_break_nothing(check, room):
    assert not {"block-cuts", "outbox-full"} & unchecked(check(sized(*room)(uno())))


@pytest.mark.parametrize(("rate", "result"), [(1.005, "passed"), (0.97, "not checked")])
def test_a_clock_over_one_percent_off_is_no_pass(check, rate, result):
    findings = check(Small(uno()), rate)
    assert "clock-rate" in named(findings, result)


@pytest.mark.parametrize("seed", range(6))
def test_a_loaded_machine_causes_no_false_failure(check, seed):
    draw = random.Random(seed)

    def held_s():
        return draw.uniform(0, 0.08) if draw.random() < 0.05 else 0.0

    rate = draw.choice([0.5, 1.0, 1.5])
    unchecked(check(Small(uno()), rate, byte_s=10 / 115200, host_s=held_s, device_s=held_s))
