"""A live request's round trip from another process, against a `steer` in this one."""

import subprocess
import time
from contextlib import ExitStack

import numpy as np
import zmq
from harness import BEAMSTEER, rig_options, served, square

from controller import Controller, load_rig

DIRECTIONS = np.random.default_rng(0).uniform([-30, 25], [30, 65], (300, 2)).tolist()


def each_s(steer):
    started_s = time.perf_counter()
    for az_deg, el_deg in DIRECTIONS:
        steer(az_deg, el_deg)
    return (time.perf_counter() - started_s) / len(DIRECTIONS)


def measure(side, apart):
    """The medians of 15 turns: of a request's time, of a steer's, and of their ratio."""
    with ExitStack() as stack:
        links = [stack.enter_context(served(square(side))) if apart else "sim" for _ in range(2)]
        command = [*BEAMSTEER, "serve", *rig_options(square(side)), "--link", links[0]]
        command += ["--requests", "tcp://127.0.0.1:0"]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.terminate)
        array = stack.enter_context(Controller(load_rig("paper-parallel", square(side)), links[1]))
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
        socket.connect(server.stdout.readline().split()[-1])

        def request(az_deg, el_deg):
            socket.send_json({"az_deg": az_deg, "el_deg": el_deg})
            assert socket.recv_json()["status"] == "pass"

        asked_s, steered_s = np.array([(each_s(request), each_s(array.steer)) for _ in range(15)]).T
    return np.median([asked_s, steered_s, asked_s / steered_s], axis=1)


if __name__ == "__main__":
    print("| Array | Bank | A request | A `steer` | Ratio |\n| --- | --- | --- | --- | --- |")
    for apart, bank in ((True, "over ZeroMQ"), (False, "embedded")):
        for side in (16, 50):
            asked_s, steered_s, ratio = measure(side, apart)
            times = f"{asked_s * 1e3:.2f} ms | {steered_s * 1e3:.2f} ms"
            print(f"| {side} × {side} | {bank} | {times} | {ratio:.2f} |")
