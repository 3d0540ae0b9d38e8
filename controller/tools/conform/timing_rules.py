"""Rules of the lease and the watchdog. An emulated board's clock may be well off ours."""

import time

from controller.tools.conform.beams import commit, holds, needs_readback, stage, two_beams
from controller.tools.conform.probe import Broken, Late, Probe, same
from controller.tools.conform.silences import (
    EARLIEST,
    LATEST,
    SHORT_MS,
    arm,
    short_ms,
    time_to_end,
    trip,
)
from firmware_proto import Ability
from firmware_proto.messages import U32, Kind, Status


def _keep_alive(probe: Probe, doing: str, stated_ms: int) -> None:
    stated_s = stated_ms / 1000 * probe.pace
    sent_s = started_s = time.perf_counter()
    while sent_s - started_s < 1.25 * stated_s:
        time.sleep(stated_s / 8)
        before_s, sent_s = sent_s, time.perf_counter()
        try:
            probe.ask(doing, Kind.PING)
        except Broken as broken:
            if broken.seen == "NO_SESSION" and time.perf_counter() - before_s > 0.75 * stated_s:
                raise Late from None
            raise


def _wait_out(probe: Probe, stated_ms: int, margin: float) -> None:
    time.sleep(stated_ms / 1000 * max(probe.pace, 1.0) * margin + 0.05)


def lease_expiry(probe: Probe) -> None:
    lease_ms = probe.about.lease_ms
    probe.ask("PING", Kind.PING)
    share = time_to_end(probe, "a session with only refused requests", lease_ms)
    if share < EARLIEST:
        raise Broken("the lease", f"{lease_ms} ms", f"{share * lease_ms:.0f} ms")
    probe.pace = min(share, LATEST)
    probe.hello("HELLO after the lease ended")


def lease_renewal(probe: Probe) -> None:
    _keep_alive(probe, "PINGs for longer than the lease", probe.about.lease_ms)


def watchdog_arm(probe: Probe) -> None:
    probe.needs(Ability.WATCHDOG)
    data, minute = two_beams(probe.about)[0], U32.pack(60_000)
    stage(probe, data[:-1])
    probe.ask("WATCHDOG with a partial beam", Kind.WATCHDOG, minute, Status.INCOMPLETE)
    stage(probe, data)
    committed = probe.committed
    for body in (minute, U32.pack(0)):
        probe.ask("WATCHDOG", Kind.WATCHDOG, body)
        probe.progress("after WATCHDOG", committed, len(data))


def watchdog_trip(probe: Probe) -> None:
    timeout_ms = short_ms(probe)
    arm(probe, timeout_ms)
    share = time_to_end(probe, "a silence with the watchdog armed", timeout_ms)
    if share < EARLIEST * min(probe.pace, 1.0):
        raise Broken("the watchdog's time", f"{timeout_ms} ms", f"{share * timeout_ms:.0f} ms")
    probe.hello("HELLO after the watchdog's time")
    same("the fault after the watchdog's time", 1, probe.fault)


def watchdog_fault(probe: Probe) -> None:
    arm(probe, SHORT_MS)
    trip(probe)
    probe.new_session()
    same("the fault two sessions after a trip", 1, probe.fault)
    stage(probe, two_beams(probe.about)[0])
    commit(probe, "a COMMIT while a fault is latched", Status.FAULTED)
    probe.ask("WATCHDOG of 0", Kind.WATCHDOG, U32.pack(0))
    commit(probe, "a COMMIT after WATCHDOG cleared the fault")


def watchdog_safe_beam(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    arm(probe, short_ms(probe))
    stage(probe, first[:1])  # The safe beam is a copy, which later staging must not touch.
    trip(probe)
    holds(probe, "after the watchdog's time", second)


def watchdog_renewal(probe: Probe) -> None:
    arm(probe, short_ms(probe))
    _keep_alive(probe, "PINGs for longer than the watchdog's time", short_ms(probe))


def watchdog_disarm(probe: Probe) -> None:
    timeout_ms = short_ms(probe)
    for kind, body in ((Kind.WATCHDOG, U32.pack(0)), (Kind.GOODBYE, b"")):
        arm(probe, timeout_ms)
        probe.ask(f"{kind.name} to disarm", kind, body)
        _wait_out(probe, timeout_ms, 1.2)
        probe.hello("HELLO", probe.nonce)
        same(f"the fault after {kind.name} disarmed the watchdog", 0, probe.fault)
        probe.ask("PING", Kind.PING)


def watchdog_after_lease(probe: Probe) -> None:
    timeout_ms = probe.about.lease_ms + 100
    # A HELLO disarms it, so there is one look for each wait. A slow clock gets a second wait.
    for margin in (1.15, 2.0):
        arm(probe, timeout_ms)
        _wait_out(probe, timeout_ms, margin)
        probe.hello("HELLO after the watchdog's time", probe.nonce)
        if probe.fault:
            break
        probe.ask("PING", Kind.PING)
    same("the fault from a watchdog that is longer than the lease", 1, probe.fault)


RULES = (
    lease_expiry,
    lease_renewal,
    watchdog_arm,
    watchdog_trip,
    watchdog_fault,
    watchdog_safe_beam,
    watchdog_renewal,
    watchdog_disarm,
    watchdog_after_lease,
)
