"""Two nulls on 16 × 16, beside those of phased-array-modeling once they are rounded."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
import phased_array as peer
from harness import square

from controller import load_rig

CASES, STEP_DB, K = 100, 0.5, 2 * np.pi
GRID = peer.create_rectangular_array(16, 16, 0.5, 0.5)
PLACES = np.column_stack([GRID.x, GRID.y])
COUPLING = np.sinc(2 * np.linalg.norm(PLACES[:, None] - PLACES, axis=2))


def cases():
    """Rows of θ and φ: a beam within 60°, and two nulls in view that are off its main lobe."""
    random, found = np.random.default_rng(0), []
    while len(found) < CASES:
        sines, phi = np.sqrt(random.random(3)) * [np.sin(np.pi / 3), 1, 1], random.uniform(0, K, 3)
        t = sines[:, None] * np.column_stack([np.cos(phi), np.sin(phi)])
        if (np.abs((t[1:] - t[0] + 1) % 2 - 1).max(axis=1) > 1 / 8).all():
            found.append((np.degrees([np.arcsin(sines), phi]).T, t))
    return found


def ours(angles, bits, attenuated):
    keys = {"mount.tilt_deg": 0, "shifter.bits": bits}
    keys["steering.nulls"] = [{"az_deg": -phi, "el_deg": 90 - theta} for theta, phi in angles[1:]]
    if attenuated:
        keys["attenuator"] = {"bits": 6, "step_db": STEP_DB}
    rig, started_s = load_rig("paper-parallel", square(16) | keys), time.perf_counter()
    planes = rig.planes(-angles[0, 1], 90 - angles[0, 0])
    taken_s = time.perf_counter() - started_s
    currents = 10 ** (planes.get("attenuator", 0) * -STEP_DB / 20) * np.exp(
        -1j * K * planes["phase"] / 2**bits
    )
    m, n = (np.rint(2 * (each - each.min())).astype(int) for each in PLACES.T)
    return currents[m, n], taken_s


def theirs(angles, bits, attenuated):
    started_s = time.perf_counter()
    weights = peer.null_steering_projection(GRID, K, *angles[0], angles[1:].tolist())
    steps = np.rint(20 * np.log10(np.abs(weights) / np.abs(weights).max()) / STEP_DB)
    currents = peer.quantize_phase(weights / np.abs(weights), bits) * 10 ** (steps * STEP_DB / 20)
    return currents, time.perf_counter() - started_s


def figures(method, bits, attenuated):
    rows = []
    for angles, t in cases():
        currents, taken_s = method(angles, bits, attenuated)
        waves = np.exp(1j * K * t @ PLACES.T)
        beam, *nulls = np.abs(waves @ currents)
        ideal, real = (
            abs(waves[0] @ each) ** 2 / (each.conj() @ COUPLING @ each).real
            for each in (waves[0].conj(), currents)
        )
        rows.append([20 * np.log10(max(nulls) / beam), 10 * np.log10(ideal / real), taken_s * 1e3])
    return np.array(rows)


if __name__ == "__main__":
    print("| | Worst null | Median null | Worst loss of directivity | Time |")
    print("| --- | --- | --- | --- | --- |")
    for name, *how in [
        ("phased-array-modeling, rounded", theirs, 6, True),
        ("beamsteer, with attenuators", ours, 6, True),
        ("beamsteer, by phase alone", ours, 6, False),
        ("beamsteer, by phase alone, 4 bits", ours, 4, False),
    ]:
        null_db, loss_db, time_ms = figures(*how).T
        cells = f"{null_db.max():.0f} dB | {np.median(null_db):.0f} dB | {loss_db.max():.2f} dB"
        print(f"| {name} | {cells} | {np.median(time_ms):.2f} ms |")
