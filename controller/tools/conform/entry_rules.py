"""Rules of what a queue's entries mean: the right beams, in order, with the right reports."""

from controller.tools.conform.beams import commit, holds, needs_readback, put, stage, two_beams
from controller.tools.conform.clock import now_us
from controller.tools.conform.probe import Probe
from controller.tools.conform.queues import ProbedQueue, open_queue, telling_parts, widest_parts
from firmware_proto import Ability
from firmware_proto.entries import Form
from firmware_proto.messages import Step

_MOST_BEAMS, _FEWEST_BEAMS = 64, 4
_ORDER_S = 0.2


def _two_beams(queue: ProbedQueue, doing: str) -> None:
    for number in range(2):
        queue.plan(now_us(queue.probe) if queue.timed else 0)
        queue.drain(doing)
        queue.holds(f"after {doing}", number)


def queue_codes(probe: Probe) -> None:
    needs_readback(probe)
    _two_beams(open_queue(probe, ramps=False), "an entry of codes")


def queue_ramps(probe: Probe) -> None:
    probe.needs(Ability.RAMP)
    needs_readback(probe)
    _two_beams(open_queue(probe, ramps=True), "an entry with a ramp")


def queue_labels(probe: Probe) -> None:
    offers = probe.about.offers
    _two_beams(open_queue(probe, Form.LABELS), "an entry with a label")
    form = Form.LABELS | Form.TIMED * offers(Ability.TIMED)
    _two_beams(open_queue(probe, form, ramps=offers(Ability.RAMP)), "an entry with every field")


def queue_order(probe: Probe) -> None:
    queue = open_queue(probe, parts=telling_parts(probe))
    # If the line allows, there are enough to go right round the buffers of a small device.
    size = min(queue.entry_size + queue.report_size, 1 << 16)
    each_s = size * max(probe.transport.byte_s, 1e-6) + probe.about.switch_us / 1e6
    count = max(_FEWEST_BEAMS, min(_MOST_BEAMS, int(_ORDER_S / each_s)))
    for _ in range(count):
        queue.plan()
    queue.drain(f"{count} entries in a row")
    queue.holds(f"after {count} entries in a row", count - 1)


def queue_marks(probe: Probe) -> None:
    for parts in (widest_parts(probe), [0]):
        queue = open_queue(probe, parts=parts)
        for marks in (Step.FRESH, Step.READ, 0, 0xFF ^ Step.READ, 0xFF, 0):
            queue.plan(marks=marks)
        doing = f"entries with and without READ, for parts {queue.opening.parts:#x}"
        queue.drain(doing)
        queue.holds(f"after {doing}", len(queue.planned) - 1)


def queue_progress(probe: Probe) -> None:
    probe.needs(Ability.BLOCKS)
    first, second = two_beams(probe.about)
    put(probe, first)
    committed, queue = probe.committed, open_queue(probe)
    queue.plan()
    queue.drain("an entry")
    probe.progress("after a queued beam", committed, 0)
    stage(probe, second)
    commit(probe, "a COMMIT after a queued beam")


def queue_read(probe: Probe) -> None:
    needs_readback(probe)
    queue = open_queue(probe, parts=[0])
    put(probe, queue.beam(1))
    queue = queue.again()
    holds(probe, "before a queued beam", queue.beam(1))
    queue.plan(marks=0)
    queue.drain("an entry")
    holds(probe, "after a queued beam", queue.beam(0))


RULES = (
    queue_codes,
    queue_ramps,
    queue_labels,
    queue_order,
    queue_marks,
    queue_progress,
    queue_read,
)
