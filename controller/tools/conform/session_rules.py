"""Rules of HELLO and GOODBYE."""

from controller.tools.conform.beams import holds, needs_readback, put, stage, two_beams
from controller.tools.conform.probe import MASK, Broken, Probe, same
from firmware_proto.description import MAX_NAME, split_name
from firmware_proto.framing import Frame
from firmware_proto.messages import U32, Kind, Status


def hello_reply(probe: Probe) -> None:
    name, _ = split_name(probe.description)
    if len(name) > MAX_NAME or not name.isascii():
        raise Broken("the name", f"at most {MAX_NAME} bytes of ASCII", name)
    if probe.fault > 1:
        raise Broken("the latched fault", "0 or 1", probe.fault)


def hello_repeat(probe: Probe) -> None:
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    token, description, before = probe.token, probe.description, (probe.committed, probe.staged)
    probe.hello("HELLO with the same nonce", probe.nonce)
    same("the token for the same nonce", token, probe.token)
    same("the description for the same nonce", description, probe.description)
    probe.ask("PING", Kind.PING)
    probe.progress("after a repeated HELLO", *before)


def hello_busy(probe: Probe) -> None:
    for bit in (0, 31):
        request = probe.frame(Kind.HELLO, U32.pack(probe.nonce ^ 1 << bit))
        refusal = probe.refused("HELLO from a second host", request, Status.BUSY)
        same("the token of BUSY", 0, refusal.token)
    probe.ask("a PING after a second host's HELLO", Kind.PING)


def hello_malformed(probe: Probe) -> None:
    for size in (0, 3, 5):
        request = probe.frame(Kind.HELLO, bytes(size))
        refusal = probe.refused(f"a HELLO with a body of {size}", request, Status.MALFORMED)
        same("the token of a refused HELLO", 0, refusal.token)


def hello_fresh(probe: Probe) -> None:
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    old = probe.token
    probe.ask("GOODBYE", Kind.GOODBYE)
    probe.sequence = (probe.sequence - 1000) & MASK
    probe.hello("HELLO after GOODBYE", probe.nonce)
    if probe.token == old:
        raise Broken("a new session's token", "a new one", "the last session's")
    again = Frame(Kind.PING, probe.token, probe.sequence)
    probe.refused("a PING with the HELLO's sequence", again, Status.STALE)
    probe.ask("a PING that follows the HELLO's sequence", Kind.PING)
    probe.progress("in a new session", 0, 0)
    request = probe.frame(Kind.PING)._replace(token=old)
    probe.refused("the last session's token", request, Status.NO_SESSION)


def hello_keeps_beam(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    probe.new_session()
    holds(probe, "of number 0 in a new session", first)


def goodbye(probe: Probe) -> None:
    probe.ask("GOODBYE", Kind.GOODBYE)
    probe.refused("a PING after GOODBYE", probe.frame(Kind.PING), Status.NO_SESSION)
    request = probe.frame(Kind.PING)._replace(token=0)
    probe.refused("token 0 with no session", request, Status.NO_SESSION)
    probe.hello("HELLO after GOODBYE")


RULES = (
    hello_reply,
    hello_repeat,
    hello_busy,
    hello_malformed,
    hello_fresh,
    hello_keeps_beam,
    goodbye,
)
