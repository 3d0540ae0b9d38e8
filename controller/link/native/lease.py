"""Holding a bank: the handshake, keeping its lease alive, and recovering from a lost link."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from controller.errors import InputError, LinkError, OtherSense, Tripped
from controller.link.native.exchange import Exchange
from controller.link.recovery import Patience, Recovery
from controller.link.transports.transport import LinkDown, Silence, Transport
from firmware_proto import Ability, Description
from firmware_proto.channel import Request
from firmware_proto.delivery import Delivery, PackedBeam
from firmware_proto.messages import U32, U64, Commit, Kind
from firmware_proto.session import Busy, ProtocolError, Session, SessionLost

# An Arduino is deaf for seconds after its port opens, and a dead host's lease has to run out.
CONNECT_S = 5.0
_IN_USE = "is in use by another controller"
_T = TypeVar("_T")


class Watchdog(NamedTuple):
    timeout_s: float
    safe_beam: bytes


class Held(NamedTuple):
    """The last beam to be set. In any later session, the bank may have lost it."""

    beam: PackedBeam
    session: Session


class _Faulted(ProtocolError):
    """The watchdog has tripped."""


class Lease:
    """Keeps a session alive, and restores it and the beam after a reboot or an unplug."""

    def __init__(
        self,
        transport: Transport,
        expected: Description,
        patience: Patience,
        watchdog: Watchdog | None = None,
        clear_fault: bool = False,
        readback_hz: int = 0,
    ) -> None:
        self.name, self.resends = transport.name, patience.resends
        self._watchdog = watchdog
        self._rest_hz = self._readback_hz = readback_hz
        self.tuned_hz: int | None = readback_hz  # None after a queue has tuned the device
        self.exchange = Exchange(transport)
        self._recovery = Recovery(
            self.name,
            patience,
            self._mend,
            transport.checklist,
            lambda: self.exchange.heard_s,
        )
        self.lock, self._closed = self._recovery.lock, self._recovery.closed
        self.held: Held | None = None
        self._lost = False  # from the loss of a session until the next is wholly set up
        self._half_open: Session | None = None
        self._unfit: ProtocolError | None = None  # It came back, but not as a bank to go on with.
        self.session = self._connect()
        try:
            if mismatch := _mismatch(expected, self.about):
                others = _mismatch(replace(expected, sense=self.about.sense), self.about)
                kind = InputError if others else OtherSense
                raise kind(f"the bank on {self.name} does not match the rig: {mismatch}.")
            if watchdog and not self.about.offers(Ability.WATCHDOG):
                raise InputError(
                    f"the bank on {self.name} has no watchdog. Remove safe.watchdog_s."
                )
            if readback_hz and not self.about.offers(Ability.TUNE | Ability.PHASES):
                raise InputError(
                    f"the bank on {self.name} reads no phases off its design frequency. "
                    "Remove verify.frequency_hz."
                )
            self.persist(lambda: self._guard(self.session, clear_fault))
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._keep_alive, name="beamsteer lease", daemon=True).start()

    @property
    def about(self) -> Description:
        return self.session.about

    @property
    def closed(self) -> bool:
        return self._closed.is_set()

    @property
    def down(self) -> bool:
        return self._recovery.down or self._unfit is not None

    def recall(self, recalled: bool, forget: bool) -> None:
        self._recovery.recalled = recalled
        if forget:
            self.held = None

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        with self.lock:
            # If the goodbye is lost, the lease still ends by itself.
            with contextlib.suppress(LinkDown):
                for _ in range(0 if self._recovery.down_since_s else 3):
                    self.exchange.channel.forget_timeouts()
                    if self.exchange.round([Request(Kind.GOODBYE)]):
                        break
            self.exchange.transport.close()

    def _connect(self) -> Session:
        transport = self.exchange.transport
        try:
            transport.open()
        except LinkDown as error:
            raise LinkError(f"cannot open {self.name}: {error}.") from None
        try:
            return self.exchange.handshake(time.perf_counter() + CONNECT_S)
        except BaseException as error:
            transport.close()
            if isinstance(error, Busy | LinkDown | ProtocolError):
                raise self._failure(error, CONNECT_S) from None
            raise

    def _guard(self, session: Session, clear_fault: bool = False) -> None:
        """Arm the watchdog of a new session, and tune it. Clear a fault only if asked."""
        if session.fault and not clear_fault:
            raise _Faulted(
                "its watchdog tripped, because a controller went quiet, and it holds the safe "
                "beam. Find out why, then give --clear-fault"
            )
        timeout_ms = 0
        if self._watchdog:
            timeout_ms = round(self._watchdog.timeout_s * 1000)
            safe_beam = PackedBeam(self._watchdog.safe_beam, Commit(0, 0))
            self.exchange.deliver(session, Delivery(session, ahead=safe_beam))
        if timeout_ms or session.fault:
            self.exchange.ask(session, Request(Kind.WATCHDOG, U32.pack(timeout_ms)))
        if self._readback_hz:
            self.exchange.ask(session, Request(Kind.TUNE, U64.pack(self._readback_hz % 2**64)))

    def _failure(self, error: Exception, waited_s: float) -> LinkError:
        if isinstance(error, Busy):
            return LinkError(f"the bank on {self.name} {_IN_USE}. Stop it.")
        if isinstance(error, ProtocolError):
            kind = Tripped if isinstance(error, _Faulted) else LinkError
            return kind(f"the device on {self.name} failed: {error}.")
        return self._recovery.failure(error, waited_s)

    def tune(self, frequency_hz: int | None) -> None:
        """Read back at this frequency, in later sessions too. None is the rig's own."""
        hertz = self._rest_hz if frequency_hz is None else frequency_hz
        if hertz == self.tuned_hz:
            return
        request = Request(Kind.TUNE, U64.pack(hertz % 2**64))
        self.tuned_hz = None
        self.persist(lambda: self.exchange.ask(self.session, request))
        self.tuned_hz = self._readback_hz = hertz

    def deliver(
        self, beams: Sequence[PackedBeam] = (), parts: int = 0, ahead: PackedBeam | None = None
    ) -> bytes:
        """Commit the beams, read back those parts, and stage the one `ahead`."""
        session = self.session
        delivery: Delivery | None = None
        latest = beams[-1:]

        def attempt() -> bytes:
            nonlocal session, delivery, beams
            if delivery is None or session is not self.session:
                session, beams = self.session, beams[delivery.applied if delivery else 0 :]
                # The bank may have lost its codes, so at least the latest beam is set again.
                beams = beams or latest or self._lost_beams()
                delivery = Delivery(session, beams, parts, ahead)
            self.exchange.deliver(self.session, delivery)
            if beams:
                self.held = Held(beams[-1], session)
            return delivery.readback

        return self.persist(attempt)

    def persist(self, attempt: Callable[[], _T], patience: Patience | None = None) -> _T:
        """Try until patience runs out, opening the link or shaking hands as needed."""
        return self._explained(self._recovery.persist, attempt, patience)

    def _explained(self, loop: Callable[..., Any], attempt: Callable[[], _T], *more: object) -> _T:
        try:
            if self._unfit is not None and not self.closed:
                raise self._unfit
            outcome: _T = loop(attempt, *more)
        except ProtocolError as error:
            raise self._failure(error, 0) from None
        return outcome

    def _mend(self, trouble: Exception) -> bool:
        exchange = self.exchange
        if isinstance(trouble, SessionLost):
            self._lost, self._half_open = True, None
        else:
            # Opening a port resets an Arduino, so one that is merely silent is left open.
            if not isinstance(trouble, Silence):
                exchange.transport.open()
                exchange.channel.counts["reconnects"] += 1
            exchange.channel.forget_timeouts()
        if lost := self._lost:
            self._start_again()
        return lost

    def _start_again(self) -> None:
        """The device answers a session that is half set up, but with no watchdog and no tuning."""
        try:
            session = self._half_open or self.exchange.handshake(time.perf_counter())
        except Busy:
            raise SessionLost(f"the bank {_IN_USE}") from None
        self._half_open = session
        try:
            if mismatch := _mismatch(self.about, session.about):
                raise ProtocolError(f"it came back as another bank: {mismatch}")
            if not session.about.offers(self.about.abilities):
                raise ProtocolError("it came back with fewer abilities than it had")
            self._guard(session)
        except ProtocolError as error:
            self._unfit = error  # The channel now has its token, so it would answer the next ping.
            if isinstance(error, _Faulted):
                self.session = session  # Its queue can still say which beams it switched.
            raise
        self.session, self._lost, self._half_open = session, False, None
        self.exchange.channel.counts["lost_sessions"] += 1

    def _keep_alive(self) -> None:
        period_s = self.about.lease_ms / 4000
        if self._watchdog:
            period_s = min(period_s, self._watchdog.timeout_s / 4)
        while not self._closed.wait(period_s / 2):
            with self.lock, contextlib.suppress(LinkError):  # The next beam will report it.
                if time.perf_counter() - self.exchange.heard_s >= period_s:
                    self.ping()

    def ping(self) -> None:
        self.persist(self._ping)

    def confirm(self) -> None:
        """A ping that waits for no recovery, not even one that is under way."""
        self._explained(self._recovery.at_once, self._ping)

    def _lost_beams(self) -> list[PackedBeam]:
        held = None if self._recovery.recalled else self.held
        return [held.beam] if self.resends and held and held.session is not self.session else []

    def _ping(self) -> None:
        """A bank that has lost its session is given the last beam again."""
        for beam in self._lost_beams():
            self.exchange.deliver(self.session, Delivery(self.session, [beam]))
            self.held = Held(beam, self.session)
        self.exchange.ask(self.session, Request(Kind.PING))


def _mismatch(expected: Description, found: Description) -> str:
    keys = {
        "nx": "array.nx",
        "ny": "array.ny",
        "bits": "shifter.bits",
        "feed": "feed.kind",
        "sense": "shifter.sense",
        "attenuator_bits": "attenuator.bits",
        "delay_lines": "the number of subarrays",
        "delay_bits": "subarrays.delay_bits",
    }
    differences = [
        f"{key} is {getattr(expected, field)} in the rig and {getattr(found, field)} in the bank"
        for field, key in keys.items()
        if getattr(expected, field) != getattr(found, field)
    ]
    if None not in (expected.board, found.board) and expected.board != found.board:
        differences.append(f"it says that it is board {found.board}")
    return "; ".join(differences) + ". Correct the rig, or the link" if differences else ""
