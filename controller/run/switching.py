"""Holding each beam's time against how long the shifters take to switch."""

import math

import numpy as np

from controller.antenna.columns import Floats
from controller.link.readings import DROPPED, Readings


class Switching:
    """For one run. Shifters that are not reciprocal also switch between transmit and receive."""

    def __init__(self, switch_s: float, reciprocal: bool) -> None:
        self._switch_s, self._reciprocal = switch_s, reciprocal
        self._last_s, self._received = -math.inf, False

    def witnessed(self, times_s: Floats, tunings: Floats | None, readings: Readings) -> Readings:
        switched = np.broadcast_to(readings.fate, readings.beams) != DROPPED
        receives = np.zeros(readings.beams, np.bool_) if tunings is None else tunings < 0
        times_s = np.append(self._last_s, times_s[switched])
        receives = np.append(self._received, receives[switched])
        self._last_s, self._received = float(times_s[-1]), bool(receives[-1])
        gaps_s, (hurried, turned) = np.diff(times_s), np.zeros((2, readings.beams), np.bool_)
        hurried[switched] = (gaps_s >= 0) & (gaps_s < self._switch_s * (1 - 1e-6))
        turned[switched] = np.diff(receives) & (not self._reciprocal)
        return readings._replace(hurried=hurried, turned=turned)
