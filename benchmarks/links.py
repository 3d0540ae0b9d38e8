"""The rows of `make bench` that cross a link. Each bank is a process of its own."""

import itertools
import subprocess
import sys
import time
import timeit

import numpy as np
import zmq
from harness import served, square

from controller import Controller, Schedule, load_rig
from firmware_proto import Ability, Commit, pack_codes
from firmware_proto.framing import Deframer, Frame, encode
from hwsim.bank import SimulatedBank

IDEAL = {"sim.shifter.model": "ideal"}
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.ROUTER)
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
reply = bytes(int(sys.argv[1]))
while True:
    socket.send_multipart([socket.recv_multipart()[0], reply])
"""


def zeromq_pair(side, in_turns):
    """Codes in, phases out, with no verdict; beside a bare exchange of as many bytes."""
    keys, count = square(side) | IDEAL, 300
    rig = load_rig("paper-parallel", keys)
    beams = itertools.cycle(rig.codes(np.linspace(-40, 40, 7), 50).reshape(7, -1))
    request, reply_size = bytes(side * side * 6 // 8 + 45), 2 * side * side + 30
    command = [sys.executable, "-c", ECHO, str(reply_size)]
    with (
        served(keys) as link,
        Controller(rig, link) as array,
        array.measuring() as station,
        subprocess.Popen(command, stdout=subprocess.PIPE) as echo,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        try:
            socket.connect(f"tcp://127.0.0.1:{int(echo.stdout.readline())}")
            codes = next(beams)
            assert np.array_equal(station.radiate(codes).delays[0], codes << 10)
            return in_turns(
                (lambda: [station.radiate(next(beams)) for _ in range(count)], count),
                (lambda: [(socket.send(request), socket.recv()) for _ in range(count)], count),
            )
        finally:
            echo.terminate()


def exchange_profile():
    """Where one exchange of 50 × 50 goes, in one process, with warm caches and no sockets."""
    rig = load_rig("paper-parallel", IDEAL)
    codes, bank, dwells = rig.codes(3, 40).ravel(), SimulatedBank(rig.bank_spec), itertools.count()
    packed = pack_codes(codes, 6)

    def simulate():
        bank.apply(packed, Commit(next(dwells), 0))
        return bank.read(Ability.PHASES)

    frames = [Frame(2, 1, 1, body) for body in (packed, simulate())]
    with Controller(rig) as array, array.measuring() as station:
        parts = {
            "packing": lambda: pack_codes(codes, 6),
            "the bank": simulate,
            "COBS and CRC": lambda: [Deframer().feed(encode(frame)) for frame in frames],
            "all": lambda: station.radiate(codes),
        }
        micro = {
            name: min(timeit.repeat(work, number=100, repeat=15)) * 1e4
            for name, work in parts.items()
        }
    micro["the state machines"] = 2 * micro["all"] - sum(micro.values())
    del micro["all"]
    print(
        "One exchange, in µs: " + ", ".join(f"{name} {us:.0f}" for name, us in micro.items()) + "."
    )


def _play(keys, baud, count):
    keys = keys | {"link.baud": baud, "sim.wire.baud": baud}
    schedule = Schedule.of(np.linspace(-40, 40, count), 50)
    rig = load_rig("paper-parallel", keys)
    with served(keys, "pty") as link, Controller(rig, link) as array:
        started_s = time.perf_counter()
        results = array.run(schedule)
        return time.perf_counter() - started_s, results


def line_share(side, baud):
    """Full codes go out while phases come back, so the payload is the busier way's: the phases."""
    payload_s = 2 * side * side * 10 / baud
    count = max(4, round(3 / payload_s))
    seconds, results = _play(square(side) | IDEAL | {"link.ramp": False}, baud, count)
    assert all(row.status == "pass" for row in results)
    # The first beam's codes have no readback to hide behind.
    return (count + 3 / 8) * payload_s / seconds


def ramp_rate(side):
    seconds, results = _play(square(side) | {"verify.readback_every": 0}, 115_200, 500)
    return len(results) / seconds
