"""The host's half of the wire, below beams: sequence numbers, the window and timeouts."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from firmware_proto.framing import OVERHEAD, VERSION, Deframer, Frame, encode, wire_size
from firmware_proto.messages import DAMAGE_NOTICE, PROGRESS, REPLY, Kind, Read, Status

MIN_TIMEOUT_S = 0.1
MAX_TIMEOUT_S = 2.0
# More would queue replies behind each other for longer than the lease.
MAX_IN_FLIGHT = 4
LINE_SLACK = 0.9  # A byte takes at least this share of its time at the stated rate.
_OK = bytes([Status.OK])


class Request(NamedTuple):
    kind: Kind
    body: bytes = b""
    read: Read | None = None
    work_s: float | None = None  # the shifters' switching time, if it commits a beam


Answer = tuple[Request, Frame]


class _Flight(NamedTuple):
    sequence: int
    request: Request
    size: int
    sent_s: float
    expected_s: float


class Channel:
    """Sends rounds of requests and pairs each reply with its request.

    A round stops at its first loss or refusal. The caller then builds the next round from
    what the replies say, so every retry has a new sequence number and no late reply can be
    taken for a current one.
    """

    def __init__(self, sequence: int, byte_s: float = 0.0) -> None:
        self.token = 0
        self.window = 0
        self.byte_s = byte_s
        self.paced_s = byte_s  # the same, or 0 once it proves quicker, as a pty and USB are
        self.counts: Counter[str] = Counter()
        self.answers: list[Answer] = []
        self.lost = False
        self.commit_s = 0.0  # when the last commit sent should have reached the device
        self._sequence = sequence
        self._deframer = Deframer()
        self._waiting: Iterator[Request] = iter(())
        self._next: Request | None = None
        self._flights: deque[_Flight] = deque()
        self._heard_s = self._active_s = self._line_free_s = 0.0
        self._mean_s, self._spread_s, self._backoff = 0.05, 0.05, 1

    def begin(self, requests: Iterable[Request]) -> None:
        self.answers, self.lost = [], False
        self._flights.clear()
        self._waiting = iter(requests)
        self._next = next(self._waiting, None)

    def cut_short(self) -> None:
        """Send no more of this round."""
        self._next = None

    def forget_timeouts(self) -> None:
        """For a handshake: a board that is booting should be asked often, but a slow one heard."""
        self._backoff = min(self._backoff, 2)

    @property
    def finished(self) -> bool:
        return self._next is None and not self._flights

    def outgoing(self, now_s: float) -> bytes | None:
        """The next frame to send, if the window has room for it."""
        request = self._next
        if request is None:
            return None
        size = wire_size(OVERHEAD + len(request.body))
        flights = self._flights
        if flights and (
            len(flights) >= MAX_IN_FLIGHT or size + sum(f.size for f in flights) > self.window
        ):
            return None
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        reply_size = OVERHEAD + PROGRESS.size + (request.read.length if request.read else 0)
        expected_s = (size + wire_size(reply_size)) * self.byte_s + (request.work_s or 0.0)
        flights.append(_Flight(self._sequence, request, size, now_s, expected_s))
        self._line_free_s = max(now_s, self._line_free_s if len(flights) > 1 else 0.0)
        self._line_free_s += size * self.byte_s
        if request.work_s is not None:
            self.commit_s = self._line_free_s
        self._next = next(self._waiting, None)
        self.counts["requests"] += 1
        token = 0 if request.kind == Kind.HELLO else self.token
        return encode(Frame(request.kind, token, self._sequence, request.body))

    @property
    def deadline_s(self) -> float:
        """When to give up on the oldest request in flight."""
        oldest = self._flights[0]
        timeout_s = max(MIN_TIMEOUT_S, self._mean_s + 4 * self._spread_s) * self._backoff
        start_s = max(oldest.sent_s, self._heard_s)
        # Bytes that are still arriving buy time, but endless chatter does not.
        start_s = min(max(start_s, self._active_s), start_s + MAX_TIMEOUT_S)
        return start_s + oldest.expected_s + min(timeout_s, MAX_TIMEOUT_S)

    def receive(self, data: bytes, now_s: float) -> None:
        """Take what arrived, which may be nothing, and notice a timeout."""
        if data:
            self._active_s = now_s
            spoiled = 0
            for frame in self._deframer.feed(data):
                if frame is None or frame.kind == DAMAGE_NOTICE:
                    self.counts["damaged_replies" if frame is None else "damaged_requests"] += 1
                    spoiled += 1
                elif frame.kind & REPLY and self._match(frame, now_s):
                    spoiled = 0
            # Damage since the last answer stands for the oldest requests: no need to wait for them.
            for _ in range(min(spoiled, len(self._flights))):
                self._flights.popleft()
                self._lose()
        if self._flights and now_s >= self.deadline_s:
            self.counts["timeouts"] += 1
            self._backoff = min(2 * self._backoff, 32)
            self._flights.clear()
            self._lose()

    def _match(self, frame: Frame, now_s: float) -> bool:
        flights = self._flights
        for flight in flights:
            if flight.sequence == frame.sequence and flight.request.kind | REPLY == frame.kind:
                break
        else:
            self.counts["late_replies"] += 1
            return False
        foreign = frame.token != self.token and flight.request.kind != Kind.HELLO
        if foreign and frame.version == VERSION:
            self.counts["late_replies"] += 1
            return False
        # A device answers in order, so whatever was sent earlier will not be answered now.
        while flights.popleft() is not flight:
            self.counts["lost_frames"] += 1
            self._lose()
        self._learn(max(0.0, now_s - max(flight.sent_s, self._heard_s) - flight.expected_s))
        if (
            now_s - flight.sent_s
            < LINE_SLACK * (flight.size + OVERHEAD + len(frame.body)) * self.paced_s
        ):
            self.paced_s = 0.0
        self._heard_s = now_s
        self.answers.append((flight.request, frame))
        if frame.body[:1] != _OK:
            self._next = None
        return True

    def _lose(self) -> None:
        self.lost, self._next = True, None

    def _learn(self, round_trip_s: float) -> None:
        """The smoothed round trip and its spread, with the gains of RFC 6298."""
        self._spread_s += (abs(round_trip_s - self._mean_s) - self._spread_s) / 4
        self._mean_s += (round_trip_s - self._mean_s) / 8
        self._backoff = 1
