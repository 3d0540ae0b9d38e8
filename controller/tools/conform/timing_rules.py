"""Rules of the lease and the watchdog. An emulated board's clock may be well off ours."""

import time

from controller.tools.conform.beams import commit, holds, needs_readback, put, stage, two_beams
from controller.tools.conform.probe import Broken, Probe, Unchecked, same, status_name
from firmware_proto import Ability
from firmware_proto.framing import Frame, encode
from firmware_proto.messages import U32, Kind, Status

_EARLIEST, _LATEST = 0.5, 3.0  # the share of a stated time that we may measure
_POLL_S = 0.04
_SHORT_MS = 100


class Late(Unchecked):
    """We were held up, so the device may have been right to time out."""


def _time_to_end(probe: Probe, doing: str, stated_ms: int) -> float:
    """Watches with stale PINGs, which renew nothing. Gives the time as a share of that stated."""
    started_s, stated_s = time.perf_counter(), stated_ms / 1000
    request = Frame(Kind.PING, probe.token, probe.sequence)
    while True:
        asked_s = time.perf_counter() - started_s
        probe.send(encode(request))
        status = status_name(probe.reply(doing, request, Status.STALE).body)
        if status == "NO_SESSION":
            return (time.perf_counter() - started_s) / stated_s
        if status != "STALE":
            raise Unchecked(f"it is timed with stale PINGs, and one was answered {status}")
        if asked_s > _LATEST * stated_s + 0.2:
            raise Broken(doing, f"NO_SESSION after {stated_ms} ms", f"live after {asked_s:.1f} s")
        time.sleep(_POLL_S)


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
                raise Late("this computer or the link was too slow to keep time") from None
            raise


def _wait_out(probe: Probe, stated_ms: int, margin: float) -> None:
    time.sleep(stated_ms / 1000 * max(probe.pace, 1.0) * margin + 0.05)


def _arm(probe: Probe, timeout_ms: int) -> None:
    """The first beam is radiated, and the second is the safe one."""
    probe.needs(Ability.WATCHDOG)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    probe.ask(f"WATCHDOG of {timeout_ms} ms", Kind.WATCHDOG, U32.pack(timeout_ms))


def _trip(probe: Probe) -> None:
    _time_to_end(probe, "a silence with the watchdog armed", probe.about.lease_ms)
    probe.hello("HELLO after the watchdog's time")


def _short_ms(probe: Probe) -> int:
    """Long enough for a request on this line, and well inside the lease."""
    line_ms = round(400_000 * probe.transport.byte_s)
    return min(probe.about.lease_ms // 2, max(300, line_ms))


def lease_expiry(probe: Probe) -> None:
    lease_ms = probe.about.lease_ms
    probe.ask("PING", Kind.PING)
    share = _time_to_end(probe, "a session with only refused requests", lease_ms)
    if share < _EARLIEST:
        raise Broken("the lease", f"{lease_ms} ms", f"{share * lease_ms:.0f} ms")
    probe.pace = min(share, _LATEST)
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
    timeout_ms = _short_ms(probe)
    _arm(probe, timeout_ms)
    share = _time_to_end(probe, "a silence with the watchdog armed", timeout_ms)
    if share < _EARLIEST * min(probe.pace, 1.0):
        raise Broken("the watchdog's time", f"{timeout_ms} ms", f"{share * timeout_ms:.0f} ms")
    probe.hello("HELLO after the watchdog's time")
    same("the fault after the watchdog's time", 1, probe.fault)


def watchdog_fault(probe: Probe) -> None:
    _arm(probe, _SHORT_MS)
    _trip(probe)
    probe.new_session()
    same("the fault two sessions after a trip", 1, probe.fault)
    stage(probe, two_beams(probe.about)[0])
    commit(probe, "a COMMIT while a fault is latched", Status.FAULTED)
    probe.ask("WATCHDOG of 0", Kind.WATCHDOG, U32.pack(0))
    commit(probe, "a COMMIT after WATCHDOG cleared the fault")


def watchdog_safe_beam(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    _arm(probe, _short_ms(probe))
    stage(probe, first[:1])  # The safe beam is a copy, which later staging must not touch.
    _trip(probe)
    holds(probe, "after the watchdog's time", second)


def watchdog_renewal(probe: Probe) -> None:
    _arm(probe, _short_ms(probe))
    _keep_alive(probe, "PINGs for longer than the watchdog's time", _short_ms(probe))


def watchdog_disarm(probe: Probe) -> None:
    timeout_ms = _short_ms(probe)
    for kind, body in ((Kind.WATCHDOG, U32.pack(0)), (Kind.GOODBYE, b"")):
        _arm(probe, timeout_ms)
        probe.ask(f"{kind.name} to disarm", kind, body)
        _wait_out(probe, timeout_ms, 1.2)
        probe.hello("HELLO", probe.nonce)
        same(f"the fault after {kind.name} disarmed the watchdog", 0, probe.fault)
        probe.ask("PING", Kind.PING)


def watchdog_after_lease(probe: Probe) -> None:
    timeout_ms = probe.about.lease_ms + 100
    # A HELLO disarms it, so there is one look for each wait. A slow clock gets a second wait.
    for margin in (1.15, 2.0):
        _arm(probe, timeout_ms)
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
