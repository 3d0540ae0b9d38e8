"""What `pointing` and `dither` gain over `nearest`, measured from the simulated aperture.

    python benchmarks/rounding.py [TOUCHSTONE_FOLDER]

The folder is `rawdata` of mhmdaliali/phased_array_config on GitHub (MIT): an analog shifter at 44
control voltages, read here at 5.8 GHz.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from controller import Controller, Schedule, load_rig

LOBE_HARD = [(0.06251, 0), (0.0625, 0.0625), (0.0417, 0), (0.03125, 0), (0.0013, 0), (0.126, 0)]


def rig_of(nx, ny, bits, rounding, more=None):
    keys = {
        "array.nx": nx,
        "array.ny": ny,
        "array.spacing_wavelengths": 0.5,
        "array.taper": "uniform",
        "mount.tilt_deg": 0,
        "shifter.bits": bits,
        "steering.rounding": rounding,
        "sim.shifter.model": "ideal",
        "sim.errors": [],
    }
    return load_rig("paper-parallel", keys | (more or {}))


def line_cosines(side, bits, count):
    """To ±60°: half spread evenly, and half just off where ψ is a whole number of steps."""
    step, edge = 2 / 2**bits, np.sin(np.radians(60))
    whole = np.array([-1, 0, 1]) * (edge // step) * step
    hard = (whole[:, None] + np.linspace(-2, 2, count // 6) * step / side).ravel()
    u = np.append(np.linspace(-edge, edge, count - len(hard)), hard)
    return np.column_stack([u, 0 * u])


def plane_cosines(side, bits, count):
    """Within 60°: both principal planes, just off whole steps on both axes, and anywhere."""
    random, step = np.random.default_rng(0), 2 / 2**bits
    line = line_cosines(side, bits, count // 4)
    anywhere = random.uniform(-1, 1, (count, 2))
    hard = (np.rint(anywhere / step) + random.uniform(-1, 1, (count, 2)) / side) * step
    inside = [t[np.hypot(*t.T) <= np.sin(np.radians(60))][: count // 4] for t in (anywhere, hard)]
    return np.vstack([line, line[:, ::-1], *inside])


def directions(cosines):
    u, v = np.transpose(cosines)
    return -np.degrees(np.arctan2(v, u)), np.degrees(np.arccos(np.hypot(u, v)))


def worst(rig, cosines):
    """The largest error in degrees, and the largest loss in dB."""
    with Controller(rig) as array:
        rows = array.run(Schedule.of(*directions(cosines)))
    return max(row.error_deg for row in rows), max(row.gain_loss_db for row in rows)


def worst_lobe_db(rig, cosines):
    """The peak of what is left of the pattern when the error-free one is taken from it."""
    m, n = np.indices(rig.shape)
    levels = []
    with Controller(rig) as array:
        for (u, v), az_deg, el_deg in zip(cosines, *directions(cosines), strict=True):
            array.steer(az_deg, el_deg)
            delays = np.radians(array.read_back().delays_deg)
            field = np.exp(1j * (np.pi * (m * u + n * v) - delays))
            pattern = np.fft.fft2(field - field.mean(), [4 * side for side in rig.shape])
            levels.append(np.abs(pattern).max() / abs(field.sum()))
    return 20 * np.log10(max(levels))


def analog(folder, count):
    """The worst error and loss over ±45°: treated as linear, then by the table, two ways."""
    keys = {"array.frequency_hz": 5.8e9, "sim.shifter.model": "measured"}
    keys["sim.shifter.table"] = str(Path(folder).resolve())
    by_table = keys | {"shifter.table": keys["sim.shifter.table"]}
    u = np.sin(np.radians(np.linspace(-45, 45, count)))
    cosines = np.column_stack([u, 0 * u])
    rigs = [rig_of(8, 1, 6, rounding, by_table) for rounding in ("nearest", "pointing")]
    delay_deg = np.unwrap(rigs[0].table.delay_deg[0], period=360)
    line = np.linspace(delay_deg[0], delay_deg[-1], len(delay_deg))
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "linear.csv")
        table.write_text("code,delay_deg\n" + "".join(f"{k},{d}\n" for k, d in enumerate(line)))
        linear = rig_of(8, 1, 6, "nearest", keys | {"shifter.table": str(table)})
        return [worst(rig, cosines) for rig in (linear, *rigs)]


def row(case, before, after, target, met):
    print(f"| {case} | {before} | {after} | {target} | {'yes' if met else 'NO'} |", flush=True)


def shown(error_deg, loss_db):
    return f"{error_deg:.3g}°, {loss_db:.3f} dB"


def main():
    both = ("nearest", "pointing")
    print("| Case | Before | After | Target | Met |\n| --- | --- | --- | --- | --- |")
    for bits in (3, 4, 6):
        old, new = (worst(rig_of(64, 1, bits, r), line_cosines(64, bits, 6000)) for r in both)
        fold, extra_db = old[0] / new[0], new[1] - old[1]
        after, met = f"{shown(*new)}: {fold:.0f}-fold", fold >= 100 and extra_db <= 0.2
        row(f"64 in a line, {bits} bits", shown(*old), after, "100-fold, for 0.2 dB", met)
    old, new = (worst(rig_of(16, 16, 4, r), plane_cosines(16, 4, 6000)) for r in both)
    fold = old[0] / new[0]
    row("16 × 16, 4 bits", shown(*old), f"{shown(*new)}: {fold:.0f}-fold", "25-fold", fold >= 25)
    series = {"feed.kind": "series"}
    old, new = (worst(rig_of(64, 1, 6, r, series), line_cosines(64, 6, 6000)) for r in both)
    row("64 in series, 6 bits", shown(*old), shown(*new), "0.0005°", new[0] < 0.0005)
    cosines = np.vstack([LOBE_HARD, plane_cosines(100, 4, 600)])
    old, new = (worst_lobe_db(rig_of(100, 100, 4, r), cosines) for r in ("nearest", "dither"))
    case = "100 × 100, 4 bits, `dither`: worst lobe"
    row(case, f"{old:.1f} dB", f"{new:.1f} dB", "15 dB lower", old - new >= 15)
    if len(sys.argv) > 1:
        linear, nearest, new = analog(sys.argv[1], 1801)
        before = f"as linear {shown(*linear)}; by the table {shown(*nearest)}"
        row("8 analog shifters", before, shown(*new), "0.5°, 1.5 dB", new[0] < 0.5 and new[1] < 1.5)
        print("\nAs linear: `nearest`, by a table of equal steps between the two measured ends.")
    else:
        print("\nThe analog shifters were not measured: give their Touchstone folder.")
    print("\n| µs a beam | `nearest` | `pointing` | `dither` |\n| --- | --- | --- | --- |")
    for nx, ny in ((64, 1), (16, 16), (50, 50), (256, 256), (65536, 1)):
        angles, costs = directions(plane_cosines(nx, 4, 8 + 2**18 // (nx * ny))), []
        for rounding in (*both, "dither"):
            rig, started_s = rig_of(nx, ny, 4, rounding), time.perf_counter()
            rig.codes(*angles)
            costs.append(f"{(time.perf_counter() - started_s) / len(angles[0]) * 1e6:,.0f}")
        print(f"| {nx} × {ny} | {' | '.join(costs)} |")


if __name__ == "__main__":
    main()
