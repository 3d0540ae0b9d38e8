"""A calibration between its points: along the frequency first, and then along the temperature."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.feed import Feed
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.rig.calibration.point import Point, between
from controller.rig.files import NEAR

_NEAR_C = 2.0
# Each key that lists codes, and the keys whose rows have a value at each of them.
_CURVES = {
    "knots": ("curves_deg",),
    "loss_knots": ("losses_db",),
    "attenuator_knots": ("attenuator_losses_db", "attenuator_delays_deg"),
}


class Calibration(NamedTuple):
    """Outside its range, the nearest point holds."""

    points: Sequence[Point]

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({p.temperature_c for p in self.points if p.temperature_c is not None})

    def notes(self) -> list[str]:
        """For a record to keep."""
        made = sorted({point.made_utc for point in self.points if point.made_utc})
        span = " to ".join(dict.fromkeys(made[:1] + made[-1:]))
        return [f"The calibration was made at {span}."] * bool(made)

    def with_points(self, points: Sequence[Point]) -> "Calibration":
        """They replace any that have the same frequency and temperature."""
        every = {(round(p.frequency_hz), p.temperature_c): p for p in (*self.points, *points)}
        return Calibration(list(every.values()))

    def at(self, frequency_hz: float, temperature_c: float | None, feed: Feed) -> Point:
        def along_frequency(row: list[Point]) -> Point:
            hertz = [point.frequency_hz for point in row]
            return _among(hertz, frequency_hz, row.__getitem__, feed)

        rows = self._rows()
        if len(rows) == 1 or temperature_c is None:
            return along_frequency(rows[0])
        return _among(self.temperatures_c, temperature_c, lambda k: along_frequency(rows[k]), feed)

    def lacks(self, frequency_hz: float, temperature_c: float | None) -> str | None:
        """What it does not cover, in words."""
        rows, known_c = self._rows(), self.temperatures_c
        if known_c and temperature_c is not None:
            if not known_c[0] - _NEAR_C <= temperature_c <= known_c[-1] + _NEAR_C:
                return f"covers {_span(known_c)} °C, and not {temperature_c:g} °C"
            rows = [rows[place] for place in _neighbours(known_c, temperature_c)[:2]]
        for hertz in ([point.frequency_hz for point in row] for row in rows):
            if not hertz[0] * (1 - NEAR / 10) <= frequency_hz <= hertz[-1] * (1 + NEAR / 10):
                return f"covers {_span(hertz)} Hz, and not {frequency_hz:.6g} Hz"
        return None

    def _rows(self) -> list[list[Point]]:
        """One for each temperature. Both they and their frequencies rise."""
        ranked = sorted(self.points, key=lambda point: point.frequency_hz)
        temperatures_c: list[float] | list[None] = self.temperatures_c or [None]
        return [[p for p in ranked if p.temperature_c == each] for each in temperatures_c]


def _span(values: list[float]) -> str:
    return f"only {values[0]:.6g}" if len(values) == 1 else f"{values[0]:.6g} to {values[-1]:.6g}"


def _neighbours(known: list[float], value: float) -> tuple[int, int, float]:
    """The places on either side of a value, and its share of the way between them."""
    place = round(float(np.interp(value, known, np.arange(len(known)))), 9)
    return int(place), int(np.ceil(place)), place % 1


def _among(known: list[float], value: float, point: Callable[[int], Point], feed: Feed) -> Point:
    low, high, share = _neighbours(known, value)
    if low == high:
        return point(low)
    if share > 0.5:
        low, high, share = high, low, 1 - share
    return _blended(point(low), point(high), share, feed)


def _blended(near: Point, far: Point, share: float, feed: Feed) -> Point:
    """Stuck and dead elements are those of the nearer point."""

    def mixed(one: Any, other: Any) -> Any:
        values = (1 - share) * np.array(one) + share * np.array(other)
        return values.tolist() if values.any() else []

    keys = {
        "gain": near.gain + share * (far.gain - near.gain),
        "levels_db": mixed(near.levels_db or 0.0, far.levels_db or 0.0),
        "offsets_deg": _offsets_deg(near, far, share, feed).tolist(),
    }
    bits = [np.array(point.bits_deg or [[]]) for point in (near, far)]
    width = max(each.shape[1] for each in bits)
    keys["bits_deg"] = mixed(*(np.pad(b, [(0, 0), (0, width - b.shape[1])]) for b in bits))
    for listed, names in _CURVES.items():
        keys[listed] = knots = sorted({*getattr(near, listed), *getattr(far, listed)})
        for name in names:
            own = [(getattr(point, listed), getattr(point, name)) for point in (near, far)]
            keys[name] = mixed(*(between(knots, *each) if each[1] else 0.0 for each in own))
    return near.model_copy(update=keys)


def _offsets_deg(near: Point, far: Point, share: float, feed: Feed) -> Floats:
    """Each goes the short way round: in a chain, against the element before it."""
    one, other = (
        np.radians(point.offsets_deg or np.zeros(len(feed.shifters))) for point in (near, far)
    )
    unsure = [*near.dead, *far.dead, *set(near.stuck) ^ set(far.stuck)]
    turns = np.exp(1j * (other - one))
    turns[unsure] = 0
    moves = np.angle(turns * turns.sum().conjugate())
    for element in sorted(unsure):
        moves[element] = moves[feed.parents[element]] * feed.follows[element]
    steps = feed.shares(to_words(moves)).view(np.int32) * RADIANS_PER_WORD
    return np.asarray(np.degrees(one + share * feed.totals(steps)))
