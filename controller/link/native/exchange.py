"""Runs the host's state machines against a transport and the clock."""

import secrets
import time
from collections.abc import Callable, Iterable

from controller.link.transports.transport import Silence, Transport
from firmware_proto.channel import Answer, Channel, Request
from firmware_proto.delivery import Delivery
from firmware_proto.framing import Frame
from firmware_proto.messages import U32, Kind, Status
from firmware_proto.session import Busy, Session

_STALL_S = 1.0
_MAX_FRUITLESS_ROUNDS = 100
_BUSY_POLL_S = 0.05


class Exchange:
    """Each call returns within a bounded time, or raises LinkDown."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.channel = Channel(secrets.randbits(31), transport.byte_s)
        self.heard_s = time.perf_counter()
        self._nonce = secrets.randbits(32)

    def round(
        self,
        requests: Iterable[Request],
        take: Callable[[Request, Frame], None] | None = None,
        halted: Callable[[], bool] | None = None,
    ) -> list[Answer]:
        """Send each request once, until one is lost or refused, or it is halted.

        `take` is given each answer as it comes.
        """
        channel, transport, clock = self.channel, self.transport, time.perf_counter
        channel.begin(requests)
        taken = 0
        while not channel.finished:
            if halted is not None and halted():
                channel.cut_short()
            if frame := channel.outgoing(clock()):
                transport.send(frame)
                continue
            if channel.finished:
                break
            data = transport.receive(max(0.0, channel.deadline_s - clock()))
            channel.receive(data, now_s := clock())
            while taken < len(channel.answers):
                self.heard_s, taken = now_s, taken + 1
                if take is not None:
                    take(*channel.answers[taken - 1])
        return channel.answers

    def handshake(self, until_s: float) -> Session:
        """Say hello until then. A lease that is still renewed by then is really in use."""
        busy = False
        while True:
            self.channel.forget_timeouts()
            for _, reply in self.round([Request(Kind.HELLO, U32.pack(self._nonce))]):
                try:
                    session = Session(reply, self._nonce, self.transport.byte_s)
                except Busy:
                    busy = True
                    time.sleep(_BUSY_POLL_S)
                    continue
                self._nonce = secrets.randbits(32)
                self.channel.token, self.channel.window = session.token, session.about.window
                return session
            if time.perf_counter() >= until_s:
                raise Busy if busy else Silence("no answer")

    def ask(self, session: Session, request: Request) -> Frame:
        """One request that is safe to repeat."""
        started_s = time.perf_counter()
        for _ in range(_MAX_FRUITLESS_ROUNDS):
            for _, reply in self.round([request]):
                if session.take(reply) == Status.OK:
                    return reply
            if time.perf_counter() - started_s > _STALL_S:
                break
        raise Silence("no answer")

    def deliver(self, session: Session, delivery: Delivery) -> None:
        def one_round() -> None:
            delivery.take(self.round(delivery.requests()))
            session.narrow(2 * delivery.largest) if self.channel.lost else session.widen(4)

        self.insist(one_round, lambda: delivery.progress, lambda: delivery.done)

    def insist(
        self,
        one_round: Callable[[], None],
        progress: Callable[[], object],
        done: Callable[[], bool],
    ) -> None:
        """Make rounds until done, for as long as their `progress` keeps changing."""
        fruitless, progress_s = 0, time.perf_counter()
        while not done():
            stalled = fruitless and time.perf_counter() - progress_s > _STALL_S
            if stalled or fruitless > _MAX_FRUITLESS_ROUNDS:
                raise Silence("requests are refused" if self.channel.answers else "no answer")
            if fruitless and not self.channel.lost:
                self.transport.wait(_STALL_S / _MAX_FRUITLESS_ROUNDS)
            before = progress()
            one_round()
            if self.channel.lost:
                self.channel.counts["retries"] += 1
            fruitless += 1
            if progress() != before:
                fruitless, progress_s = 0, time.perf_counter()
