"""A dwell has the same row, to the last digit, alone as in a block of any size."""

import random

import numpy as np
import pytest

from controller import Controller, Schedule, load_rig

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPES = [(16, 16), (8, 8), (1, 8), (12, 1), (5, 7), (2, 2), (20, 3), (40, 30)]
ALWAYS = {
    "shifter.bits": [1, 2, 3, 4, 6, 6, 6, 8, 11, 16],
    "shifter.sense": ["delay", "advance"],
    "feed.kind": ["parallel", "series", "hybrid"],
    "sim.shifter.model": ["latching", "ideal", "reggia-spencer"],
}
SOMETIMES = {
    "steering.rounding": ["pointing", "dither"],
    "steering.element_correction": [True],
    "steering.dwell_s": [1e-4, 2e-6],  # too short for the shifters to switch
    "steering.max_scan_deg": [40.0],
    "array.taper": ["chebyshev", "taylor"],
    "array.element": ["cosine", "dipole", "window"],
    "array.spacing_wavelengths": [0.7, 1.1],
    "verify.max_sidelobe_db": [-12.0],
    "verify.max_error_beamwidths": [0.1],
    "verify.phase_noise_deg": [1.0],
    "verify.readback_every": [0, 3],
    "verify.frequency_hz": [9.6e9],
    "sim.readback_noise_deg": [1.0],
}
ERRORS = [
    {"kind": "offset", "size_deg": 2.0},
    {"kind": "gain", "fraction": 0.03},
    {"kind": "bit", "bit": 0, "size_deg": 5.0},
    {"kind": "random", "size_deg": 3.0},
    {"kind": "random", "size_deg": 70.0},
    {"kind": "drift", "rate_deg_per_s": 100.0},
    {"kind": "thermal", "rise_c": 10.0, "gradient_c": 5.0, "time_constant_s": 0.01},
    {"kind": "stuck", "elements": [[0, 0]]},
    {"kind": "dead", "elements": [[0, 0]]},
    {"kind": "ramp", "size_deg": 40.0},
    {"kind": "quadratic", "size_deg": 20.0},
    {"kind": "periodic", "size_deg": 30.0, "period_elements": 3.0},
]
SPELLS = [{}, {}, {"from_s": 0.004}, {"until_s": 0.011}]


def random_keys(seed):
    draw = random.Random(seed)
    keys = dict(zip(("array.nx", "array.ny"), draw.choice(SHAPES), strict=True))
    keys |= {key: draw.choice(values) for key, values in ALWAYS.items()}
    keys |= {key: draw.choice(values) for key, values in SOMETIMES.items() if draw.random() < 0.25}
    errors = draw.sample(ERRORS, draw.randrange(4))
    return keys | {"sim.seed": seed, "sim.errors": [each | draw.choice(SPELLS) for each in errors]}


@pytest.mark.parametrize("seed", range(80))
def test_steering_one_by_one_gives_the_rows_and_the_bank_of_a_run(seed):
    rig, draw = load_rig("paper-parallel", random_keys(seed)), np.random.default_rng(seed)
    az, el, heading = draw.uniform([-90, -5, -9], [90, 90, 9], (20, 3)).T
    with Controller(rig) as array:
        rows = array.run(Schedule.of(az, el, heading_deg=heading))
        left = array.read_back().as_dict(), array.read_power()
        assert array.link_counts["requests"] < 20
    with Controller(rig) as array:
        each = zip(az.tolist(), el.tolist(), heading.tolist(), strict=True)
        assert [array.steer(a, e, heading_deg=h) for a, e, h in each] == rows
        assert (array.read_back().as_dict(), array.read_power()) == left
