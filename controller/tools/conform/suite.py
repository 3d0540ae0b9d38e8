"""Runs every rule from a clean state, and leaves the device as it was found."""

import contextlib
from collections.abc import Callable

from controller.errors import LinkError
from controller.link.transports.transport import LinkDown, Transport
from controller.tools.conform import (
    beam_rules,
    block_rules,
    clock_rules,
    entry_rules,
    frame_rules,
    open_rules,
    session_rules,
    stop_rules,
    timing_rules,
    tune_rules,
)
from controller.tools.conform.beams import holds, put, read
from controller.tools.conform.clock import sharp_tick
from controller.tools.conform.findings import Conformance, Finding
from controller.tools.conform.probe import Broken, Late, Probe, Unchecked
from firmware_proto import Ability
from firmware_proto.messages import U32, Kind
from firmware_proto.session import Busy

Rule = Callable[[Probe], None]

# A function's name is its rule's public name, so it can never change.
RULES: dict[str, Rule] = {
    rule.__name__.replace("_", "-"): rule
    for module in (
        session_rules,
        tune_rules,
        frame_rules,
        beam_rules,
        timing_rules,
        open_rules,
        block_rules,
        entry_rules,
        clock_rules,
        stop_rules,
    )
    for rule in module.RULES
}
KEEPS_ANSWERING = "keeps-answering"
PATIENCE_S = 5.0
_SLACKS = (1, 4, 16)  # one for each try of a rule that is Late


def check_device(
    transport: Transport, *, stream: bool, patience_s: float = PATIENCE_S
) -> Conformance:
    """`stream` is False on a link that carries whole frames. Raises LinkError."""
    probe = Probe(transport, stream)
    try:
        transport.open()
        if not probe.handshake(patience_s):
            raise LinkError(
                f"no answer from {transport.name} in {patience_s:g} s. {transport.checklist}"
            )
        return _examine(probe, patience_s)
    except Broken as broken:
        rules = _rest([_broken("hello-reply", broken)], "there is no session")
        return Conformance(transport.name, None, rules, False, [])
    except Busy:
        raise LinkError(f"{transport.name} is in use by another controller. Stop it.") from None
    except LinkDown as error:
        raise LinkError(f"link {transport.name}: {error}.") from None
    finally:
        transport.close()


def _broken(name: str, broken: Broken) -> Finding:
    return Finding(name, "broken", broken.doing, broken.expected, broken.seen)


def _rest(findings: list[Finding], reason: str) -> list[Finding]:
    found = {finding.rule: finding for finding in findings}
    names = (*RULES, KEEPS_ANSWERING)
    return [found.get(name, Finding(name, "not checked", reason)) for name in names]


def _examine(probe: Probe, patience_s: float) -> Conformance:
    notes = ["The device had a fault latched, which the test clears."] if probe.fault else []
    codes, findings, answering = None, [], True
    if probe.about.offers(Ability.CODES):
        with contextlib.suppress(Broken):  # The rules of READ will name the fault.
            codes = read(probe, Ability.CODES)
    if probe.about.offers(Ability.TIMED):
        with contextlib.suppress(Broken):  # The clock's rate is measured across the other rules.
            probe.first_tick = sharp_tick(probe)
    try:
        for name, rule in RULES.items():
            findings.append(_judge(probe, name, rule, patience_s))
        findings.append(Finding(KEEPS_ANSWERING, "passed"))
    except Broken as broken:
        answering = False
        last = findings[-1].rule if findings else "the handshake"
        broken.doing += f" after {last}"
        findings.append(_broken(KEEPS_ANSWERING, broken))
    finally:
        restored = answering and _restore(probe, codes, patience_s)
    if not restored:
        why = "" if probe.about.offers(Ability.CODES) else ", which it cannot read back"
        notes.append(f"The device does not hold its earlier codes{why}. Set a beam before use.")
    rules = _rest(findings, "the device stopped answering")
    return Conformance(probe.transport.name, probe.about, rules, restored, notes)


def _judge(probe: Probe, name: str, rule: Rule, patience_s: float) -> Finding:
    """Raises Broken only if the device gives no session to test in."""
    for slack in _SLACKS:
        probe.slack = slack
        _settle(probe, patience_s)
        try:
            rule(probe)
        except Broken as broken:
            with contextlib.suppress(Broken):  # Its counts may be spoiled for the next rule.
                if probe.in_session():
                    probe.new_session()
            return _broken(name, broken)
        except Unchecked as error:
            reason = str(error)
            if not isinstance(error, Late):
                break
        else:
            return Finding(name, "passed")
    return Finding(name, "not checked", reason)


def _settle(probe: Probe, patience_s: float) -> None:
    """A live session, with nothing staged or queued, no watchdog and no fault."""
    if not probe.in_session():
        # A broken rule may have left a session whose token we lack, so outlast its lease.
        try:
            answered = probe.handshake(max(patience_s, 2 * probe.about.lease_ms / 1000))
        except Busy:
            raise Broken("HELLO", "OK", "BUSY for longer than the lease") from None
        if not answered:
            raise Broken("HELLO", "OK", "no reply")
        probe.ask("PING", Kind.PING)
    # A fault in these requests belongs to their own rules.
    with contextlib.suppress(Broken):
        if probe.about.offers(Ability.WATCHDOG):
            probe.ask("WATCHDOG of 0", Kind.WATCHDOG, U32.pack(0))
    with contextlib.suppress(Broken):
        if probe.staged or probe.queued:
            probe.queued = False
            probe.ask("DISCARD", Kind.DISCARD)


def _restore(probe: Probe, codes: bytes | None, patience_s: float) -> bool:
    restored = False
    with contextlib.suppress(Broken, LinkDown):
        _settle(probe, patience_s)
        if codes is not None:
            put(probe, codes)
            holds(probe, "as they were found", codes)
            restored = True
    with contextlib.suppress(Broken, LinkDown):
        probe.ask("GOODBYE", Kind.GOODBYE)
    return restored
