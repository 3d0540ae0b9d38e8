"""Fuzzes the Python parser and device. Needs `pip install atheris`:

    python -m tests.firmware.fuzz_python -max_total_time=120 -max_len=1024

The input is records, as in firmware_proto/c/checks/fuzz.c.
"""

import sys
from collections import Counter

MASK = 0xFFFFFFFF


def requests_of(mode, data, now_ms, about, opened, standing):
    """A record's kinds and bodies. `standing` is received, made and forgotten, as last heard."""
    from firmware_proto.entries import BLOCK, Form, Opening
    from firmware_proto.messages import Kind

    if mode == 1 and data:
        return [(data[0], data[1:])]
    if mode == 2 and len(data) >= 4:
        opening = Opening(data[0] & 7, data[1] & 31, -data[2] & MASK, data[3] * 1000 - 1 & MASK)
        return [(Kind.HELLO, b"fuzz"), (Kind.OPEN, opening.pack()), (Kind.CLOCK, b"")]
    if mode == 3 and len(data) >= 4:
        received, made, forgotten = standing
        taken = forgotten + data[0] % ((made - forgotten & MASK) + 2)
        offset = received - (0 if data[3] < 192 else data[3] - 200)
        entries = bytearray(data[4:])
        if data[3] < 128 and opened.form & Form.TIMED:
            due = ((now_ms + data[3] ** 2 // 6 - 5) * 1000 & MASK).to_bytes(4, "little")
            size, start = opened.entry(about).size, received - opened.origin & MASK
            for at in range(len(entries)):
                if 1 <= (place := (start + at) % size) <= 4:
                    entries[at] = due[place - 1]
        fields = opened.origin, taken, taken + data[1] // 16, data[2] // 7, offset
        return [(Kind.BLOCK, BLOCK.pack(*[field & MASK for field in fields]) + entries)]
    return [(None, data)]


def check(data):
    """Gives the count of each kind of request that succeeded, and of queued beams."""
    from firmware_proto.entries import BLOCK, STANDING, Opening
    from firmware_proto.framing import Deframer, Frame, encode
    from firmware_proto.messages import PROGRESS, REPLY, Kind
    from tests.firmware.streams import Extras, Twin, describe

    reached = Counter()
    if len(data) < 4:
        return reached
    shape = 1 + (data[0] & 3), 1 + (data[0] >> 2), 1 + (data[1] & 15)
    extras = Extras(data[2] * 8, data[3] % 3, data[3] & 0x1C)
    about = describe(*shape, data[1] % 3, 0, 300 if data[1] & 16 else 64, extras)
    twin = Twin(about, extras.queue_size)
    whole, in_pieces = Deframer(about.max_frame), Deframer(about.max_frame)
    at, now_ms, token, sequence = 4, MASK - 1000, 0, 0
    opened, standing = Opening(0, 0, 0), (0, 0, 0)
    while at + 2 < len(data):
        mode, record = data[at], data[at + 2 : at + 2 + data[at + 1]]
        at += 2 + len(record)
        now_ms += (mode // 4) ** 2 * 2 // 3
        for kind, body in requests_of(mode % 4, record, now_ms, about, opened, standing):
            sequence += 1
            wire = body if kind is None else encode(Frame(kind, token, sequence, body))
            cut = mode % (len(wire) + 1)
            assert whole.feed(wire) == in_pieces.feed(wire[:cut]) + in_pieces.feed(wire[cut:])
            before = len(twin.bank.latched)
            for reply in Deframer(about.max_frame).feed(twin.receive(now_ms, wire, now_ms * 1000)):
                assert reply is not None
                token, answer = reply.token or token, reply.body[PROGRESS.size :]
                if not reply.body[0]:
                    reached[Kind(reply.kind ^ REPLY).name] += 1
                if answer and kind == Kind.OPEN:
                    opened = Opening.unpack(body)
                    standing = (opened.origin,) * 3
                elif answer and kind == Kind.BLOCK:
                    standing = *STANDING.unpack_from(answer)[:2], BLOCK.unpack_from(body)[1]
                    assert standing[1] - standing[2] & MASK <= extras.queue_size
                    reached["queued"] += len(twin.bank.latched) - before
    return +reached


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["firmware_proto"]):
        import firmware_proto  # noqa: F401

    total = Counter()

    def check_and_count(data):
        total.update(check(data), inputs=1)
        if total["inputs"] % 20_000 == 0:  # Atheris leaves without running `atexit`.
            print(dict(total), flush=True)

    atheris.Setup(sys.argv, check_and_count)
    atheris.Fuzz()
