"""Rules of framing, and of what a device does with a frame before it executes it."""

import time
import zlib

from cobs import cobs

from controller.tools.conform.beams import commit, following, next_dwell, stage, two_beams
from controller.tools.conform.probe import MASK, Probe, Unchecked
from firmware_proto import Ability
from firmware_proto.framing import OVERHEAD, Frame, encode
from firmware_proto.messages import DAMAGE_NOTICE, REPLY, U32, BeamRequest, Kind, Status

_LONGEST_SEND_S = 10.0
_LARGEST_BURST = 1024  # bytes; the replies to more could overflow our own port
_OPTIONAL = (  # each kind, the ability that it needs, and a right length of its body
    (Kind.WATCHDOG, Ability.WATCHDOG, 4),
    (Kind.TUNE, Ability.TUNE, 8),
    (Kind.OPEN, Ability.BLOCKS, 10),
    (Kind.BLOCK, Ability.BLOCKS, 18),
    (Kind.CLOCK, Ability.TIMED, 0),
)


def _wire(plain: bytes) -> bytes:
    return b"\0%b\0" % cobs.encode(plain)


def _stranger(probe: Probe, body: bytes) -> Frame:
    """NO_SESSION in reply shows that this was decoded and its CRC found good, whatever its body."""
    return probe.frame(Kind.PING, body)._replace(token=probe.token ^ 1)


def _of_size(probe: Probe, size: int) -> Frame:
    if size * probe.transport.byte_s > _LONGEST_SEND_S:
        raise Unchecked(f"a frame of {size} bytes takes over {_LONGEST_SEND_S:.0f} s on this line")
    return _stranger(probe, bytes(at % 251 for at in range(size - OVERHEAD)))


def frame_split(probe: Probe) -> None:
    if not probe.stream:
        raise Unchecked("ZeroMQ carries whole frames")
    request = probe.frame(Kind.PING)
    for byte in encode(request):
        probe.send(bytes([byte]))
        time.sleep(0.003)
    probe.accepted("a PING sent byte by byte", request)


def frame_empty(probe: Probe) -> None:
    request = probe.frame(Kind.PING)
    probe.send(bytes(5) + encode(request))
    probe.accepted("a PING after five zeros", request)


def frame_noise(probe: Probe) -> None:
    header = cobs.decode(encode(probe.frame(Kind.PING))[1:-1])[:9]
    for doing, wire in (
        ("a line of text", b"\0AT+RESET\r\n\0"),
        ("COBS that is cut short", encode(probe.frame(Kind.PING))[:-2] + b"\0"),
        ("a frame of no bytes", b"\0\1\0"),
        ("a frame of 13 bytes with a good CRC", _wire(header + U32.pack(zlib.crc32(header)))),
    ):
        probe.damaged(doing, wire)
        probe.ask(f"a PING after {doing}", Kind.PING)


def frame_crc(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    before = probe.committed, probe.staged
    body = BeamRequest(following(probe), commit=next_dwell(probe)).pack()
    for at in (-1, -2, -3, -4, -5):
        plain = bytearray(cobs.decode(encode(probe.frame(Kind.BEAM, body))[1:-1]))
        plain[at] ^= 0x10
        probe.damaged("a COMMIT with one bit flipped", _wire(bytes(plain)))
    probe.ask("a PING after a bad CRC", Kind.PING)
    probe.progress("after a COMMIT with a bad CRC", *before)


def frame_largest(probe: Probe) -> None:
    request = _of_size(probe, probe.about.max_frame)
    probe.refused("a frame of max_frame bytes with a wrong token", request, Status.NO_SESSION)


def frame_oversize(probe: Probe) -> None:
    largest = probe.about.max_frame
    for extra in (1, 300) if largest <= 4096 else (1,):
        doing = f"a frame of max_frame + {extra} bytes"
        probe.damaged(doing, encode(_of_size(probe, largest + extra)))
        probe.refused(f"a wrong token after {doing}", _stranger(probe, b""), Status.NO_SESSION)


def frame_long_run(probe: Probe) -> None:
    runs = [run for run in (253, 254, 255, 508) if run + 2 + OVERHEAD <= probe.about.max_frame]
    if 254 not in runs:
        raise Unchecked(f"max_frame {probe.about.max_frame} is too small for a run of 254 bytes")
    for run in runs:
        request = _stranger(probe, b"\0%b\0" % (b"\xa5" * run))
        probe.refused(f"a run of {run} bytes with a wrong token", request, Status.NO_SESSION)


def frame_echo(probe: Probe) -> None:
    for echo in (probe.frame(Kind.PING | REPLY), Frame(DAMAGE_NOTICE, 0, 0, b"\1")):
        probe.send(encode(echo))
        time.sleep(0.02)
        probe.ask(f"a PING after a frame of kind {echo.kind:#x}, which needs no reply", Kind.PING)


def version(probe: Probe) -> None:
    for number, kind, body in ((2, Kind.HELLO, bytes(4)), (2, Kind.PING, b""), (0, Kind.PING, b"")):
        request = probe.frame(kind, body)._replace(version=number)
        probe.refused(f"a {kind.name} of version {number}", request, Status.BAD_VERSION)


def token(probe: Probe) -> None:
    for wrong in (0, *(probe.token ^ 1 << bit for bit in (0, 8, 16, 31))):
        request = probe.frame(Kind.GOODBYE)._replace(token=wrong)
        probe.refused("a GOODBYE with a wrong token", request, Status.NO_SESSION)
    probe.ask("a PING after a stranger's GOODBYE", Kind.PING)


def sequence_stale(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    last = probe.sequence
    for back in (0, 2, 1, 1 << 31):
        request = Frame(Kind.DISCARD, probe.token, (last - back) & MASK)
        probe.refused(f"a sequence {back} behind the last", request, Status.STALE)
    commit(probe, "COMMIT after a stale DISCARD")


def sequence_wrap(probe: Probe) -> None:
    for _ in range(3):  # Three such steps always pass 2³².
        probe.sequence += (1 << 31) - 2
        probe.ask("a sequence 2^31 - 1 ahead", Kind.PING)


def window(probe: Probe) -> None:
    room = min(probe.about.window, _LARGEST_BURST)
    count = room // len(encode(Frame(Kind.PING, 0, 0)))
    if count < 2:
        raise Unchecked(f"a window of {room} bytes holds only one request")
    requests = [probe.frame(Kind.PING) for _ in range(count)]
    probe.send(b"".join(map(encode, requests)))
    for place, request in enumerate(requests, 1):
        probe.accepted(f"PING {place} of {count} sent together", request)


def unsupported(probe: Probe) -> None:
    for unknown in (0, 8, 0x7E):
        probe.ask(f"a request of kind {unknown}", unknown, b"\0", Status.UNSUPPORTED)
    for kind, ability, size in _OPTIONAL:
        if not probe.about.offers(ability):
            for body in (bytes(size), b"\0"):
                probe.ask(f"{kind.name}, which is not offered", kind, body, Status.UNSUPPORTED)


def malformed(probe: Probe) -> None:
    wrong = [(Kind.PING, 1), (Kind.DISCARD, 1), (Kind.GOODBYE, 1)]
    if probe.about.offers(Ability.WATCHDOG):
        wrong += [(Kind.WATCHDOG, 3), (Kind.WATCHDOG, 5)]
    if probe.about.offers(Ability.TUNE):
        wrong += [(Kind.TUNE, 7), (Kind.TUNE, 9)]
    if probe.about.offers(Ability.BLOCKS):
        wrong += [(Kind.OPEN, 9), (Kind.OPEN, 11)]
    if probe.about.offers(Ability.TIMED):
        wrong += [(Kind.CLOCK, 1)]
    for kind, size in wrong:
        probe.ask(f"a {kind.name} with a body of {size}", kind, bytes(size), Status.MALFORMED)


RULES = (
    frame_split,
    frame_empty,
    frame_noise,
    frame_crc,
    frame_largest,
    frame_oversize,
    frame_long_run,
    frame_echo,
    version,
    token,
    sequence_stale,
    sequence_wrap,
    window,
    unsupported,
    malformed,
)
