"""`make bench`: beamsteer beside its peers, on one thread, each pair timed in turns in one run."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import timeit
from importlib.metadata import version

import numpy as np
import phased_array as peer
from harness import BEAMSTEER, cost_of, rig_options, square
from links import exchange_profile, line_share, ramp_rate, zeromq_pair
from scipy.optimize import minimize

from controller import Controller, Schedule, load_rig
from controller.antenna.pattern import array_factor, level_db

K = 2 * np.pi
SIDES = (16, 50, 100)
RANDOM = np.random.default_rng(0)
AZ, EL = RANDOM.uniform(0, 360, 1040), RANDOM.uniform(35, 88, 1040)


def in_turns(ours, theirs, rounds=5):
    """The best time of each, in seconds. Each is a function and how many jobs one call does."""
    times = [
        [timeit.timeit(work, number=1) / jobs for work, jobs in (ours, theirs)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0)


class Sides:
    """A level array, where the peer's θ and φ are 90° − elevation and −azimuth."""

    def __init__(self, side):
        self.side = side
        self.rig = load_rig("paper-parallel", square(side) | {"mount.tilt_deg": 0})
        grid = peer.create_rectangular_array(side, side, 0.5, 0.5)
        self.x, self.y = grid.x - grid.x.min(), grid.y - grid.y.min()

    def peer_weights(self, az, el):
        return peer.quantize_phase(peer.steering_vector(K, self.x, self.y, 90 - el, -az), 6)

    def peer_peak(self, az, el):
        weights = self.peer_weights(az, el) / self.side**2
        aimed = np.cos(np.radians(el)) * np.array([np.cos(np.radians(az)), -np.sin(np.radians(az))])
        # In beamwidths, the first step is about right, and the search needs few more.
        width = 2 / self.side

        def loss(offset):
            t = aimed + offset * width
            return -abs(peer.array_factor_uv(t[:1], t[1:], self.x, self.y, weights, K)[0])

        return aimed + minimize(loss, np.zeros(2), method="BFGS").x * width

    def codes(self, at_once):
        for az, el, ours in zip(AZ[:20], EL[:20], self.rig.codes(AZ[:20], EL[:20]), strict=True):
            theirs = np.rint(-np.angle(self.peer_weights(az, el)) / K * 64) % 64
            assert np.array_equal(self.rig.codes(float(az), float(el)), ours)
            assert (ours.ravel() != theirs).mean() < 1e-3  # but for ties, which floats break
        few = list(zip(AZ[:100].tolist(), EL[:100].tolist(), strict=True))
        ours = (lambda: [self.rig.codes(*at) for at in few], len(few))
        if at_once:
            ours = (lambda: self.rig.codes(AZ, EL), len(AZ))
        return in_turns(ours, (lambda: [self.peer_weights(*at) for at in few], len(few)))

    def dwell(self):
        schedule, few = Schedule.of(AZ, EL), list(zip(AZ[:30], EL[:30], strict=True))
        with Controller(self.rig) as array:
            for row, at in zip(array.run(schedule), few, strict=False):
                # The peer has no ferrite, so its peak is the one that we predict from the codes.
                u, v = self.peer_peak(*at)
                az, el = np.radians(at)
                aimed = np.array([np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)])
                apart = np.linalg.norm(aimed - (u, v, np.sqrt(1 - u * u - v * v)))
                assert abs(np.degrees(apart) - row.predicted_deg) < 1e-4
            theirs = (lambda: [self.peer_peak(*at) for at in few], len(few))
            return in_turns((lambda: array.run(schedule), len(AZ)), theirs, 3)

    def pattern(self):
        weights, t = self.peer_weights(30.0, 60.0), np.linspace(-1, 1, 512)
        currents = weights.reshape(self.rig.shape)

        def ours():
            return level_db(array_factor(self.rig.aperture, currents, t, t), -200)

        # The peer's FFT mirrors the beam, so values are checked against its plain sum.
        plain = abs(peer.array_factor_uv(t[300:400], t[150:250], self.x, self.y, weights, K))
        found = np.diagonal(10 ** (ours()[300:400, 150:250] / 20))
        assert np.allclose(found / found.max(), plain / plain.max(), atol=1e-4)
        return in_turns(
            (ours, 1), (lambda: peer.array_factor_fft(currents, 0.5, 0.5, 512, 512), 1), 9
        )


def start_up():
    def runs(*command):
        return lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True), 1

    return in_turns(runs(*BEAMSTEER, "--help"), runs(sys.executable, "-c", "import numpy"))


def row(work, cells):
    print(f"| {work} | {' | '.join(cells)} |", flush=True)


def timed(work, pairs):
    row(work, [f"{b / a:.2f} ({a * 1e6:,.0f} / {b * 1e6:,.0f} µs)" for a, b in pairs])


def seconds_an_element(side):
    with Controller(load_rig("paper-parallel", square(side))) as array:
        schedule = Schedule.of(np.linspace(-40, 40, 96), 50)
        return min(timeit.repeat(lambda: array.run(schedule), number=1, repeat=3)) / 96 / side**2


def growth():
    costs = [seconds_an_element(side) for side in (64, 128, 256)]
    megabytes = cost_of("run", "sector-search", *rig_options(square(256)))[1]
    each = ", ".join(f"{cost * 1e9:.0f}" for cost in costs)
    print(
        f"\nA dwell takes {each} ns an element on 64², 128² and 256²; the last run peaks "
        f"at {megabytes:.0f} MB."
    )


def main():
    print(
        f"The peer is phased-array-modeling {version('phased-array-modeling')}; times are "
        "ours / theirs.\n"
    )
    print("| Times faster | 16 × 16 | 50 × 50 | 100 × 100 |\n" + "| --- " * 4 + "|")
    sides = [Sides(side) for side in SIDES]
    timed("`rig.codes`, one beam", [each.codes(False) for each in sides])
    timed("`rig.codes`, a schedule", [each.codes(True) for each in sides])
    timed("A verified dwell", [each.dwell() for each in sides])
    timed("A 512 × 512 pattern", [each.pattern() for each in sides])
    timed("One exchange over ZeroMQ", [zeromq_pair(side, in_turns) for side in SIDES])
    for baud in (115_200, 921_600):
        row(f"Share of {baud:,} baud", [f"{line_share(side, baud):.0%}" for side in SIDES])
    row("Ramps a second at 115,200 baud", [f"{ramp_rate(side):.0f}" for side in SIDES])
    ours, theirs = start_up()
    print(f"\n`--help` takes {ours / theirs:.2f} times as long as `import numpy`.")
    growth()
    exchange_profile()


if __name__ == "__main__":
    main()
