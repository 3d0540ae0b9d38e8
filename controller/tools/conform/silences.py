"""Ways to let the lease end or the watchdog trip, and to see that it has."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from controller.tools.conform.beams import put, stage, two_beams
from controller.tools.conform.probe import Broken, Late, Probe, Unchecked, status_name
from firmware_proto import Ability
from firmware_proto.framing import Frame, encode
from firmware_proto.messages import U32, Kind, Status

EARLIEST, LATEST = 0.5, 3.0  # the share of a stated time that we may measure
_POLL_S = 0.04
SHORT_MS = 100


def time_to_end(probe: Probe, doing: str, stated_ms: int) -> float:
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
        if asked_s > LATEST * stated_s + 0.2:
            raise Broken(doing, f"NO_SESSION after {stated_ms} ms", f"live after {asked_s:.1f} s")
        time.sleep(_POLL_S)


def arm(probe: Probe, timeout_ms: int) -> None:
    """The first beam is radiated, and the second is the safe one."""
    probe.needs(Ability.WATCHDOG)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    probe.ask(f"WATCHDOG of {timeout_ms} ms", Kind.WATCHDOG, U32.pack(timeout_ms))


def trip(probe: Probe) -> None:
    time_to_end(probe, "a silence with the watchdog armed", probe.about.lease_ms)
    probe.hello("HELLO after the watchdog's time")


def short_ms(probe: Probe) -> int:
    """Long enough for a request on this line, and well inside the lease."""
    line_ms = round(400_000 * probe.transport.byte_s)
    return min(probe.about.lease_ms // 2, max(300, line_ms))


@contextmanager
def racing(stated_ms: int) -> Iterator[None]:
    """For steps that must beat the lease or the watchdog. If we were slow, they are Late."""
    started_s = time.perf_counter()
    try:
        yield
    except Broken as broken:
        slow = time.perf_counter() - started_s > EARLIEST * stated_ms / 1000
        if slow and broken.seen == "NO_SESSION":
            raise Late from None
        raise
