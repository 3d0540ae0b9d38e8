"""The rows of `make bench` that cross a link. Each bank is a process of its own."""

import itertools
import subprocess
import sys
import time

import numpy as np
import zmq
from harness import served, square

from controller import Controller, Schedule, load_rig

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
    beams = itertools.cycle(rig.codes(np.linspace(-40, 40, 7), 50))
    request, reply_size = bytes(side * side * 6 // 8 + 45), 2 * side * side + 30
    command = [sys.executable, "-c", ECHO, str(reply_size)]
    with (
        served(keys) as link,
        Controller(rig, link) as array,
        subprocess.Popen(command, stdout=subprocess.PIPE) as echo,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        try:
            socket.connect(f"tcp://127.0.0.1:{int(echo.stdout.readline())}")
            codes = next(beams)
            assert np.array_equal(array.radiate(codes).delays, codes.ravel() << 10)
            return in_turns(
                (lambda: [array.radiate(next(beams)) for _ in range(count)], count),
                (lambda: [(socket.send(request), socket.recv()) for _ in range(count)], count),
            )
        finally:
            echo.terminate()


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
