"""Rules of stopping a queue: no beam of it switches afterward, and its reports are kept."""

from collections.abc import Callable, Iterator

from controller.tools.conform.beams import (
    beam,
    commit,
    following,
    next_dwell,
    piece,
    stage,
)
from controller.tools.conform.clock import ahead, before, lead_us, now_us, our_seconds, wait_until
from controller.tools.conform.probe import MASK, Late, Probe, same
from controller.tools.conform.queues import ProbedQueue, full_outbox, open_queue, sample_words
from controller.tools.conform.silences import racing, short_ms, time_to_end
from firmware_proto import Ability
from firmware_proto.entries import Form
from firmware_proto.messages import U32, U64, BeamRequest, Kind, Read, Stage, Status

# Shares of the lease or of the watchdog's time.
_RENEWING = 0.7  # when a beam switches, which would put off the end if it renewed anything
_STALE = 1.1  # when a beam must no longer switch
_LONGEST_LEAD = 0.5


def _primed(queue: ProbedQueue) -> ProbedQueue:
    """It has switched entry 0, and lacks the last byte of entry 1."""
    queue.plan()
    queue.drain("a first entry")
    queue.plan()
    queue.feed("an entry that is one byte short", short=1)
    return queue


def _interrupted(probe: Probe, stop: Callable[[ProbedQueue], object]) -> Iterator[ProbedQueue]:
    """Queues that met `stop` while entry 1 waited: for its last byte, and then for its time."""
    queue = _primed(open_queue(probe))
    stop(queue)
    yield queue
    if probe.about.offers(Ability.TIMED):
        queue = open_queue(probe, Form.TIMED)
        queue.plan(now_us(probe))
        queue.drain("a first entry")
        due_us = lead_us(probe, queue.entry_size) + now_us(probe)
        queue.plan(due_us)
        queue.feed("an entry that is not yet due")
        stop(queue)
        before(probe, due_us)
        wait_until(probe, due_us)
        yield queue


def _stopped(queue: ProbedQueue, cause: str, switched: int = 1, held: int = 0) -> None:
    """It has reported just `switched` beams, takes no more, and holds the beam of entry `held`."""
    queue.running = False
    queue.block(f"a BLOCK after {cause}")
    queue.block(f"a new byte after {cause}", queue.entries[-1:], only=0)
    same(f"beams reported after {cause}", switched, queue.reported)
    queue.holds(f"after {cause}", held)


def _stops(probe: Probe, cause: str, stop: Callable[[ProbedQueue], object]) -> None:
    for queue in _interrupted(probe, stop):
        _stopped(queue, cause)


def queue_keeps_running(probe: Probe) -> None:
    queue, offers = _primed(open_queue(probe)), probe.about.offers
    number, dwell, nothing = probe.committed, next_dwell(probe), Read(0, 0, 0)
    past = Stage(probe.about.beam_size, b"\0")
    for doing, request, status in (
        ("a BEAM that only reads", BeamRequest(number, read=nothing), Status.OK),
        ("a BEAM with no steps", BeamRequest(following(probe)), Status.OK),
        ("a repeated COMMIT", BeamRequest(number, commit=dwell), Status.OK),
        ("a STAGE past the end", BeamRequest(following(probe), past), Status.MALFORMED),
        (
            "a COMMIT out of order",
            BeamRequest((number + 2) & MASK, commit=dwell),
            Status.OUT_OF_ORDER,
        ),
    ):
        beam(probe, doing, request, status)
        queue.block(f"a BLOCK after {doing}")
    for kind, body, needed in (
        (Kind.PING, b"", 0),
        (Kind.WATCHDOG, U32.pack(0), Ability.WATCHDOG),
        (Kind.TUNE, U64.pack(0), Ability.TUNE),
    ):
        if offers(needed):
            probe.ask(kind.name, kind, body)
            queue.block(f"a BLOCK after {kind.name}")
    probe.hello("HELLO with the same nonce", probe.nonce)
    queue.drain("a BLOCK after a repeated HELLO")


def stop_discard(probe: Probe) -> None:
    _stops(probe, "DISCARD", lambda _: probe.ask("DISCARD", Kind.DISCARD))


def stop_goodbye(probe: Probe) -> None:
    _stops(probe, "GOODBYE", lambda _: probe.new_session())


def stop_stage(probe: Probe) -> None:
    _stops(probe, "STAGE", lambda queue: stage(probe, queue.beam(0)[:1]))
    if probe.about.offers(Ability.RAMP):
        _stops(
            probe, "RAMP", lambda _: beam(probe, "RAMP", BeamRequest(following(probe), ramp=(1, 1)))
        )


def stop_commit(probe: Probe) -> None:
    def whole(queue: ProbedQueue) -> None:
        request = BeamRequest(following(probe), commit=next_dwell(probe))
        if queue.ramps:
            beam(probe, "RAMP and COMMIT", request._replace(ramp=sample_words(0)))
        elif probe.about.beam_size <= piece(probe):
            beam(probe, "STAGE and COMMIT", request._replace(stage=Stage(0, queue.beam(0))))
        else:
            stage(probe, queue.beam(0))
            commit(probe)

    doing = "a COMMIT with nothing staged"
    _stops(probe, doing, lambda _: commit(probe, doing, Status.INCOMPLETE))
    _stops(probe, "COMMIT", whole)


def stop_open(probe: Probe) -> None:
    opened: list[ProbedQueue] = []
    for old in _interrupted(probe, lambda queue: opened.append(queue.again())):
        new = opened.pop()
        body = old.body(old.taken, old.taken, 0, old.received)
        probe.ask("a BLOCK to the queue before the last OPEN", Kind.BLOCK, body, Status.NO_QUEUE)
        new.block("a BLOCK after a new OPEN", length=8)
        old.holds("after a new OPEN", 0)
        # Whatever is left of an old queue would spoil these, of which one reuses its origin.
        for _ in range(2):
            new.plan(now_us(probe) if new.timed else 0)
            new.fetch("an entry after a new OPEN")
            new = new.again(new.opening.origin)


def stop_empties_inbox(probe: Probe) -> None:
    queue = full_outbox(probe)
    count = queue.reported
    probe.ask("DISCARD", Kind.DISCARD)
    queue.taken = queue.made
    _stopped(queue, "DISCARD, once the outbox had room", count, count - 1)


def reports_survive(probe: Probe) -> None:
    queue = open_queue(probe)
    queue.plan()
    queue.fetch("an entry")
    for _ in range(2):
        probe.new_session()
    queue.running, first, queue.reports = False, queue.reports, b""
    queue.fetch("a BLOCK two sessions later")
    same("the report two sessions later", first, queue.reports)
    queue.drain("taking a stopped queue's report")


def _outlast(queue: ProbedQueue, cause: str, stated_ms: int) -> None:
    """Stays silent until the session ends. Entry 0 has then switched, and entry 1 must never."""
    probe, stated_us = queue.probe, stated_ms * 1000
    if queue.timed:
        lead = min(lead_us(probe, 2 * queue.entry_size), round(_LONGEST_LEAD * stated_us))
        scale, start_us = our_seconds(probe), now_us(probe)
        stale_us = start_us + lead + round(_STALE * stated_us)
        queue.plan(start_us + round(_RENEWING * stated_us))
        queue.plan(stale_us)
        queue.feed("entries that are due later")
        before(probe, start_us + lead)
        # Even a refused request could prompt the device to look at the time, so none is sent.
        probe.wait(ahead(stale_us, start_us) * scale + 0.01)
    else:
        _primed(queue)
    time_to_end(probe, f"a silence until {cause}", stated_ms)
    probe.hello(f"HELLO after {cause}")
    if queue.timed:
        wait_until(probe, stale_us)
    queue.running = False
    queue.block(f"a BLOCK after {cause}")
    if not queue.reported:
        raise Late  # A device that was held up is right to switch neither.
    queue.fetch(f"a report from before {cause}", 1)


def _silent_queue(probe: Probe) -> ProbedQueue:
    if probe.about.offers(Ability.TIMED):
        return open_queue(probe, Form.TIMED, depth=2)
    return open_queue(probe)


def stop_watchdog(probe: Probe) -> None:
    probe.needs(Ability.WATCHDOG)
    queue, cause = _silent_queue(probe), "the watchdog's trip"
    timeout_ms = min(short_ms(probe) * probe.slack, probe.about.lease_ms // 2)
    stage(probe, queue.beam(2))  # Staging stops a queue, so the watchdog is armed first.
    with racing(timeout_ms):
        probe.ask(f"WATCHDOG of {timeout_ms} ms", Kind.WATCHDOG, U32.pack(timeout_ms))
        queue = queue.again()
        _outlast(queue, cause, timeout_ms)
    _stopped(queue, cause, held=2)


def stop_lease(probe: Probe) -> None:
    queue, cause = _silent_queue(probe), "the end of the lease"
    with racing(probe.about.lease_ms):
        _outlast(queue, cause, probe.about.lease_ms)
    _stopped(queue, cause)


RULES = (
    queue_keeps_running,
    stop_discard,
    stop_goodbye,
    stop_stage,
    stop_commit,
    stop_open,
    stop_empties_inbox,
    stop_watchdog,
    stop_lease,
    reports_survive,
)
