"""The device's clock, by which the queue's rules judge what came first."""

import time

from controller.tools.conform.probe import MASK, Broken, Late, Probe, Tick
from controller.tools.conform.silences import EARLIEST, LATEST
from firmware_proto.messages import U32, Kind

SLOWEST, FASTEST = 1 / LATEST, 1 / EARLIEST  # the rates that an emulated clock may have
_OLDEST_TICK_S = 600.0  # well inside half a turn of the fastest clock
_LEAD_S = 0.02
_LEAD_TRIPS = 6
_LEAD_BYTES = 120


def ahead(one: int, other: int) -> int:
    """How far one 32-bit count is past another; negative if it is behind."""
    difference = (one - other) & MASK
    return difference - (1 << 32) if difference >> 31 else difference


def tick(probe: Probe) -> Tick:
    asked_s = time.perf_counter()
    (clock_us,) = U32.unpack(probe.ask("CLOCK", Kind.CLOCK, length=U32.size))
    return Tick(asked_s, clock_us, time.perf_counter())


def now_us(probe: Probe) -> int:
    return tick(probe).clock_us


def sharp_tick(probe: Probe) -> Tick:
    """The quickest of a few, since a slow reply leaves the time of its reading in doubt."""
    return min((tick(probe) for _ in range(3)), key=lambda each: each.answered_s - each.asked_s)


def _span(probe: Probe) -> tuple[float, float, float]:
    """Its seconds since the first tick, and the fewest and the most of ours that they took."""
    first = probe.first_tick
    if first is None or time.perf_counter() - first.asked_s > _OLDEST_TICK_S:
        first = probe.first_tick = sharp_tick(probe)
        probe.wait(probe.about.lease_ms / 8000)
    last = sharp_tick(probe)
    passed_s = ahead(last.clock_us, first.clock_us) / 1e6
    return passed_s, last.asked_s - first.answered_s, last.answered_s - first.asked_s


def rates(probe: Probe) -> tuple[float, float]:
    """The least and the most that its rate can have been against ours."""
    passed_s, fewest_s, most_s = _span(probe)
    if fewest_s <= 0:
        raise Late
    return passed_s / most_s, passed_s / fewest_s


def our_seconds(probe: Probe) -> float:
    """How many of them one of its microseconds takes."""
    passed_s, fewest_s, most_s = _span(probe)
    return 1e-6 / min(max(2 * passed_s / (fewest_s + most_s), SLOWEST), FASTEST)


def lead_us(probe: Probe, entry_size: int) -> int:
    """Time enough to queue an entry, and for a few requests more."""
    reading = tick(probe)
    trips_s = _LEAD_TRIPS * (reading.answered_s - reading.asked_s)
    line_s = (_LEAD_BYTES + 2 * entry_size) * probe.transport.byte_s
    return round((_LEAD_S * probe.slack + trips_s + line_s) * 1e6)


def before(probe: Probe, due_us: int) -> None:
    """Makes sure that all that we have done so far came before that time."""
    if ahead(due_us, now_us(probe)) <= 0:
        raise Late


def wait_until(probe: Probe, due_us: int) -> None:
    """Until its clock has reached that time. The session is kept alive."""
    first = last = tick(probe)
    patience_s = 2.0 + LATEST * min(max(ahead(due_us, first.clock_us), 0) / 1e6, 20.0)
    while (left_us := ahead(due_us, last.clock_us)) > 0:
        if last.asked_s - first.asked_s > patience_s:
            raise Broken(f"CLOCK for {patience_s:.0f} s", due_us & MASK, last.clock_us)
        probe.wait(min(left_us / 1e6 + 0.001, probe.about.lease_ms / 8000))
        last = tick(probe)
