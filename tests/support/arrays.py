"""Arrays of any shape, as rig files and as plain positions. A wavelength is one metre."""

import json
from pathlib import Path

import numpy as np

from controller import Controller, Schedule, load_rig

LIGHT = 299_792_458.0


def write_rig(path="rig.toml", **tables):
    """Tables are dicts, or lists of them. The bank is ideal unless `sim` says otherwise."""

    def value(each):
        if isinstance(each, dict):
            return "{" + ", ".join(f'"{key}" = {value(v)}' for key, v in each.items()) + "}"
        if isinstance(each, list | tuple):
            return "[" + ", ".join(map(value, each)) + "]"
        return json.dumps(each)

    array = {"frequency_hz": LIGHT} | tables.pop("array")
    if "positions" not in array and "spacing_m" not in array:
        array = {"spacing_wavelengths": 0.5} | array
    sim = {"shifter": {"model": "ideal"}} | tables.pop("sim", {})
    lines = (f"{name} = {value(t)}" for name, t in ({"array": array, "sim": sim} | tables).items())
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)


def rig_of(**tables):
    return load_rig(write_rig(**tables))


def write_positions(positions, path="array.csv", **columns):
    header = ",".join(["x_m", "y_m", "z_m"][: positions.shape[1]] + list(columns))
    table = np.column_stack([positions, *columns.values()])
    np.savetxt(path, table, "%.12g", ",", header=header, comments="")
    return str(path)


def lattice(nx, ny, dx=0.5, dy=0.5, *, triangular=False, round_=False):
    """Rows of x, y and z, in element order."""
    places = np.array([(m, n + triangular * (m % 2) / 2) for m in range(nx) for n in range(ny)])
    if round_:
        middle = (places.min(axis=0) + places.max(axis=0)) / 2
        places = places[(((places - middle) / (nx / 2, ny / 2)) ** 2).sum(axis=1) <= 1]
    return np.column_stack([places * (dx, dy), np.zeros(len(places))])


def scattered(count, seed=0, height=0.0):
    """A jittered half of a lattice, so that no two elements are very close."""
    random, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(2 * count)))
    chosen = random.permutation(lattice(side, side, 0.45, 0.45))[:count]
    return chosen + random.uniform(-1, 1, (count, 3)) * (0.17, 0.17, height / 2)


def toward(az_deg, el_deg):
    """A level array's direction: x is north, and y is west."""
    az, el = np.radians(az_deg), np.radians(el_deg)
    return np.stack([np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el) + 0 * az], -1)


def field(positions, currents, direction):
    """Eq. 1, term by term."""
    return np.abs(np.exp(2j * np.pi * direction @ positions.T) @ currents)


def currents_of(planes, bits, step_db=0.0):
    """Behind perfect shifters and attenuators."""
    loss_db = planes["attenuator"].ravel() * step_db if "attenuator" in planes else 0
    return 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * planes["phase"].ravel() / 2**bits)


def directions(count, seed=0, lowest_deg=35):
    random = np.random.default_rng(seed)
    return random.uniform(0, 360, count).round(2), random.uniform(lowest_deg, 88, count).round(2)


def run(rig, az_deg, el_deg, link=None, **columns):
    with Controller(rig, link) as array:
        return array.run(Schedule.of(az_deg, el_deg, **columns))
