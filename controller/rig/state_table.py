"""What each code of a shifter or an attenuator was measured to do."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import to_words
from controller.rig.files import NEAR
from controller.steering.response import Response


class Band(NamedTuple):
    """The same table at each of several frequencies, along a first axis."""

    hertz: Floats  # rising
    delay_deg: Floats
    loss_db: Floats
    swept: bool = False  # Its phases are unwrapped and close together, so they can be interpolated.


class StateTable(NamedTuple):
    """Rows are elements, or one row for all; columns are codes."""

    frequency_hz: float  # the rig's
    delay_deg: Floats
    loss_db: Floats
    files: list[Path]
    notes: list[str]  # how they were read
    band: Band | None = None
    in_time: bool = False  # The parts are delay lines, so their phase grows with the frequency.

    @property
    def has_band(self) -> bool:
        return self.in_time or self.band is not None

    def covers(self, frequency_hz: float) -> bool:
        """The rig's own frequency is checked as the table is read. A time holds at any."""
        if self.band is None and self.in_time:
            return True
        hertz = np.append(self.band.hertz if self.band else [], self.frequency_hz)
        return bool(hertz.min() * (1 - NEAR) <= frequency_hz <= hertz.max() * (1 + NEAR))

    def at(self, frequency_hz: float) -> tuple[Floats, Floats]:
        """The delays and losses. Past what was measured, they are those of the nearest end."""
        band, held_hz = self.band, self.frequency_hz
        delay_deg, loss_db = self.delay_deg, self.loss_db
        if band is not None and frequency_hz != self.frequency_hz:
            place = float(np.interp(frequency_hz, band.hertz, np.arange(len(band.hertz))))
            low, share = (int(place), place % 1) if band.swept else (round(place), 0.0)
            held_hz, delay_deg, loss_db = (
                each[low] * (1 - share) + each[low + (share > 0)] * share for each in band[:3]
            )
        return delay_deg * (frequency_hz / held_hz if self.in_time else 1), loss_db

    def response(self, frequency_hz: float | None = None) -> Response:
        delay_deg, loss_db = self.at(frequency_hz or self.frequency_hz)
        gains = fields_of(loss_db).astype(np.float32) if np.ptp(loss_db) else None
        return Response(to_words(np.radians(delay_deg)), gains)

    def narrow_span_deg(self) -> float | None:
        """The least arc that holds one shifter's states, if that leaves much of the circle out."""
        ranked = np.sort(self.delay_deg % 360, axis=1)
        gap_deg = float(np.diff(ranked, axis=1, append=ranked[:, :1] + 360).max())
        wide = gap_deg > max(120, 1.5 * 360 / ranked.shape[1])
        return 360 - gap_deg if wide and not self.in_time else None


def fields_of(loss_db: Floats) -> Floats:
    """With the most at 1."""
    return np.asarray(10 ** ((loss_db.min() - loss_db) / 20))
