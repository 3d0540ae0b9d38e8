"""Between element order and the device's channel order."""

from collections.abc import Sequence

import numpy as np

from controller.steering.encoder import Codes


class Wiring:
    """Element k is wired to `channels[k]`; with no map, to channel k."""

    def __init__(self, shape: tuple[int, int], channels: Sequence[int] | None) -> None:
        self._shape, self._count = shape, shape[0] * shape[1]
        self._channels = np.arange(self._count) if channels is None else np.array(channels)
        self._elements = np.argsort(self._channels)
        self.straight = bool((self._channels == np.arange(self._count)).all())

    def to_channels(self, codes: Codes) -> Codes:
        """The last two axes, nx × ny, become one of channels."""
        flat = codes.reshape(*codes.shape[:-2], self._count)
        return flat if self.straight else flat[..., self._elements]

    def to_elements(self, codes: Codes) -> Codes:
        return codes[self._channels].reshape(self._shape)

    def element_on(self, channel: int) -> tuple[int, int]:
        return divmod(int(self._elements[channel]), self._shape[1])
