"""Steering ferrites by a fitted model: how well it points, and what it costs."""

import sys
import tempfile
import time
from contextlib import chdir

import numpy as np

from controller import Controller, Schedule, calibrate, fit_ferrite, load_rig, measure_ferrite

RODS = {"shifter.bits": 10, "sim.shifter.model": "reggia-spencer", "mount.tilt_deg": 0.0}
LINE = RODS | {"array.nx": 1, "array.ny": 64, "feed.kind": "series"}
MODEL = {"shifter.model": "model.json"}


def rig_of(keys):
    return load_rig("paper-parallel", keys)


def fit_over_the_link(keys):
    with Controller(rig := rig_of(keys)) as array:
        measure_ferrite(array, "sweep.csv")
    return fit_ferrite("sweep.csv", rig, "model.json")


def worst_deg(keys, directions, calibrated):
    if calibrated:
        with Controller(rig_of(keys)) as array:
            calibrate(array, "bank.json")
        keys = keys | {"shifter.calibration": "bank.json"}
    with Controller(rig_of(keys)) as array:
        return max(row.error_deg for row in array.run(directions))


def line_errors(seed=0, dwells=1000):
    """The worst, with a calibration; with a model; and with both."""
    keys, scan_deg = LINE | {"sim.seed": seed}, np.random.default_rng(seed).uniform(-45, 45, dwells)
    directions = Schedule.of(90, 90 - scan_deg)
    fit_over_the_link(keys)
    ways = (keys, True), (keys | MODEL, False), (keys | MODEL, True)
    return [worst_deg(own, directions, calibrated) for own, calibrated in ways]


def cost_ratio(keys, dwells):
    """The medians, over turns, of a dwell's time with a model and without, and of their ratio."""
    keys = RODS | {"array.nx": 16, "array.ny": 16} | keys
    directions = Schedule.of(*np.random.default_rng(0).uniform([0, 45], [360, 90], (dwells, 2)).T)

    def each_s(array):
        started_s = time.perf_counter()
        array.run(directions)
        return (time.perf_counter() - started_s) / dwells

    plain = keys | {"sim.shifter.model": "latching", "shifter.bits": 6}
    with Controller(rig_of(keys | MODEL)) as fitted, Controller(rig_of(plain)) as usual:
        own_s, usual_s = np.array([(each_s(fitted), each_s(usual)) for _ in range(7)]).T
    return np.median([own_s, usual_s, own_s / usual_s], axis=1)


def main(seeds):
    print("| Seed | Calibration | Model | Both | Calibration against both |\n|" + " --- |" * 5)
    for seed in range(seeds):
        errors = line_errors(seed)
        cells = " | ".join(f"{each:.4f}°" for each in errors)
        print(f"| {seed} | {cells} | {errors[0] / errors[2]:.0f} |")
    print("\n| 16 × 16 | By the model | Plain | Ratio |\n|" + " --- |" * 4)
    for name, keys, dwells in (
        ("Parallel feed", {}, 4096),
        ("The same, on a `fitted` bank", {"sim.shifter.model": "fitted"}, 4096),
        ("Series feed", {"feed.kind": "series"}, 1024),
        ("Rounding for `pointing`", {"steering.rounding": "pointing"}, 128),
    ):
        own_s, usual_s, ratio = cost_ratio(keys, dwells)
        print(f"| {name} | {own_s * 1e6:,.0f} µs | {usual_s * 1e6:,.0f} µs | {ratio:.1f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main(int(sys.argv[1]) if sys.argv[1:] else 5)
