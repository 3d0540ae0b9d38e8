"""Beams to test with, worked out in plain integers apart from the reference device's code."""

import functools
import random
import zlib

from controller.tools.conform.probe import MASK, Broken, Probe, Unchecked, same
from firmware_proto import Ability, Commit, Description
from firmware_proto.framing import OVERHEAD
from firmware_proto.messages import BEAM_OVERHEAD, U32, BeamRequest, Kind, Read, Stage, Status

_LONGEST_FRAME_S = 0.1
_LARGE_BEAM = 512  # bytes, above which CHECK stands in for CODES to spare a slow line


def packed(codes: list[int], bits: int) -> bytes:
    stream = "".join(f"{code:0{bits}b}" for code in reversed(codes))
    return int(stream, 2).to_bytes((len(stream) + 7) // 8, "little")


@functools.lru_cache(maxsize=1)
def two_beams(about: Description) -> tuple[bytes, bytes]:
    """They differ in every bit of every code."""
    draw, first, second = random.Random(1), b"", b""
    for plane in about.planes.named.values():
        top = (1 << plane.bits) - 1
        codes = [draw.randint(0, top) for _ in range(plane.channels)]
        first += packed(codes, plane.bits)
        second += packed([top - code for code in codes], plane.bits)
    return first, second


def every_code_bit(about: Description) -> int:
    """A packed beam as an integer, with all but its padding set."""
    planes = about.planes.named.values()
    return sum(((1 << each.channels * each.bits) - 1) << 8 * each.offset for each in planes)


def ramp_beam(about: Description, x: int, y: int) -> bytes:
    def word(m: int, n: int) -> int:
        if about.feed == "parallel":
            return m * x + n * y
        if n:
            return y
        return m * x if about.feed == "hybrid" else x * (m > 0)

    half, shift = 1 << (31 - about.bits), 32 - about.bits
    words = (word(m, n) for m in range(about.nx) for n in range(about.ny))
    return packed([((each + half) & MASK) >> shift for each in words], about.bits)


def piece(probe: Probe, overhead: int = OVERHEAD + BEAM_OVERHEAD) -> int:
    most = probe.about.max_frame - overhead
    byte_s = probe.transport.byte_s
    return min(most, max(16, int(_LONGEST_FRAME_S / byte_s))) if byte_s else most


def following(probe: Probe) -> int:
    return (probe.committed + 1) & MASK


def next_dwell(probe: Probe) -> Commit:
    """A second apart, so that a simulated shifter has time to switch."""
    probe.dwell += 1
    return Commit(probe.dwell - 1, probe.dwell * 10**9, fresh=probe.dwell == 1)


def beam(probe: Probe, doing: str, request: BeamRequest, status: Status = Status.OK) -> bytes:
    length = request.read.length if request.read and not status else 0
    return probe.ask(doing, Kind.BEAM, request.pack(), status, length)


def stage(probe: Probe, data: bytes, offset: int = 0) -> None:
    committed, step = probe.committed, piece(probe)
    for at in range(0, len(data), step):
        part = Stage(offset + at, data[at : at + step])
        beam(probe, "STAGE", BeamRequest(following(probe), part))
        probe.progress("after STAGE", committed, part.offset + len(part.data))


def commit(probe: Probe, doing: str = "COMMIT", status: Status = Status.OK) -> None:
    after = (probe.committed, probe.staged) if status else (following(probe), 0)
    beam(probe, doing, BeamRequest(following(probe), commit=next_dwell(probe)), status)
    probe.progress(f"after {doing}", *after)


def put(probe: Probe, data: bytes) -> None:
    stage(probe, data)
    commit(probe)


def read(probe: Probe, parts: int) -> bytes:
    size, step = sum(probe.about.part_sizes(parts).values()), piece(probe)
    pieces = (Read(parts, at, min(step, size - at)) for at in range(0, size, step))
    return b"".join(beam(probe, "READ", BeamRequest(probe.committed, read=p)) for p in pieces)


def reads_back(probe: Probe) -> bool:
    return bool(probe.about.abilities & (Ability.CODES | Ability.CHECK))


def needs_readback(probe: Probe) -> None:
    if not reads_back(probe):
        raise Unchecked("the device offers neither CODES nor CHECK")


def holds(probe: Probe, doing: str, data: bytes) -> None:
    needs_readback(probe)
    offers = probe.about.offers
    if offers(Ability.CHECK) and (len(data) > _LARGE_BEAM or not offers(Ability.CODES)):
        same(f"CHECK {doing}", U32.pack(zlib.crc32(data)), read(probe, Ability.CHECK))
    else:
        same_bytes(f"CODES {doing}", data, read(probe, Ability.CODES))


def same_bytes(doing: str, expected: bytes, seen: bytes) -> None:
    for at, (ours, theirs) in enumerate(zip(expected, seen, strict=True)):
        if ours != theirs:
            raise Broken(f"{doing}, from byte {at}", expected[at:], seen[at:])
