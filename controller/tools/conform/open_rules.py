"""Rules of OPEN."""

from controller.tools.conform.beams import holds, put, reads_back, stage, two_beams
from controller.tools.conform.probe import Broken, Probe, Unchecked
from controller.tools.conform.queues import open_queue
from controller.tools.conform.silences import SHORT_MS, arm, trip
from firmware_proto import Ability
from firmware_proto.description import PARTS
from firmware_proto.entries import Form, Opening
from firmware_proto.messages import U32, Kind, Status


def _refusals(probe: Probe) -> None:
    offers = probe.about.offers
    unknown = [Form.TUNED.value] * (not offers(Ability.HOPS)) + [0x10, 0x20, 0x40, 0x80]
    wrong = [(bit, 0, Status.MALFORMED) for bit in unknown]
    wrong.append((0x10 | sum(Form), 0x20, Status.MALFORMED))
    absent = [part for part in PARTS if not offers(part)]
    wrong += [(0, part, Status.UNSUPPORTED) for part in (*absent, 0x20, 0x40, 0x80)]
    for form, ability in ((Form.RAMPS, Ability.RAMP), (Form.TIMED, Ability.TIMED)):
        if not offers(ability):
            wrong.append((form, 0, Status.UNSUPPORTED))
    for bits, parts, status in wrong:
        doing, before = (
            f"an OPEN of form {bits:#x} and parts {parts:#x}",
            (probe.committed, probe.staged),
        )
        probe.ask(doing, Kind.OPEN, Opening(bits, parts, 1 << 31).pack(), status)
        probe.progress(f"after {doing}", *before)


def open_fresh(probe: Probe) -> None:
    probe.needs(Ability.BLOCKS)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    committed = probe.committed
    queue = open_queue(probe, depth=0)
    probe.progress("after OPEN", committed, 0)
    for box, size in (("inbox", queue.inbox), ("outbox", queue.outbox)):
        if size >= 1 << 31:
            raise Broken(f"the bytes that the {box} holds", "under 2^31", size)
    queue.block("a BLOCK to a new queue", length=8)
    if reads_back(probe):
        holds(probe, "after OPEN", first)


def open_refusals(probe: Probe) -> None:
    queue = open_queue(probe, depth=0)
    _refusals(probe)
    queue.block("a BLOCK after refused OPENs")
    stage(probe, two_beams(probe.about)[0][:1])
    _refusals(probe)


def open_faulted(probe: Probe) -> None:
    probe.needs(Ability.BLOCKS)
    arm(probe, SHORT_MS)
    trip(probe)
    if not probe.fault:
        raise Unchecked("the watchdog latched no fault")
    probe.ask(
        "an OPEN while a fault is latched", Kind.OPEN, Opening(0, 0, 0).pack(), Status.FAULTED
    )
    _refusals(probe)
    probe.ask("WATCHDOG of 0", Kind.WATCHDOG, U32.pack(0))
    open_queue(probe, depth=0)


RULES = (open_fresh, open_refusals, open_faulted)
