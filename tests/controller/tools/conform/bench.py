"""A line to a device, on a clock that passes only when someone waits."""

import dataclasses

from firmware_proto import Device
from firmware_proto.entries import ROOM
from firmware_proto.queue import Queue

# What the Python device's large frames and boxes leave unchecked.
TOO_ROOMY = {"read-longest", "inbox-full", "outbox-full", "stop-empties-inbox"}


class Clock:
    now_s = 0.0

    def perf_counter(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@dataclasses.dataclass
class Wire:
    """`host_s` and `device_s` say how long each is held up, whenever it is about to act."""

    name, checklist = "wire", "Check it."

    device: Device
    clock: Clock
    rate: float = 1.0
    deaf_s: float = 0.0
    spoil: object = bytes
    byte_s: float = 0.0
    start_ms: float = 0.0
    host_s: object = float
    device_s: object = float

    def now_ms(self):
        return self.start_ms + self.clock.now_s * 1000 * self.rate

    def open(self):
        self.replies = b"Booting...\r\n" if self.deaf_s else b""

    def run_for(self, seconds):
        """The device switches its queued beams meanwhile."""
        end_s = self.clock.now_s + seconds
        while (left_s := (self.device.due_ms - self.now_ms()) / 1000 / self.rate) < (
            end_s - self.clock.now_s
        ):
            self.clock.sleep(max(left_s, 1e-5) + self.device_s())
            self.device.tick(self.now_ms())
        self.clock.now_s = max(self.clock.now_s, end_s)

    def send(self, data):
        self.run_for(self.host_s() + len(data) * self.byte_s)
        self.clock.sleep(self.device_s())
        if self.clock.now_s >= self.deaf_s:
            self.replies += self.spoil(self.device.receive(data, self.now_ms()))

    def receive(self, timeout_s):
        replies, self.replies = self.replies, b""
        wait_s = len(replies) * self.byte_s if replies else timeout_s
        self.run_for(max(wait_s, 0.0002) + self.host_s())
        return replies

    def close(self):
        pass


class SmallQueue(Queue):
    INBOX, OUTBOX = 150, 100


class Small(Device):
    """Has the queue of a small board, and a clock that steps by 4 µs."""

    queue_class = SmallQueue

    def _open(self, opening):
        status, room = super()._open(opening)
        if not status:
            self._queue = self.queue_class(self._blocks, self._about, opening, self._queue._tune)
            room = ROOM.pack(self._queue.INBOX, self._queue.OUTBOX)
        return status, room

    def _clock_us(self):
        return super()._clock_us() & ~3


def with_queue(queue_class):
    return type(queue_class.__name__, (Small,), {"queue_class": queue_class})


def described(bank, **changes):
    bank.description = dataclasses.replace(bank.description, **changes)
    return bank


def named(findings, result):
    return {finding.rule for finding in findings.rules if finding.result == result}
