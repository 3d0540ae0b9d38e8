"""What a verified dwell costs on scattered elements, beside a grid; and how that grows."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from harness import square

from controller import Controller, Schedule, load_rig

RANDOM = np.random.default_rng(0)
AZ, EL = RANDOM.uniform(0, 360, 1024), RANDOM.uniform(35, 88, 1024)
CASES = {
    "as shipped": {},
    "cosine elements": {"array.element": "cosine"},
    "a limit on sidelobes": {"verify.max_sidelobe_db": -10},
}


def scattered(folder, count, height=0.0):
    """Half of the sites of a lattice, each moved by up to a sixth of a wavelength."""
    side = int(np.ceil(np.sqrt(2 * count)))
    sites = RANDOM.permutation(np.indices((side, side, 1)).reshape(3, -1).T)[:count]
    places = 0.45 * sites + RANDOM.uniform(-1, 1, (count, 3)) * (0.17, 0.17, height / 2)
    path = Path(folder, f"{count}-{height}.csv")
    np.savetxt(path, places, "%.6f", ",", header="x_m,y_m,z_m", comments="")
    return {"array.positions": str(path), "array.frequency_hz": 299_792_458.0}


def rig_of(keys):
    return load_rig("paper-parallel", keys | {"mount.tilt_deg": 0})


def in_turns(rigs, dwells, rounds=7):
    """The seconds of a dwell on each rig, in each round."""
    arrays, schedule = [Controller(rig) for rig in rigs], Schedule.of(AZ[:dwells], EL[:dwells])
    times = np.empty((1 + rounds, len(rigs)))
    for row in times:
        for place, array in enumerate(arrays):
            started_s = time.perf_counter()
            array.run(schedule)
            row[place] = (time.perf_counter() - started_s) / dwells
    for array in arrays:
        array.close()
    return times[1:]


def peak_megabytes(keys):
    """Of loading the rig, and of one dwell."""
    tracemalloc.start()
    with Controller(rig_of(keys)) as array:
        array.steer(AZ[0], EL[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main(folder):
    print("| 1,000 elements, against 32 × 32 | Grid | Flat | With heights |")
    print("| --- | --- | --- | --- |")
    shapes = [square(32), scattered(folder, 1000), scattered(folder, 1000, 0.2)]
    for name, keys in CASES.items():
        times = in_turns([rig_of(shape | keys) for shape in shapes], 64 if "limit" in name else 512)
        flat, raised = np.median(times[:, 1:] / times[:, :1], axis=0)
        print(f"| {name} | {np.median(times[:, 0]) * 1e3:.2f} ms | {flat:.1f} × | {raised:.1f} × |")
    print(
        "\n| Scattered elements | µs an element | With the limit | kB an element | With the limit |"
    )
    print("| --- | --- | --- | --- | --- |")
    for count in (1024, 4096, 16384, 65536):
        shape, limit = scattered(folder, count), CASES["a limit on sidelobes"]
        plain = np.median(in_turns([rig_of(shape)], max(16, 2**19 // count), 3))
        searched = np.median(in_turns([rig_of(shape | limit)], 8, 3))
        sizes = (peak_megabytes(shape | keys) * 1024 / count for keys in ({}, limit))
        cells = [f"{each * 1e6 / count:.2f}" for each in (plain, searched)] + [
            f"{each:.1f}" for each in sizes
        ]
        print(f"| {count:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
