"""A synthetic ferrite of another family than the product's: the model of Jiles and Atherton (1986).

It was measured on no part. Its loop is about 35° wide, over a span of about 410°.
"""

import numpy as np

from controller import Capabilities, Driver, Reading
from tests.support.bench import write_table

FULL_MA, SUBSTEPS = 200.0, 60


class Rods:
    """Each takes a coil current from 0 to `FULL_MA`. Warmth lowers the span and the coercivity."""

    def __init__(self, count=1, temperature_c=25.0, spans=1.0):
        warmer = temperature_c - 25
        self._span_deg, self._fixed_deg = 257 * (1 - 0.002 * warmer) * spans, 100 - 0.3 * warmer
        self._width, self._pinning = 0.2 * (1 + 0.001 * warmer), 0.041 * (1 - 0.004 * warmer)
        self._field, self._pinned = np.full(count, -1.0), np.zeros(count)
        self._pinned = self._anhysteretic(self._field, self._pinned)

    def _anhysteretic(self, field, magnetisation):
        x = (field + 0.05 * magnetisation) / self._width + 1e-6
        return np.where(np.abs(x) < 1e-2, x / 3, 1 / np.tanh(x) - 1 / x)

    def drive(self, current_ma):
        """Gives the delays, in degrees."""
        step = (2 * np.asarray(current_ma) / FULL_MA - 1 - self._field) / SUBSTEPS
        for _ in range(SUBSTEPS):
            pull = self._anhysteretic(self._field + step / 2, self._pinned) - self._pinned
            # A wall moves only toward the anhysteretic state, and only with the field.
            self._pinned = self._pinned - pull * (pull * step > 0) * np.expm1(
                -abs(step) / self._pinning
            )
            self._field = self._field + step
        free = self._anhysteretic(self._field, self._pinned)
        return self._fixed_deg + self._span_deg * (0.85 * self._pinned + 0.15 * free)

    def swept(self, currents_ma):
        return np.array([self.drive(each)[0] for each in currents_ma])


def write_sweep(path, currents_ma, temperatures_c=(25,), noise_deg=0.3, seed=0):
    """As a network analyser gives it: S21's phase, wrapped."""
    delays_deg = np.concatenate([Rods(1, each).swept(currents_ma) for each in temperatures_c])
    delays_deg += np.random.default_rng(seed).normal(0, noise_deg, len(delays_deg))
    write_table(
        path,
        current_ma=np.tile(currents_ma, len(temperatures_c)),
        s21_deg=((180 - delays_deg) % 360 - 180).round(3),
        temperature_c=np.repeat(temperatures_c, len(currents_ma)),
    )
    return path


class RodBank(Driver):
    """Such rods as a real bank would have them. `delays` keeps each beam's, shifter by shifter."""

    capabilities = Capabilities(reads="phases")

    def __init__(self, rig, **keys):
        self._rig, self.rods = rig, Rods(rig.aperture.count, **keys)
        self.delays, self.codes = [], []

    def stage(self, codes):
        self._staged = codes

    def commit(self):
        self.codes.append(self._staged)
        self.delays.append(
            self.rods.drive(self._staged * FULL_MA / (2**self._rig.encoder.bits - 1))
        )

    def read(self):
        return Reading(delays_deg=self._rig.feed.totals(self.delays[-1]))
