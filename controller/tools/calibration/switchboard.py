"""Setting the beams of a power calibration, and reading the probe at each."""

from collections.abc import Callable

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.rig.calibration_file import travel
from controller.run.controller import Controller
from controller.steering.response import Response, States
from controller.tools.calibration.findings import Progress
from controller.tools.calibration.power_fit import Round, Trials

QUARTER = np.pi / 2


class Switchboard:
    """`done` and `planned` count the fit's readings, and `checks` those that only test it."""

    def __init__(
        self,
        array: Controller,
        base: Response,
        meter: Callable[[], float],
        average: int,
        progress: Progress,
    ) -> None:
        self._array, self._base, self._meter = array, base, meter
        self._average, self._progress = average, progress
        self._travel = travel(base, array.rig.settings)
        self._shifters = np.arange(array.rig.shape[0] * array.rig.shape[1])
        self.groups = max(16, 1 << (len(self._shifters) - 1).bit_length())
        self.done = self.planned = self.checks = 0
        self.span = np.inf, -np.inf  # of all readings

    def play(self, rest: Floats, signs: Floats) -> Round:
        states = self._nearest(rest + np.array([[0], [QUARTER], [3 * QUARTER]]))
        codes, flipped = states.astype(np.uint16), (signs < 0).astype(np.uint8)
        columns = self._shifters.astype(np.uint32)
        steps, power_db = codes[1:] - codes[0], np.zeros((2, self.groups))
        for group in range(self.groups):
            members = (np.bitwise_count(columns & group) ^ flipped) & 1
            for side in (0, 1) * self._average:
                power_db[side, group] += (
                    self._read(codes[0] + members * steps[side]) / self._average
                )
                self.done += 1
                self._progress(self.done, self.planned)
        return Round(signs, *self._settings(states), 10 ** (power_db / 10))

    def try_beams(self, delays: Floats) -> tuple[Trials, Floats]:
        """For rows of wanted delays: what the shifters were set to, and the probe's reading."""
        states = self._nearest(delays)
        passes = [[self._read(row) for row in states] for _ in range(self._average)]
        self.checks += len(states) * self._average
        return self._settings(states), np.mean(passes, axis=0)

    def _read(self, codes: States) -> float:
        self._array.radiate(codes.astype(np.uint16))
        reading = self._meter()
        self.span = min(self.span[0], reading), max(self.span[1], reading)
        return reading

    def _nearest(self, delays: Floats) -> States:
        return np.array([self._base.nearest(row, self._shifters) for row in to_words(delays)])

    def _settings(self, states: States) -> Trials:
        base, shifters = self._base, self._shifters
        return Trials(
            base.delay_of(states, shifters).astype(float) * RADIANS_PER_WORD,
            self._travel[shifters * (len(self._travel) > 1), states],
            base.gain_of(states, shifters).astype(float),
        )
