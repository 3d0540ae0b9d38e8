"""Between element order and the device's channel order."""

from collections.abc import Sequence

import numpy as np

from controller.steering.encoder import Codes


class Wiring:
    """Element k is wired to `channels[k]`; with no map, to channel k."""

    def __init__(self, count: int, channels: Sequence[int] | None) -> None:
        self._channels = np.arange(count) if channels is None else np.array(channels)
        self._elements = np.argsort(self._channels)
        self.straight = bool((self._channels == np.arange(count)).all())

    def to_channels(self, codes: Codes) -> Codes:
        return codes if self.straight else codes.take(self._elements, axis=-1)

    def to_elements(self, codes: Codes) -> Codes:
        return codes.take(self._channels, axis=-1)

    def element_on(self, channel: int) -> int:
        return int(self._elements[channel])
