"""What came back from a device, as columns with a row for each beam."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Column, Rows, picked
from controller.antenna.loss import DEAD_BELOW
from controller.antenna.words import Words

Evidence = Literal["simulated", "measured", "codes", "none", "far-field"]
Levels = NDArray[np.uint16]

NOTHING, CODES, PHASES = range(3)
# A beam's fate. An unconfirmed one was in a device that lost its memory before it had reported.
# A split one was never on all of a face's boards at once.
ON_TIME, LATE, EARLY, DROPPED, UNCONFIRMED, SPLIT = range(6)
_TO_WORDS = np.array(16, np.uint32)


class Readings(NamedTuple):
    """A column that is a plain value holds for every beam. NaN marks what is not known."""

    beams: int
    read: Column = NOTHING  # the best that was read of each
    simulated: bool = False
    holds_codes: Column = True  # False if the device says that it holds others than were sent
    delays: Levels | None = None  # in 2**-16 turn, in element order
    amplitudes: Levels | None = None  # on any common scale
    noise_deg: Column = np.nan  # rms, of each delay, where several readbacks were averaged
    common_loss_db: Column = 0.0  # what all of a beam's elements are known to have lost
    lateness_s: Column = np.nan  # only in real time
    fate: Column = ON_TIME
    skew_s: Column = np.nan  # between the first of several boards to switch, and the last
    levels_guessed: Column = False  # Some boards' amplitudes are only those that were expected.
    untuned: Column = False  # Its phases were of another frequency, and so are left out.
    one_way: Column = False  # The same, for phases that were measured on transmit.
    remembered: Words | None = None  # what a ferrite's history is expected to add at each element
    reset: Column = False  # The ferrites were driven to both ends before it, to know their state.
    state_lost: Column = False  # Its codes were chosen for a state that they may not have had.
    hurried: Column = False  # It followed the last beam sooner than the shifters switch.
    turned: Column = False  # They had to switch between transmit and receive for it.

    def rows(self, rows: Rows | int) -> "Readings":
        """Some of the beams or, for a plain number, a lone one."""
        if rows is ...:
            return self
        beams = 1 if isinstance(rows, int) else len(rows)
        columns: list[Any] = [
            picked(each, rows) if type(each) is np.ndarray else each for each in self[1:]
        ]
        return Readings(beams, *columns)

    @property
    def evidence(self) -> Evidence:
        """For a lone beam."""
        kinds: tuple[Evidence, ...] = "none", "codes", "simulated" if self.simulated else "measured"
        return kinds[int(self.read)]

    def words(self) -> Words:
        """The delays, in the words that the controller works in."""
        assert self.delays is not None
        words = self.delays.astype(np.uint32)
        words <<= _TO_WORDS
        return words

    def between(self, start: int, stop: int) -> "Readings":
        return Readings(stop - start, *[picked(column, slice(start, stop)) for column in self[1:]])


def fate_of(lateness_s: Column, late_s: float) -> Column:
    """Of beams that were radiated."""
    return LATE * (lateness_s > late_s) + EARLY * (lateness_s < -late_s)


def gathered(some: Sequence[Readings]) -> Readings:
    """Those of consecutive beams, as one."""
    if len(some) < 2:
        return some[0] if some else Readings(0)
    counts, read, simulated, *columns = zip(*some, strict=True)
    others = (_gathered(column, counts) for column in columns)
    return Readings(sum(counts), _gathered(read, counts), any(simulated), *others)


def _gathered(pieces: Sequence[Column], counts: Sequence[int]) -> Column:
    like = next((piece for piece in pieces if isinstance(piece, np.ndarray)), None)
    if like is None:
        return None if pieces[0] is None else np.repeat(pieces, counts)
    return np.concatenate(
        [
            piece
            if isinstance(piece, np.ndarray)
            else np.full((count, *like.shape[1:]), piece or 0, like.dtype)
            for piece, count in zip(pieces, counts, strict=True)
        ]
    )


def averaged(readbacks: Sequence[Readings], stated_deg: float | None) -> Readings:
    """Readbacks of one beam as one. A device that repeats a measurement has made it only once.

    The noise of each is `stated_deg`, unless none is stated or they scatter by twice as much.
    """
    distinct = {each.delays.tobytes(): each.delays for each in readbacks if each.delays is not None}
    first = readbacks[0]._replace(holds_codes=all(each.holds_codes for each in readbacks))
    if len(distinct) < 2:
        return first
    phasors = np.exp(np.concatenate(list(distinct.values())) * (2j * np.pi / 65536))
    mean, live = phasors.mean(axis=0), np.ones(phasors.shape[1], np.bool_)
    if first.amplitudes is not None:
        levels = np.mean([each.amplitudes for each in readbacks if each.amplitudes is not None], 0)
        first = first._replace(amplitudes=np.rint(levels).astype(np.uint16))
        live = levels[0] >= DEAD_BELOW * levels.max()
    scatter = np.angle(phasors * mean.conj(), deg=True)[:, live]
    noise_deg = float(np.sqrt(np.square(scatter).sum(axis=0).mean() / (len(distinct) - 1)))
    if stated_deg is not None and noise_deg < 2 * stated_deg:
        noise_deg = stated_deg
    delays = np.rint(np.angle(mean) * (65536 / 2 / np.pi)).astype(np.int32).astype(np.uint16)
    return first._replace(delays=delays[None], noise_deg=noise_deg / len(distinct) ** 0.5)
