"""Between element order and the device's channel order."""

from collections.abc import Sequence

import numpy as np

from controller.steering.encoder import Codes
from firmware_proto.planes import Planes


class Wiring:
    """Element k is wired to `channels[k]`; with no map, to channel k.

    Its attenuator has the same place among the attenuators. Subarrays' lines are not moved.
    """

    def __init__(self, planes: Planes, channels: Sequence[int] | None) -> None:
        self._channels = np.arange(planes.width)
        for name, plane in planes.named.items():
            if channels is not None and name != "delay":
                self._channels[plane.columns] = plane.start + np.array(channels)
        self._elements = np.argsort(self._channels)
        self.straight = bool((self._channels == np.arange(planes.width)).all())

    def to_channels(self, codes: Codes) -> Codes:
        return codes if self.straight else codes.take(self._elements, axis=-1)

    def to_elements(self, codes: Codes) -> Codes:
        """For whole beams, or for the shifters' or the attenuators' codes alone."""
        return codes.take(self._channels[: codes.shape[-1]], axis=-1)

    def element_on(self, channel: int) -> int:
        return int(self._elements[channel])
