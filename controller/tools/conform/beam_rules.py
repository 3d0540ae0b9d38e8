"""Rules of BEAM and DISCARD: no wrong, partial, repeated or early beam."""

import zlib

from controller.tools.conform.beams import (
    beam,
    commit,
    every_code_bit,
    following,
    holds,
    needs_readback,
    next_dwell,
    piece,
    put,
    ramp_beam,
    read,
    reads_back,
    same_bytes,
    stage,
    two_beams,
)
from controller.tools.conform.probe import MASK, Probe, Unchecked, same
from firmware_proto import Ability
from firmware_proto.description import ALL_PARTS, PARTS
from firmware_proto.messages import U32, BeamRequest, Kind, Read, Stage, Status

_READ_OVERHEAD = 23  # header, progress and CRC


def _parts(probe: Probe) -> int:
    if not (parts := probe.about.abilities & ALL_PARTS):
        raise Unchecked("the device offers no readback")
    return parts


def _changes_nothing(probe: Probe, doing: str, body: bytes, status: Status) -> None:
    before = probe.committed, probe.staged
    probe.ask(doing, Kind.BEAM, body, status)
    probe.progress(f"after {doing}", *before)


def stage_progress(probe: Probe) -> None:
    data = two_beams(probe.about)[0]
    stage(probe, data)
    stage(probe, data[:1])
    stage(probe, data[1:], 1)
    commit(probe)


def stage_gap(probe: Probe) -> None:
    data = two_beams(probe.about)[0]
    request = BeamRequest(following(probe), Stage(1, data[1:2]))
    _changes_nothing(probe, "a STAGE that leaves a gap", request.pack(), Status.INCOMPLETE)


def stage_bounds(probe: Probe) -> None:
    data = two_beams(probe.about)[0]
    stage(probe, data)
    for offset in (len(data) - 1, 0x10000 + len(data), MASK):
        body = BeamRequest(following(probe), Stage(offset, b"\1\1")).pack()
        _changes_nothing(probe, f"a STAGE of 2 bytes at {offset}", body, Status.MALFORMED)


def stage_not_radiated(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    holds(probe, "after STAGE and before COMMIT", first)


def commit_radiated(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    put(probe, first)
    holds(probe, "after COMMIT", first)
    stage(probe, second[:-1] + first[-1:])
    part = Ability.CODES if probe.about.offers(Ability.CODES) else Ability.CHECK
    expected = (second if part == Ability.CODES else U32.pack(zlib.crc32(second)))[:4]
    last, back = Stage(len(second) - 1, second[-1:]), Read(part, 0, len(expected))
    doing = "STAGE, COMMIT and READ in one request"
    request = BeamRequest(following(probe), last, None, next_dwell(probe), back)
    same(doing, expected, beam(probe, doing, request))
    holds(probe, f"after {doing}", second)


def commit_incomplete(probe: Probe) -> None:
    commit(probe, "a COMMIT with nothing staged", Status.INCOMPLETE)
    stage(probe, two_beams(probe.about)[0][:-1])
    commit(probe, "a COMMIT that is one byte short", Status.INCOMPLETE)


def commit_keeps_stage(probe: Probe) -> None:
    data, committed = two_beams(probe.about)[0], probe.committed
    if len(data) < 2:
        raise Unchecked("a beam of one byte cannot be cut")
    doing = "a STAGE of one byte with a COMMIT"
    request = BeamRequest(following(probe), Stage(0, data[:1]), commit=next_dwell(probe))
    beam(probe, doing, request, Status.INCOMPLETE)
    probe.progress(f"after {doing}", committed, 1)
    stage(probe, data[1:], 1)
    commit(probe)
    if reads_back(probe):
        holds(probe, f"of a beam that began with {doing}", data)


def partial_not_radiated(probe: Probe) -> None:
    needs_readback(probe)
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second[:-1])
    commit(probe, "a COMMIT that is one byte short", Status.INCOMPLETE)
    holds(probe, "after a COMMIT that was one byte short", first)


def _repeat(probe: Probe) -> None:
    first, second = two_beams(probe.about)
    put(probe, first)
    stage(probe, second)
    for part in (None, Stage(0, second[:1])):
        body = BeamRequest(probe.committed, part, commit=next_dwell(probe)).pack()
        _changes_nothing(probe, "a COMMIT of the last number again", body, Status.OK)


def repeat_skipped(probe: Probe) -> None:
    _repeat(probe)


def repeat_not_radiated(probe: Probe) -> None:
    needs_readback(probe)
    _repeat(probe)
    holds(probe, "after a repeated COMMIT", two_beams(probe.about)[0])


def out_of_order(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    for ahead in (2, -1, 0x101, 0x10001):
        body = BeamRequest((probe.committed + ahead) & MASK, commit=next_dwell(probe)).pack()
        _changes_nothing(probe, f"a COMMIT numbered committed {ahead:+}", body, Status.OUT_OF_ORDER)


def discard(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    committed = probe.committed
    probe.ask("DISCARD", Kind.DISCARD)
    probe.progress("after DISCARD", committed, 0)
    commit(probe, "a COMMIT after DISCARD", Status.INCOMPLETE)


def beam_malformed(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    number = following(probe)
    whole = BeamRequest(number, commit=next_dwell(probe)).pack()
    for doing, body in (
        ("a BEAM with no body", b""),
        ("a COMMIT cut short", whole[:-1]),
        ("a COMMIT with a byte too many", whole + b"\0"),
        ("an unknown step", bytes([whole[0] | 0x20]) + whole[1:]),
        ("a STAGE with its offset cut short", BeamRequest(number, Stage(0, b"")).pack()[:-1]),
        ("both STAGE and RAMP", BeamRequest(number, Stage(0, b"\0"), (0, 0)).pack()),
    ):
        _changes_nothing(probe, doing, body, Status.MALFORMED)


def beam_unsupported(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    number = following(probe)
    for part in (*(part for part in PARTS if not probe.about.offers(part)), 0x20):
        body = BeamRequest(number, commit=next_dwell(probe), read=Read(part, 0, 1)).pack()
        _changes_nothing(probe, f"a COMMIT that reads part {part:#x}", body, Status.UNSUPPORTED)
    if not probe.about.offers(Ability.RAMP):
        body = BeamRequest(number, ramp=(1, 1)).pack()
        _changes_nothing(probe, "a RAMP, which is not offered", body, Status.UNSUPPORTED)


def read_order(probe: Probe) -> None:
    body = BeamRequest(following(probe), read=Read(_parts(probe), 0, 1)).pack()
    _changes_nothing(probe, "a READ of a beam not yet committed", body, Status.OUT_OF_ORDER)


def read_bounds(probe: Probe) -> None:
    every, about = _parts(probe), probe.about
    stage(probe, two_beams(about)[0])
    sizes = about.part_sizes(every)
    total, longest = sum(sizes.values()), about.max_frame - _READ_OVERHEAD
    wrong = [Read(every, MASK, 2), Read(every, 0x10000 + total, 1), Read(every, 0, longest + 1)]
    for parts, size in (*sizes.items(), (every, total)):
        last = BeamRequest(probe.committed, read=Read(parts, size - 1, 1))
        beam(probe, f"a READ of the last byte of parts {parts:#x}", last)
        wrong.append(Read(parts, size - 1, 2))
    for each in wrong:
        doing = f"a COMMIT that reads {each.length} bytes at {each.offset} of parts {each.parts:#x}"
        body = BeamRequest(following(probe), commit=next_dwell(probe), read=each).pack()
        _changes_nothing(probe, doing, body, Status.MALFORMED)
    length = min(total, longest, max(piece(probe), 256))
    longer = BeamRequest(probe.committed, read=Read(every, 0, length))
    beam(probe, f"a READ of {length} bytes", longer)


def read_longest(probe: Probe) -> None:
    every, about = _parts(probe), probe.about
    longest = about.max_frame - _READ_OVERHEAD
    if sum(about.part_sizes(every).values()) <= longest:
        raise Unchecked("the whole readback fits in one frame")
    body = BeamRequest(probe.committed, read=Read(every, 0, longest + 1)).pack()
    _changes_nothing(probe, "a READ of max_frame - 22 bytes", body, Status.MALFORMED)
    if about.max_frame * probe.transport.byte_s > min(about.lease_ms / 2000, 1.0):
        raise Unchecked(f"a frame of {about.max_frame} bytes takes too long on this line")
    request = BeamRequest(probe.committed, read=Read(every, 0, longest))
    beam(probe, "a READ of max_frame - 23 bytes", request)


def read_no_parts(probe: Probe) -> None:
    for offset, length, status in (
        (0, 0, Status.OK),
        (0, 1, Status.MALFORMED),
        (1, 0, Status.MALFORMED),
    ):
        body = BeamRequest(probe.committed, read=Read(0, offset, length)).pack()
        _changes_nothing(probe, f"a READ of {length} bytes at {offset} of no parts", body, status)


def read_unknown_parts(probe: Probe) -> None:
    stage(probe, two_beams(probe.about)[0])
    offered = probe.about.abilities & ALL_PARTS
    for bit in (0x20, 0x40, 0x80):
        for each in (Read(bit, 0, 0), Read(bit | offered, 0, 1)):
            body = BeamRequest(following(probe), commit=next_dwell(probe), read=each).pack()
            doing = f"a COMMIT that reads parts {each.parts:#x}"
            _changes_nothing(probe, doing, body, Status.UNSUPPORTED)


def read_codes(probe: Probe) -> None:
    probe.needs(Ability.CODES)
    about = probe.about
    full = every_code_bit(about).to_bytes(about.beam_size, "little")
    # All ones make the longest COBS runs in a reply, and all zeros the shortest.
    for data in (full, bytes(len(full)), two_beams(about)[0]):
        put(probe, data)
        same_bytes("CODES", data, read(probe, Ability.CODES))
    at = len(data) // 2
    middle = BeamRequest(probe.committed, read=Read(Ability.CODES, at, 1))
    same(f"byte {at} of CODES", data[at : at + 1], beam(probe, "READ", middle))


def read_check(probe: Probe) -> None:
    probe.needs(Ability.CHECK)
    for data in two_beams(probe.about):
        put(probe, data)
        check = U32.pack(zlib.crc32(data))
        same("CHECK", check, read(probe, Ability.CHECK))
    if probe.about.offers(Ability.CODES):
        seam = Read(Ability.CODES | Ability.CHECK, len(data) - 1, 5)
        joined = beam(probe, "READ", BeamRequest(probe.committed, read=seam))
        same("CODES joined to CHECK", data[-1:] + check, joined)


def ramp_staged(probe: Probe) -> None:
    probe.needs(Ability.RAMP)
    committed = probe.committed
    beam(probe, "RAMP", BeamRequest(following(probe), ramp=(1 << 29, 1 << 30)))
    probe.progress("after RAMP", committed, probe.about.beam_size)
    commit(probe)


def ramp_codes(probe: Probe) -> None:
    probe.needs(Ability.RAMP)
    needs_readback(probe)
    half = 1 << (31 - probe.about.bits)
    # Ordinary slopes, a tie, just under a tie, and a word that rounds up to a whole turn.
    for x, y in ((0x1357_9BDF, 0xC2B2_AE35), (half, half - 1), (half - 1, half), (MASK, MASK)):
        beam(probe, "RAMP", BeamRequest(following(probe), None, (x, y), next_dwell(probe)))
        holds(probe, f"of the ramp x = {x:#x}, y = {y:#x}", ramp_beam(probe.about, x, y))


RULES = (
    stage_progress,
    stage_gap,
    stage_bounds,
    stage_not_radiated,
    commit_radiated,
    commit_incomplete,
    commit_keeps_stage,
    partial_not_radiated,
    repeat_skipped,
    repeat_not_radiated,
    out_of_order,
    discard,
    beam_malformed,
    beam_unsupported,
    read_order,
    read_bounds,
    read_longest,
    read_no_parts,
    read_unknown_parts,
    read_codes,
    read_check,
    ramp_staged,
    ramp_codes,
)
