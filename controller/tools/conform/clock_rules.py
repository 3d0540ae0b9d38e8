"""Rules of CLOCK and of timed entries. Only the clock's rate is judged by our own clock."""

from controller.tools.conform.clock import (
    FASTEST,
    SLOWEST,
    ahead,
    before,
    lead_us,
    now_us,
    our_seconds,
    rates,
    wait_until,
)
from controller.tools.conform.probe import MASK, Broken, Late, Probe, Unchecked, same
from controller.tools.conform.queues import ProbedQueue, open_queue
from controller.tools.conform.silences import racing
from firmware_proto import Ability
from firmware_proto.entries import NEVER_DROP, Form

_TOLERANCE = 0.01
_SECOND_US = 1_000_000
_FAR_US = 1200 * _SECOND_US


def _between(doing: str, earliest_us: int, time_us: int, latest_us: int) -> None:
    if ahead(time_us, earliest_us) < 0 or ahead(time_us, latest_us) > 0:
        raise Broken(doing, f"{earliest_us & MASK} to {latest_us}", time_us)


def _overdue(queue: ProbedQueue, late_us: int, *, switched: bool = True) -> tuple[int, int]:
    """Sends an entry that is already that late. Gives the clock before, and the report's time."""
    start_us = now_us(queue.probe)
    queue.plan(start_us - late_us, switched=switched)
    doing = f"an entry {late_us} µs late, with drop_us {queue.opening.drop_us}"
    return start_us, queue.drain(doing)[-1]


def timed_needs_blocks(probe: Probe) -> None:
    probe.needs(Ability.TIMED)
    if not probe.about.offers(Ability.BLOCKS):
        raise Broken("the abilities", "BLOCKS with TIMED", "TIMED alone")


def clock_forward(probe: Probe) -> None:
    probe.needs(Ability.TIMED)
    last_us = now_us(probe)
    for _ in range(12):
        probe.wait(0.001)
        first_us, last_us = last_us, now_us(probe)
        if ahead(last_us, first_us) < 0:
            raise Broken("CLOCK", f"{first_us} or later", last_us)
    wait_until(probe, last_us + 1)


def clock_rate(probe: Probe) -> None:
    probe.needs(Ability.TIMED)
    least, most = rates(probe)
    seen = f"{least:.3f} to {most:.3f} times this computer's"
    if most < SLOWEST or least > FASTEST:
        raise Broken("the clock's rate", "a count of microseconds", seen)
    if least < 1 - _TOLERANCE or most > 1 + _TOLERANCE:
        raise Unchecked(f"its rate was {seen}; only an emulator's should be over 1 % off")


def timed_not_early(probe: Probe) -> None:
    queue = open_queue(probe, Form.TIMED)
    _overdue(queue, 0)
    due_us = lead_us(probe, queue.entry_size) + now_us(probe)
    queue.plan(due_us)
    queue.feed("an entry that is not yet due")
    before(probe, due_us)
    same("reports of an entry that is not yet due", 0, queue.reported - 1)
    wait_until(probe, due_us)
    time_us = queue.drain("an entry that has fallen due")[-1]
    _between("the time of a beam that waited", due_us, time_us, now_us(probe))
    queue.holds("after an entry fell due", 1)


def timed_waits(probe: Probe) -> None:
    queue = open_queue(probe, Form.TIMED)
    start_us, _ = _overdue(queue, 0)
    queue.plan(start_us + _FAR_US)
    if queue.inbox >= 2 * queue.entry_size:
        queue.plan(start_us)
    doing = "an entry that is due in 20 minutes, and any behind it"
    queue.feed(doing)
    probe.wait(0.005)
    queue.block(doing)
    same(f"reports of {doing}", 0, queue.reported - 1)
    queue.holds(f"with {doing}", 0)


def timed_unprompted(probe: Probe) -> None:
    queue, most_us = open_queue(probe, Form.TIMED), probe.about.lease_ms * 250
    # A device that was held up looks like one that waits for a request, but not time after time.
    for quiet_us in (40_000, most_us // 2, most_us, most_us, most_us):
        lead, scale = min(lead_us(probe, queue.entry_size), most_us), our_seconds(probe)
        due_us = now_us(probe) + lead
        queue.plan(due_us)
        queue.feed("an entry that is not yet due")
        if (left_us := ahead(due_us, now_us(probe))) <= 0:
            raise Late
        with racing(probe.about.lease_ms):
            probe.wait((min(left_us, lead) + quiet_us) * scale)
            asked_us = ahead(now_us(probe), due_us)
        late_us = ahead(queue.drain("an entry that fell due in a silence")[-1], due_us)
        if asked_us < quiet_us / 4:
            raise Late
        if late_us < min(asked_us, quiet_us) / 2:
            return
    seen = f"one {late_us} µs late, with the next request {asked_us} µs late"
    raise Broken("an entry that fell due in a silence", "a switching at its time", seen)


def timed_report(probe: Probe) -> None:
    queue = open_queue(probe, Form.TIMED)
    for late_us in (_SECOND_US, 1000):
        _between("the time of a late beam", *_overdue(queue, late_us), now_us(probe))


def timed_drop(probe: Probe) -> None:
    queue = open_queue(probe, Form.TIMED, drop_us=_FAR_US // 2)
    _overdue(queue, _FAR_US // 4)
    times_us = _overdue(queue, _FAR_US // 2 + 1, switched=False)
    _between("the time of a dropped beam", *times_us, now_us(probe))
    queue.holds("after a dropped beam", 0)
    _overdue(queue, 0)
    _overdue(open_queue(probe, Form.TIMED, drop_us=0), 1, switched=False)
    for drop_us in (NEVER_DROP, 1 << 31):
        _overdue(open_queue(probe, Form.TIMED, drop_us=drop_us), _FAR_US)
    untimed = open_queue(probe, drop_us=0)
    untimed.plan()
    untimed.drain("an entry with no time, with drop_us 0")


RULES = (
    timed_needs_blocks,
    clock_forward,
    clock_rate,
    timed_not_early,
    timed_waits,
    timed_unprompted,
    timed_report,
    timed_drop,
)
