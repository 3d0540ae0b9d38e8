"""What came back from a device for one beam."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.loss import DEAD_BELOW

Evidence = Literal["simulated", "measured", "codes", "none"]


class Timing(NamedTuple):
    lateness_s: float
    late: bool
    dropped: bool = False


class Reading(NamedTuple):
    evidence: Evidence
    holds_codes: bool = True  # False if the device says that it holds others than were sent
    delays: NDArray[np.uint16] | None = None  # in 2**-16 turn, in element order
    amplitudes: NDArray[np.uint16] | None = None  # on any common scale
    timing: Timing | None = None  # only in real time
    noise_deg: float | None = None  # rms, of each delay, where several readbacks were averaged
    common_loss_db: float = 0.0  # what all of its elements are known to have lost


NOTHING = Reading("none")
UNSETTLED = Reading("none")  # The wait before it was cut short. Told from NOTHING by identity.


def averaged(readings: Sequence[Reading], stated_deg: float | None) -> Reading:
    """Readbacks of one beam as one. A device that repeats a measurement has made it only once.

    The noise of each is `stated_deg`, unless none is stated or they scatter by twice as much.
    """
    distinct = {each.delays.tobytes(): each.delays for each in readings if each.delays is not None}
    first = readings[0]._replace(holds_codes=all(each.holds_codes for each in readings))
    if len(distinct) < 2:
        return first
    phasors = np.exp(np.array(list(distinct.values())) * (2j * np.pi / 65536))
    mean, live = phasors.mean(axis=0), np.ones(phasors.shape[1], np.bool_)
    if first.amplitudes is not None:
        levels = np.mean([each.amplitudes for each in readings if each.amplitudes is not None], 0)
        first = first._replace(amplitudes=np.rint(levels).astype(np.uint16))
        live = levels >= DEAD_BELOW * levels.max()
    scatter = np.angle(phasors * mean.conj(), deg=True)[:, live]
    noise_deg = float(np.sqrt(np.square(scatter).sum(axis=0).mean() / (len(distinct) - 1)))
    if stated_deg is not None and noise_deg < 2 * stated_deg:
        noise_deg = stated_deg
    delays = np.rint(np.angle(mean) * (65536 / 2 / np.pi)).astype(np.int32).astype(np.uint16)
    return first._replace(delays=delays, noise_deg=noise_deg / len(distinct) ** 0.5)
