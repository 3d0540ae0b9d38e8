"""The driver for devices that speak the protocol of docs/protocol.md."""

import time
from collections.abc import Sequence
from functools import cached_property

from controller.link.native.lease import Lease
from controller.link.native.readback import parts_to_read, reading_of
from controller.link.readings import Reading
from firmware_proto import Ability
from firmware_proto.delivery import Beam
from firmware_proto.framing import OVERHEAD, wire_size
from firmware_proto.messages import BeamRequest, Commit, Read

_COMMIT_BYTES = wire_size(
    OVERHEAD + len(BeamRequest(0, None, None, Commit(0, 0), Read(0, 0, 0)).pack())
)
# A burst keeps the line full, and a run can stop only between bursts.
_BURST_S, _MAX_BURST = 0.1, 32


class NativeDriver:
    def __init__(self, lease: Lease) -> None:
        self._lease, self._about = lease, lease.about
        self._parts = parts_to_read(lease.about)
        self._byte_s = lease.exchange.transport.byte_s
        self.name, self.counts = lease.name, lease.exchange.channel.counts
        self.memoryless = lease.about.offers(Ability.MEMORYLESS)
        self.reads_phases = lease.about.offers(Ability.PHASES)
        simulated = lease.about.offers(Ability.SIMULATED)
        self.simulates = (lease.about.name or "unnamed") if simulated else None
        self.wants_ramps = lease.about.offers(Ability.RAMP) and self._byte_s > 0
        self.switch_s = lease.about.switch_us / 1e6
        self.lead_s = _COMMIT_BYTES * self._byte_s

    @cached_property
    def dwell_cost_s(self) -> float:
        """Two round trips, to stage and to commit, and the longer of the beam and its readback."""
        trips_s = []
        for _ in range(3):
            started_s = time.perf_counter()
            self._lease.ping()
            trips_s.append(time.perf_counter() - started_s)
        longer = max(self._about.beam_size, self._about.readback_sizes[self._parts])
        return 2 * min(trips_s) + longer * self._byte_s

    @property
    def applied_s(self) -> float:
        exchange = self._lease.exchange
        return min(exchange.channel.commit_s, exchange.heard_s)

    def burst(self, beam: Beam) -> int:
        size = _COMMIT_BYTES + (0 if beam.ramp else len(beam.packed))
        beam_s = size * self._byte_s + self.switch_s
        return max(1, int(_BURST_S / max(beam_s, _BURST_S / _MAX_BURST)))

    def stage(self, beam: Beam) -> None:
        self._lease.deliver(ahead=beam)

    def set_beams(self, beams: Sequence[Beam], *, read: bool, ahead: Beam | None = None) -> Reading:
        parts = self._parts if read else 0
        # Staging early pays only where the line is slow; elsewhere it is one more request.
        readback = self._lease.deliver(beams, parts, ahead if self._byte_s else None)
        return reading_of(self._about, parts, readback, beams[-1].packed)

    def confirm(self) -> None:
        self._lease.confirm()

    def read_back(self, *, afresh: bool = False) -> Reading:
        if afresh and (other := self._parts & (Ability.CHECK | Ability.CODES)):
            self._lease.deliver(parts=other)  # A read of other parts ends the kept measurement.
        readback, sent = self._lease.deliver(parts=self._parts), self._lease.radiated
        return reading_of(self._about, self._parts, readback, sent.packed if sent else None)

    def read_power(self) -> float | None:
        if not self._about.offers(Ability.POWER):
            return None
        return int.from_bytes(self._lease.deliver(parts=Ability.POWER), "little", signed=True) / 1e6

    def held_codes(self) -> bytes | None:
        offered = self._about.offers(Ability.CODES)
        return self._lease.deliver(parts=Ability.CODES) if offered else None

    def close(self) -> None:
        self._lease.close()
