"""A rig and a schedule for `their_controller`."""

from pathlib import Path

import numpy as np

from tests.support.bench import write_table

RIG = """format = 1
[array]
nx = 4
ny = 6
frequency_hz = 10e9
spacing_wavelengths = 0.5
[mount]
tilt_deg = 30.0
[shifter]
bits = 6
[sim.shifter]
model = "ideal"
"""
AZ, EL = np.random.default_rng(1).uniform([-50, 35], [50, 85], (12, 2)).round(2).T


def write_inputs(more=""):
    Path("rig.toml").write_text(RIG + more)
    write_table("scan.csv", az_deg=AZ, el_deg=EL)
    return "rig.toml", "scan.csv"
