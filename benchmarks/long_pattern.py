"""`pattern` on long arrays: a cut beside the peer's plain sum, and the command beside 50 × 50."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
from pathlib import Path

import numpy as np
from harness import cost_of, rig_options

from controller import load_rig
from controller.report.pictures.pattern_source import predicted

SHAPES = (50, 50), (1, 8200), (1, 262_144), (262_144, 1), (2, 131_072), (512, 512)


def keys(nx, ny):
    return {"array.nx": nx, "array.ny": ny}


def commands():
    with tempfile.TemporaryDirectory() as folder:
        command = "pattern", 20, 60, "--out", Path(folder, "p.png")
        rounds = [
            [cost_of(*command, *rig_options(keys(*shape))) for shape in SHAPES] for _ in range(3)
        ]
    costs = np.min(rounds, axis=0)
    print("| Array | Time, against 50 × 50 | Peak memory, against 50 × 50 |\n| --- | --- | --- |")
    for (nx, ny), (seconds, megabytes) in zip(SHAPES, costs, strict=True):
        print(
            f"| {nx:,} × {ny:,} | {seconds / costs[0, 0]:.1f} ({seconds:.1f} s) "
            f"| {megabytes / costs[0, 1]:.1f} ({megabytes:.0f} MB) |"
        )


def cut_beside_peer(count):
    # Imported late, because a child's peak memory counts that of its parent.
    from ratios import K, in_turns, peer

    beam = predicted(load_rig("paper-parallel", keys(1, count)), 20, 60)
    angle, level = beam.cuts()["y"].T
    parts = np.array_split(np.sin(np.radians(angle)), len(angle) // 256)
    y, weights = np.arange(count) / 2, beam.currents.ravel()

    def theirs():
        return np.concatenate([peer.array_factor_uv(0 * v, v, 0 * y, y, weights, K) for v in parts])

    assert np.allclose(10 ** (level / 20), abs(theirs()), atol=2e-6)
    ours_s, theirs_s = in_turns((beam.cuts, 1), (theirs, 1), 3)
    print(
        f"\nA cut of 1 × {count:,} is {theirs_s / ours_s:.0f} times faster than the peer's plain "
        f"sum ({ours_s * 1e3:.1f} / {theirs_s * 1e3:,.0f} ms)."
    )


if __name__ == "__main__":
    commands()
    cut_beside_peer(2048)
