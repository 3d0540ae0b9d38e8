"""Setting the beams of a power calibration, and reading the probe at each."""

from collections.abc import Callable

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.rig.calibration.point import travel
from controller.run.station import Station
from controller.steering.choices import Tabled
from controller.steering.response import Response, States
from controller.tools.calibration.findings import Progress
from controller.tools.calibration.power_fit import Round, Trials

QUARTER = np.pi / 2


class Switchboard:
    """`done` and `planned` count the fit's readings, and `checks` those that only test it."""

    def __init__(
        self, station: Station, meter: Callable[[], float], average: int, progress: Progress
    ) -> None:
        self._station, self._meter, self.average, self._progress = station, meter, average, progress
        self.rig, self.feed = station.rig, station.rig.feed
        self.steer_by(self.rig.parts.uncalibrated(self.rig.carrier_hz))
        self.groups = max(16, 1 << (len(self.feed.shifters) - 1).bit_length())
        self.done = self.planned = self.checks = 0
        self.span = np.inf, -np.inf  # of all readings

    def steer_by(self, response: Response) -> None:
        """Take the shifters to be so, from now on."""
        self.response, self._tabled = response, Tabled(response, self.feed)
        self._travel = travel(response, self.rig.settings)

    def play(self, rest: Floats, signs: Floats) -> Round:
        """Switch Hadamard groups of a parallel feed."""
        states = self._nearest(rest + np.array([[0], [QUARTER], [3 * QUARTER]]))
        flipped, columns = (signs < 0).astype(np.uint8), self.feed.shifters.astype(np.uint32)
        steps, power_db = states[1:] - states[0], np.zeros((2, self.groups))
        for group in range(self.groups):
            members = (np.bitwise_count(columns & group) ^ flipped) & 1
            power_db[:, group] = self.read(states[0] + members * steps)
        return Round(signs, *self.settings(states), 10 ** (power_db / 10))

    def read(self, states: States) -> Floats:
        """The mean level for each row, as readings for the fit."""
        level_db = np.zeros(len(states))
        for row in [*range(len(states))] * self.average:
            level_db[row] += self._level_db(states[row]) / self.average
            self.done += 1
            self._progress(self.done, self.planned)
        return level_db

    def try_beams(self, delays: Floats) -> tuple[Trials, Floats]:
        """For rows of wanted delays: what the shifters were set to, and the probe's reading."""
        states = self._nearest(delays)
        passes = [[self._level_db(row) for row in states] for _ in range(self.average)]
        self.checks += len(states) * self.average
        return self.settings(states), np.mean(passes, axis=0)

    def settings(self, states: States) -> Trials:
        """What reaches each element."""
        return Trials(
            self.feed.totals(self.response.delay_of(states, self.feed.shifters)) * RADIANS_PER_WORD,
            self.feed.totals(self.travel(states)),
            self._tabled.gains(states).astype(float),
        )

    def travel(self, states: States) -> Floats:
        """Of each shifter by itself."""
        return self._travel[self.feed.shifters * (len(self._travel) > 1), states]

    def _level_db(self, states: States) -> float:
        self._station.radiate((states * self.response.stride).astype(np.uint16))
        reading = self._meter()
        self.span = min(self.span[0], reading), max(self.span[1], reading)
        return reading

    def _nearest(self, delays: Floats) -> States:
        return self._tabled.settle(to_words(delays)).states
