"""The worst pointing error of a faulty 16 × 16 bank, before and after calibration."""

import tempfile
from pathlib import Path

import numpy as np

from controller import Controller, Schedule, calibrate, load_rig

KEYS = {
    "array.nx": 16,
    "array.ny": 16,
    "mount.tilt_deg": 0,
    "shifter.bits": 8,
    "sim.shifter.model": "ideal",
    "sim.errors": [
        {"kind": "ramp", "size_deg": 1.0},
        {"kind": "gain", "fraction": 0.03},
        {"kind": "random", "size_deg": 10.0},
    ],
}
CASES = [
    (method, feed) for method in ("readback", "power") for feed in ("parallel", "hybrid", "series")
]


def worst_deg(keys: dict[str, object]) -> float:
    """From the simulated aperture, over 500 random directions within 60° of the normal."""
    random = np.random.default_rng(1)
    directions = Schedule.of(random.uniform(0, 360, 500), random.uniform(30, 90, 500))
    with Controller(load_rig("paper-parallel", keys)) as array:
        return max(row.error_deg for row in array.run(directions))


def measure(method: str, feed: str, path: Path) -> tuple[float, float, int]:
    keys = KEYS | {"feed.kind": feed}
    with Controller(load_rig("paper-parallel", keys)) as array:
        report = calibrate(array, path, method=method)
    return worst_deg(keys), worst_deg(keys | {"shifter.calibration": path}), report.measurements


def main() -> None:
    print("| Method | Feed | Before | After | Factor | Measurements |")
    print("| --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for method, feed in CASES:
            before, after, count = measure(method, feed, Path(folder, "bank.json"))
            print(
                f"| {method} | {feed} | {before:.3f}° | {after:.4f}° | {before / after:.0f} | "
                f"{count:,} |"
            )


if __name__ == "__main__":
    main()
