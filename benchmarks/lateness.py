"""Lateness on 16 × 16 over ZeroMQ, with every dwell read back and judged, while the host freezes.

python benchmarks/lateness.py [--rate 1000] [--seconds 5] [--runs 10] [--freezes 5] [--by-host]
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
from harness import served, square

FREEZE_S = 0.1
KEYS = square(16)


def host(link: str, rate: float, seconds: float, blocks: bool) -> None:
    from controller import Controller, Pace, Schedule, load_rig

    count = round(rate * seconds)
    angles = np.random.default_rng(0).uniform([-50, 15], [50, 80], (count, 2))
    schedule = Schedule.of(*angles.T, time_s=np.arange(count) / rate)
    late_s = []
    with Controller(load_rig("paper-parallel", KEYS | {"link.blocks": blocks}), link) as array:
        played = array.replay(schedule, pace=Pace())
        print("playing", flush=True)
        for rows in played:
            assert all(row.error_deg is not None for row in rows)
            late_s.append(np.array([row.lateness_s for row in rows]))
    assert sum(map(len, late_s)) == count
    print(json.dumps(np.percentile(np.concatenate(late_s), [50, 99, 100]).tolist()))


def one_run(link: str, options: argparse.Namespace) -> list[float]:
    task = json.dumps([link, options.rate, options.seconds, not options.by_host])
    command = [sys.executable, __file__, "--host", task]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        for _ in range(options.freezes):
            time.sleep(options.seconds / (options.freezes + 1) - FREEZE_S)
            process.send_signal(signal.SIGSTOP)
            time.sleep(FREEZE_S)
            process.send_signal(signal.SIGCONT)
        return json.loads(process.stdout.readline())


def bare_loop(rate: float, seconds: float) -> list[float]:
    """What this machine itself allows: a loop that only sleeps, and is not frozen."""
    start_s, late_s = time.perf_counter() + 0.01, []
    for deadline_s in start_s + np.arange(round(rate * seconds)) / rate:
        time.sleep(max(0.0, deadline_s - time.perf_counter()))
        late_s.append(time.perf_counter() - deadline_s)
    return np.percentile(late_s, [50, 99, 100]).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"rate": 1000, "seconds": 5, "runs": 10, "freezes": 5}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--by-host", action="store_true", help="leave the bank's queue unused")
    parser.add_argument("--host", help=argparse.SUPPRESS)
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if options.host:
        return host(*json.loads(options.host))
    with served(KEYS) as link:
        ours = [one_run(link, options) for _ in range(options.runs)]
    bare = [bare_loop(options.rate, 2) for _ in range(options.runs)]
    print("| Lateness, ms | Median | 99th percentile | Worst |\n| --- | --- | --- | --- |")
    for name, runs in (("beamsteer", ours), ("A bare loop that only sleeps", bare)):
        spans = (f"{min(each):.3f} to {max(each):.3f}" for each in np.transpose(runs) * 1e3)
        print(f"| {name} | {' | '.join(spans)} |")
    print(f"The 99th percentile was under 1 ms in {sum(r[1] < 1e-3 for r in ours)} of {len(ours)}.")


if __name__ == "__main__":
    main()
