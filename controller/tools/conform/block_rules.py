"""Rules of BLOCK, which carries the two streams: no byte is lost, doubled or out of place."""

from controller.tools.conform.clock import now_us
from controller.tools.conform.probe import Probe, same
from controller.tools.conform.queues import (
    BLOCK_OVERHEAD,
    ProbedQueue,
    full_outbox,
    needs_quick,
    open_queue,
)
from firmware_proto import Ability
from firmware_proto.entries import Form
from firmware_proto.messages import U32, Kind, Status

_MOST_CUTS = 12
_FAR_US = 1_000_000_000


def _one_report(probe: Probe) -> ProbedQueue:
    """A queue that holds one report, and has a second entry yet to be sent."""
    queue = open_queue(probe)
    queue.plan()
    queue.fetch("a first entry")
    queue.plan()
    return queue


def _refused(queue: ProbedQueue, doing: str, body: bytes, status: Status) -> None:
    queue.probe.ask(doing, Kind.BLOCK, body, status)
    held = queue.reports[queue.taken :][:8]
    same(f"the reports after {doing}", held, queue.block(f"after {doing}", length=len(held)))


def _tempting(queue: ProbedQueue, taken: int, start: int, length: int = 0) -> bytes:
    """A body that brings the next byte of entries, which a refusal must not add."""
    return queue.body(taken, start, length, queue.received, queue.entries[queue.received :][:1])


def _elsewhere(queue: ProbedQueue, body: bytes, bit: int = 0) -> bytes:
    return U32.pack(queue.opening.origin ^ 1 << bit) + body[U32.size :]


def block_malformed(probe: Probe) -> None:
    queue = _one_report(probe)
    made, longest = queue.made, probe.about.max_frame - BLOCK_OVERHEAD
    for doing, body in (
        ("a BLOCK of 17 bytes", _tempting(queue, made, made)[:17]),
        ("a BLOCK that reads max_frame - 31 bytes", _tempting(queue, made, made, longest + 1)),
        ("a BLOCK with from behind taken", _tempting(queue, made, made - 1)),
        ("a BLOCK with from behind a wrong taken", _tempting(queue, made + 1, made)),
    ):
        _refused(queue, doing, body, Status.MALFORMED)
        _refused(queue, f"{doing}, to another origin", _elsewhere(queue, body), Status.MALFORMED)
    _refused(queue, "a BLOCK with no body", b"", Status.MALFORMED)
    queue.block("a BLOCK that reads max_frame - 32 bytes", start=made - 1, length=longest)


def block_no_queue(probe: Probe) -> None:
    queue = _one_report(probe)
    for bit, taken in ((0, queue.made), (8, queue.made), (16, queue.made + 1), (31, -1)):
        body = _elsewhere(queue, _tempting(queue, taken, taken), bit)
        _refused(queue, "a BLOCK to another origin", body, Status.NO_QUEUE)


def block_out_of_order(probe: Probe) -> None:
    queue = _one_report(probe)
    queue.taken = 1
    queue.block("a BLOCK that takes one byte")
    for doing, taken in (
        ("behind forgotten", 0),
        ("ahead of made", queue.made + 1),
        ("65,536 ahead of made", queue.made + 0x10000),
    ):
        body = _tempting(queue, taken, taken)
        _refused(queue, f"a BLOCK with taken {doing}", body, Status.OUT_OF_ORDER)


def block_switches(probe: Probe) -> None:
    queue = open_queue(probe)
    count = min(3, queue.inbox // queue.entry_size, queue.outbox // queue.report_size)
    for _ in range(count):
        queue.plan()
    queue.feed("entries that are ready")
    same("reports in the reply to the BLOCK that brought their entries", count, queue.reported)


def block_cuts(probe: Probe) -> None:
    queue = open_queue(probe)
    queue.plan()
    queue.drain("a whole entry")
    for _ in range(4):
        queue.plan()
    size, doing = queue.entry_size, "an entry sent byte by byte"
    for cut in sorted({*range(1, min(size, _MOST_CUTS)), size - 1}):
        queue.feed(doing, short=3 * size + size - cut)
    queue.holds("while an entry is one byte short", 0)
    queue.step = min(queue.step, size + 1)
    queue.drain("entries cut across frames")


def block_overlap(probe: Probe) -> None:
    queue = open_queue(probe)
    queue.plan()
    queue.drain("a first entry")
    end = queue.received
    start = max(0, end - queue.step)
    queue.block("the same entry again", queue.entries[start:end], offset=start)
    queue.block("an old byte again", queue.entries[:1], offset=0)
    queue.plan()
    queue.feed("most of a second entry", short=1)
    # The old bytes are spoiled, to show that they are skipped rather than written again.
    start = max(end - 1, queue.received - queue.step + 1)
    spoiled = bytes(byte ^ 0xFF for byte in queue.entries[start:-1])
    doing = "old bytes followed by a new one"
    queue.block(doing, spoiled + queue.entries[-1:], offset=start)
    queue.drain(doing)
    queue.holds(f"after {doing}", 1)


def block_gap(probe: Probe) -> None:
    queue = _one_report(probe)
    queue.taken, data = queue.made, queue.entries[queue.received :][: queue.step]
    for gap in (1, 0x10000):
        queue.block(f"a gap of {gap} bytes", data, offset=queue.received + gap, only=0)
    body = _tempting(queue, 0, 0)
    _refused(queue, "taken behind that of a BLOCK with a gap", body, Status.OUT_OF_ORDER)
    queue.block("a gap with no bytes after it", offset=queue.received + 1)
    queue.drain("an entry after a refused gap")


def inbox_full(probe: Probe) -> None:
    timed = probe.about.offers(Ability.TIMED)
    queue = open_queue(probe, Form.TIMED) if timed else full_outbox(probe)
    needs_quick(probe, "inbox", queue.inbox, 0)
    due_us, end = now_us(probe) + _FAR_US if timed else 0, queue.received + queue.room
    while len(queue.entries) < end + 2:
        queue.plan(due_us)
    queue.feed("filling the inbox", short=len(queue.entries) - end + 1)
    left = end - queue.received
    queue.block(
        "more bytes than the inbox has room for", queue.entries[queue.received : end + 2], only=left
    )
    queue.block("a byte for a full inbox", queue.entries[end : end + 1], only=0)
    queue.block("an old byte for a full inbox", queue.entries[end - 1 : end], offset=end - 1)


def outbox_full(probe: Probe) -> None:
    queue = full_outbox(probe)
    count = len(queue.planned)
    queue.holds("while the outbox is full", count - 2)
    queue.taken = queue.planned[-1].end - queue.outbox - 1
    queue.block("taking one byte too few for the next report")
    queue.taken += 1
    queue.fetch("taking just enough for the next report")
    queue.holds("once the outbox had room", count - 1)


def reports_kept(probe: Probe) -> None:
    queue = open_queue(probe)
    for _ in range(min(2, queue.outbox // queue.report_size)):
        queue.plan()
    queue.fetch("entries")
    made = queue.made
    for taken, start, length in (
        (0, made - 1, 9),
        (0, 0, 9),
        (0, 1, 2),
        (1, 1, 9),
        (1, made + 1, 9),
    ):
        queue.taken, doing = taken, f"{length} bytes of reports from {start}, read again"
        same(
            doing,
            queue.reports[start : start + length],
            queue.block(doing, start=start, length=length),
        )


def counts_wrap(probe: Probe) -> None:
    queue = open_queue(probe)
    for origin in ((1 << 32) - 3, (1 << 31) - 3):
        queue, doing = queue.again(origin), f"a queue with origin {origin:#x}"
        for _ in range(4):
            queue.plan()
        queue.feed(doing, short=len(queue.entries) - 1)
        queue.block(f"{doing}, a gap", queue.entries[4:5], offset=4, only=0)
        queue.block(f"{doing}, from ahead of made", start=4, length=1)
        queue.drain(doing)
        queue.block(f"{doing}, an old byte", queue.entries[:1], offset=0)
        _refused(queue, f"{doing}, an old taken", _tempting(queue, 0, 4), Status.OUT_OF_ORDER)


RULES = (
    block_malformed,
    block_no_queue,
    block_out_of_order,
    block_switches,
    block_cuts,
    block_overlap,
    block_gap,
    inbox_full,
    outbox_full,
    reports_kept,
    counts_wrap,
)
