"""How well `measure` finds a beam: eight elements with hidden errors, over many seeds.

The truth is the peak of a plain sum over the simulated aperture.
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar

from controller import Controller, Schedule, load_rig, measure_beams

RAMP = {"kind": "ramp", "size_deg": 3.0, "direction_deg": 90.0}
RANDOM = {"kind": "random", "size_deg": 8.0}
IDEAL = {"sim.shifter.model": "ideal"}
BANKS = {
    "a ramp and random offsets": IDEAL | {"sim.errors": [RAMP, RANDOM]},
    "those, on latching ferrites": {"sim.errors": [RAMP, RANDOM]},
    "those, with uneven levels and a 2 % gain error": {
        "sim.errors": [
            RAMP,
            RANDOM,
            {"kind": "level", "size_db": 1.0},
            {"kind": "gain", "fraction": 0.02},
        ]
    },
}


def trial(bank, seed, turned, noise_db=0.02):
    """How far the beam was found from the truth, the uncertainty, and the readings taken."""
    az_deg, count = float(np.random.default_rng(seed).uniform(-45, 45)), 0
    bench = (
        {"bench.probe_deg": [0, 0], "bench.positioner": "sim"}
        if turned
        else {"bench.probe_deg": [az_deg, 0]}
    )
    with Controller(
        load_rig("bench-8", bank | bench | {"sim.seed": seed, "sim.probe.noise_db": noise_db})
    ) as array:

        def meter():
            nonlocal count
            count += 1
            return array.read_power()

        (row,) = (
            measure_beams(array, Schedule.of(az_deg, 0), meter=meter)
            if turned
            else measure_beams(array, meter=meter)
        )
        held = array.read_back()
    currents = np.exp(-1j * np.radians(held.delays_deg.ravel()))
    currents *= 1 if held.amplitudes is None else held.amplitudes.ravel()
    peak = minimize_scalar(
        lambda az: -abs(currents @ np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(az)))),
        bounds=(az_deg - 8, az_deg + 8),
        options={"xatol": 1e-5},
    )
    return (row.beam_az_deg - peak.x + 180) % 360 - 180, row.uncertainty_deg, count


def figures(bank, turned, seeds):
    """The worst and rms miss, the share within the uncertainty, its ratio, and the readings."""
    miss, doubt, count = np.array([trial(bank, seed, turned) for seed in range(seeds)]).T
    rms = np.sqrt(np.mean(miss**2))
    return np.abs(miss).max(), rms, np.mean(np.abs(miss) <= doubt), doubt.mean() / rms, count.max()


def main(seeds):
    row = "| {} | {} | {:.3f}° | {:.3f}° | {:.0%} | {:.1f} | {:.0f} |"
    print("| Bank | Way | Worst | rms | Within the uncertainty | Uncertainty ÷ rms | Readings |")
    print("| --- " * 7 + "|")
    for name, bank in BANKS.items():
        for way, turned in (("Turntable", True), ("Horn", False)):
            print(row.format(name.capitalize(), way, *figures(bank, turned, seeds)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
