"""What the benchmarks share: a bank in its own process, and a command's time and memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

BEAMSTEER = [sys.executable, "-m", "controller"]


def square(side: int) -> dict[str, object]:
    return {"array.nx": side, "array.ny": side}


def rig_options(keys: dict[str, object]) -> list[str]:
    return [
        "--rig",
        "paper-parallel",
        *(f"--set={key}={json.dumps(value)}" for key, value in keys.items()),
    ]


@contextmanager
def served(
    keys: dict[str, object], listen: str = "tcp://127.0.0.1:0", options: Sequence[str] = ()
) -> Iterator[str]:
    command = [*BEAMSTEER, "sim", *rig_options(keys), "--listen", listen, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sim:
        try:
            yield sim.stdout.readline().split()[-1]
        finally:
            sim.terminate()


def cost_of(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one beamsteer command, which must succeed."""
    started_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*BEAMSTEER, *map(str, arguments)], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"beamsteer {arguments} failed")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1024
