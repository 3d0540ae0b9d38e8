"""Playing a block through a device's queue, as fast as it will go."""

import time
from collections.abc import Iterator

from controller.link.link import Halted
from controller.link.native.feeder import Feeder, until
from controller.link.readings import Readings
from firmware_proto.channel import Request
from firmware_proto.stream import Stream

# Rows can be saved, and the bank let go, only between stretches of about this long.
_STRETCH_S = 0.25
_LONGEST_S = 2 * _STRETCH_S  # on a line that turns out slower than it should be


class BlockFeeder(Feeder):
    def stretch(self, halted: Halted) -> Iterator[Readings]:
        """Radiate the first few of the beams that wait."""
        return self._guarded(self._stretch(halted))

    def _stretch(self, halted: Halted) -> Iterator[Readings]:
        left = len(self._waiting) - max(1, self._fitting(_STRETCH_S))
        until_s = time.perf_counter() + _LONGEST_S

        def allowed(stream: Stream) -> int:
            """Once time is up, only those beams that the device may already have."""
            if halted() or (stream.sent and time.perf_counter() > until_s):
                return stream.sent
            return max(0, len(self._waiting) - left)

        def attempt() -> None:
            stream = self._running_stream()
            self._enqueue(stream, len(self._waiting))

            def requests() -> Iterator[Request]:
                session, whole = self._lease.session, allowed(stream)
                every = stream.requests(session, whole, lambda: whole, self._byte_s > 0)
                return until(every, _LONGEST_S)

            def done() -> bool:
                return halted() or not stream.running or stream.reported >= allowed(stream)

            self._insist(stream, requests, done, halted)

        self._lease.persist(attempt)
        self._collect()
        yield self._take_finished()
