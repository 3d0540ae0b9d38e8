"""One face on four simulated boards, each in its own process: the rate, and the boards' skew."""

import time
from contextlib import ExitStack
from itertools import product

import numpy as np
from harness import served, square

from controller import Controller, Pace, Schedule, load_rig

HALVES, KEYS = ([0, 3], [4, 7]), square(8)
for board, (rows, columns) in enumerate(product(HALVES, HALVES)):
    KEYS |= {f"boards.{board}.rows": rows, f"boards.{board}.columns": columns}


def play(links, count, rate=None):
    angles = np.random.default_rng(0).uniform([-30, 30], [30, 70], (count, 2))
    schedule = Schedule.of(*angles.T, time_s=np.arange(count) / (rate or 1000))
    with Controller(load_rig("paper-parallel", KEYS | links)) as array:
        started_s = time.perf_counter()
        rows = array.run(schedule, pace=Pace() if rate else None)
        played = count / (time.perf_counter() - started_s)
    skews_ms = np.percentile([row.skew_s * 1e3 for row in rows if row.skew_s is not None], [50, 99])
    split = np.mean(["split" in row.flags for row in rows])
    how = f"Timed queues, {rate:,} a second" if rate else f"One at a time, {played:.0f} a second"
    print(f"| {how} | {skews_ms[0]:.1f} ms | {skews_ms[1]:.1f} ms | {split:.1%} |")


if __name__ == "__main__":
    print("| Dwells | Median skew | 99th percentile | Split |\n| --- | --- | --- | --- |")
    with ExitStack() as stack:
        links = {
            f"boards.{k}.link": stack.enter_context(served(KEYS, options=["--board", str(k)]))
            for k in range(4)
        }
        for count, rate in ((2000, None), (200, 20), (1000, 100), (5000, 1000)):
            play(links, count, rate)
