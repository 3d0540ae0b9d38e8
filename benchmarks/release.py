"""Times this checkout beside an earlier commit, in turns, on one thread.

python benchmarks/release.py [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from statistics import median

from harness import served

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "8f7b89a"
ROUNDS = 9
SQUARE = {"array.nx": 16, "array.ny": 16}
# The rig's keys, the dwells in a round, and how they are played.
WORK = {
    "A schedule on 16 × 16": (SQUARE, 4000, "run"),
    "The same over ZeroMQ, between processes": (SQUARE, 4000, "zeromq"),
    "A schedule on 50 × 50": ({}, 1500, "run"),
    "A schedule on 50 × 50, in series": ({"feed.kind": "series", "shifter.bits": 12}, 1000, "run"),
    "16 × 16, with a record and a CSV": (SQUARE, 4000, "command"),
    "One `steer` on 16 × 16": (SQUARE, 300, "steer"),
}


def seconds_for(keys: dict[str, object], count: int, how: str) -> float:
    import numpy as np

    from controller import Controller, Schedule, load_rig
    from controller.cli import main

    angles = np.random.default_rng(0).uniform([-50, 15], [50, 80], (count, 2))
    if how == "command":
        np.savetxt("s.csv", angles, delimiter=",", header="az_deg,el_deg", comments="")
        sets = [f"--set={key}={value}" for key, value in keys.items()]
        files = ["--out=r.csv", "--record=r.db", "--overwrite"]
        started_s = time.perf_counter()
        try:
            main(["run", "s.csv", "--rig=paper-parallel", *sets, *files])
        except SystemExit as stop:
            if stop.code > 1:
                raise
        return time.perf_counter() - started_s
    with (
        served(keys) if how == "zeromq" else nullcontext("sim") as link,
        Controller(load_rig("paper-parallel", keys), link) as array,
    ):
        started_s = time.perf_counter()
        if how != "steer":
            results = array.run(Schedule.of(*angles.T))
        else:
            results = [array.steer(*each) for each in angles.tolist()]
        assert all(result.error_deg is not None for result in results)
        return time.perf_counter() - started_s


def serve() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    with open(os.devnull, "w") as sys.stdout:
        sys.stderr = sys.stdout
        for line in sys.stdin:
            print(seconds_for(*json.loads(line)), file=answers)


def compare(commit: str) -> None:
    with ExitStack() as stack:
        old = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        sides = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, __file__, "--serve"],
                    cwd=stack.enter_context(tempfile.TemporaryDirectory()),
                    env=os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for source in (ROOT, old)
        ]
        print(f"| Work | Times faster than {commit} | µs a dwell |\n| --- | --- | --- |")
        for name, work in WORK.items():
            rounds = [[ask(side, work) for side in sides] for _ in range(ROUNDS)]
            # A machine's speed wanders, so each round is set against the one that followed it.
            ratio = median(theirs / ours for ours, theirs in rounds)
            ours, theirs = (median(each) / work[1] * 1e6 for each in zip(*rounds, strict=True))
            print(f"| {name} | {ratio:.2f} | {ours:,.0f} / {theirs:,.0f} |", flush=True)


def ask(side: subprocess.Popen[str], work: object) -> float:
    print(json.dumps(work), file=side.stdin, flush=True)
    return float(side.stdout.readline())


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else compare([*sys.argv, FIRST_RELEASE][1])
