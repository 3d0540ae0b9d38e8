"""Fuzzes the Python parser and device. Needs `pip install atheris`:

    python -m tests.firmware.fuzz_python -max_total_time=120 -max_len=1024

The input is records, as in firmware_proto/c/checks/fuzz.c.
"""

import sys


def check(data):
    from firmware_proto import Device
    from firmware_proto.framing import Deframer, Frame, encode
    from tests.firmware.streams import MemoryBank, describe

    if len(data) < 2:
        return
    shape = 1 + (data[0] & 3), 1 + (data[0] >> 2), 1 + (data[1] & 15)
    about = describe(*shape, data[1] % 3, 0, 300 if data[1] & 16 else 64)
    device, whole, in_pieces = Device(MemoryBank(about)), *[Deframer(about.max_frame) for _ in "ab"]
    at, now_ms, token = 2, 0, 0
    while at + 2 < len(data):
        mode, wire = data[at], data[at + 2 : at + 2 + data[at + 1]]
        at += 2 + len(wire)
        now_ms += mode // 2 * 20
        if mode % 2 and wire:
            wire = encode(Frame(wire[0], token, at, wire[1:]))
        cut = mode % (len(wire) + 1)
        assert whole.feed(wire) == in_pieces.feed(wire[:cut]) + in_pieces.feed(wire[cut:])
        for reply in Deframer(about.max_frame).feed(device.receive(wire, now_ms)):
            assert reply is not None
            token = reply.token or token


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["firmware_proto"]):
        import firmware_proto  # noqa: F401

    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
