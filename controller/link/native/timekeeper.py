"""Reading a device's clock over the link."""

import time

from controller.link.link import Halted
from controller.link.native.lease import Lease
from firmware_proto.channel import LINE_SLACK, Request
from firmware_proto.clock import DeviceClock
from firmware_proto.framing import OVERHEAD, wire_size
from firmware_proto.messages import PROGRESS, U32, Kind, Status
from firmware_proto.session import ProtocolError

_FIRST_READINGS, _EARLY_READINGS = 5, 25  # at once; and then often, for the rate
_EARLY_PERIOD_S, _PERIOD_S = 0.04, 0.2
_MOST_OF_THE_LINE = 0.1
_REPLY_SIZE = PROGRESS.size + U32.size
_WIRE_SIZES = wire_size(OVERHEAD), wire_size(OVERHEAD + _REPLY_SIZE)


class Timekeeper:
    def __init__(self, lease: Lease) -> None:
        self.clock = DeviceClock()
        self._lease, self._session = lease, lease.session
        self._byte_s = lease.exchange.channel.paced_s

    def follow(self, halted: Halted, *, now: bool = False) -> None:
        """Take any readings that are due; or one `now`, if the line has time for it."""
        if self._session is not self._lease.session:  # The device may have rebooted.
            self.clock, self._session = DeviceClock(), self._lease.session
        clock = self.clock
        period_s = 0.0 if now else _EARLY_PERIOD_S if len(clock) < _EARLY_READINGS else _PERIOD_S
        period_s = max(period_s, sum(_WIRE_SIZES) * self._byte_s / _MOST_OF_THE_LINE)
        wanted = max(_FIRST_READINGS, clock.taken + (time.perf_counter() > clock.read_s + period_s))
        self._lease.exchange.insist(
            self._read, lambda: clock.taken, lambda: clock.taken >= wanted or halted()
        )

    def _read(self) -> None:
        exchange, asked_s = self._lease.exchange, time.perf_counter()
        for _, reply in exchange.round([Request(Kind.CLOCK)]):
            if self._session.take(reply) != Status.OK:
                continue
            if len(reply.body) != _REPLY_SIZE:
                raise ProtocolError("it gave its clock in other than four bytes")
            if self._byte_s != exchange.channel.paced_s:
                self._byte_s = exchange.channel.paced_s
                self.clock.forget()  # Its readings allowed for a time on the line that it lacks.
            out_s, back_s = (size * LINE_SLACK * self._byte_s for size in _WIRE_SIZES)
            (reading_us,) = U32.unpack_from(reply.body, PROGRESS.size)
            earliest_s = asked_s + out_s
            self.clock.add(reading_us, earliest_s, max(earliest_s, exchange.heard_s - back_s))
