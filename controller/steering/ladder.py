"""States that lie along a line and do not wrap, as an attenuator's and a delay line's do."""

import numpy as np

from controller.antenna.columns import Floats
from controller.steering.response import States


class Ladder:
    """`values` has a row for each element, or one for all, and a column for each state.

    Other arrays have the elements along their last axis.
    """

    def __init__(self, values: Floats, count: int) -> None:
        rows, self._states = values.shape
        self._order = np.argsort(values, axis=1, kind="stable")
        self._ranks = np.argsort(self._order, axis=1)
        self._first = np.arange(count) * (rows > 1) * self._states
        self.least, self.most = (np.resize(each, count) for each in (values.min(1), values.max(1)))
        # With each row lifted clear of the one before, one search serves every element.
        lifts = np.arange(rows) * (np.ptp(values) + 1)
        self._lifts = np.resize(lifts, count)
        self._keys = (np.take_along_axis(values, self._order, 1) + lifts[:, None]).ravel()

    def nearest(self, wanted: Floats, draws: Floats | float = 0.5) -> States:
        """A value goes up if its draw, and its way from one state to the next, make a whole."""
        key, first = np.clip(wanted, self.least, self.most) + self._lifts, self._first
        above = np.clip(np.searchsorted(self._keys, key), first + 1, first + self._states - 1)
        low, high = self._keys.take(above - 1), self._keys.take(above)
        return self._order.take(above - ((high - low) * draws < high - key))

    def neighbours(self, states: States) -> States:
        """One step down and one up, on a new axis before the elements. An end stays put."""
        ranks = self._ranks.take(self._first + states)[..., None, :] + np.array([[-1], [1]])
        return np.asarray(self._order.take(self._first + np.clip(ranks, 0, self._states - 1)))
