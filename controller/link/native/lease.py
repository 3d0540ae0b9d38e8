"""Holding a bank: the handshake, keeping its lease alive, and recovering from a lost link."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from controller.errors import InputError, LinkError
from controller.link.native.exchange import Exchange
from controller.link.transports.transport import LinkDown, Patience, Silence, Transport
from firmware_proto import Ability, Description
from firmware_proto.channel import Request
from firmware_proto.delivery import Beam, Delivery
from firmware_proto.messages import U32, U64, Commit, Kind
from firmware_proto.session import Busy, ProtocolError, Session, SessionLost

# An Arduino is deaf for seconds after its port opens, and a dead host's lease has to run out.
CONNECT_S = 5.0
_T = TypeVar("_T")


class Watchdog(NamedTuple):
    timeout_s: float
    safe_beam: bytes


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
        self.name = transport.name
        self._patience, self._watchdog = patience, watchdog
        self._readback_hz = readback_hz
        self.exchange = Exchange(transport)
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self.radiated: Beam | None = None
        self._radiated_in: Session | None = None
        self._down_since_s: float | None = None
        self._unfit: ProtocolError | None = None  # It came back, but not as a bank to go on with.
        self._session = self._connect()
        try:
            if mismatch := _mismatch(expected, self.about):
                raise InputError(f"the bank on {self.name} does not match the rig: {mismatch}")
            if watchdog and not self.about.offers(Ability.WATCHDOG):
                raise InputError(
                    f"the bank on {self.name} has no watchdog. Remove safe.watchdog_s."
                )
            if readback_hz and not self.about.offers(Ability.TUNE | Ability.PHASES):
                raise InputError(
                    f"the bank on {self.name} reads no phases off its design frequency. "
                    "Remove verify.frequency_hz."
                )
            self._persist(lambda: self._guard(self._session, clear_fault))
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._keep_alive, name="beamsteer lease", daemon=True).start()

    @property
    def about(self) -> Description:
        return self._session.about

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        with self._lock:
            # If the goodbye is lost, the lease still ends by itself.
            with contextlib.suppress(LinkDown):
                for _ in range(0 if self._down_since_s else 3):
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
            raise ProtocolError(
                "its watchdog tripped, because a controller went quiet, and it holds the safe "
                "beam. Find out why, then give --clear-fault"
            )
        timeout_ms = 0
        if self._watchdog:
            timeout_ms = round(self._watchdog.timeout_s * 1000)
            safe_beam = Beam(self._watchdog.safe_beam, Commit(0, 0))
            self.exchange.deliver(session, Delivery(session, ahead=safe_beam))
        if timeout_ms or session.fault:
            self.exchange.ask(session, Request(Kind.WATCHDOG, U32.pack(timeout_ms)))
        if self._readback_hz:
            self.exchange.ask(session, Request(Kind.TUNE, U64.pack(self._readback_hz)))

    def _failure(self, error: Exception, waited_s: float) -> LinkError:
        if isinstance(error, Busy):
            return LinkError(f"the bank on {self.name} is in use by another controller. Stop it.")
        if isinstance(error, ProtocolError):
            return LinkError(f"the device on {self.name} failed: {error}.")
        why = str(error) or "the device keeps losing its session"
        checklist = self.exchange.transport.checklist
        after = f" after {waited_s:g} s" if waited_s else ""
        return LinkError(f"gave up on {self.name}{after}: {why}. {checklist}")

    def deliver(
        self, beams: Sequence[Beam] = (), parts: int = 0, ahead: Beam | None = None
    ) -> bytes:
        """Commit the beams, read back those parts, and stage the one `ahead`."""
        with self._lock:
            readback = self._deliver(beams, parts, ahead)
            self.radiated = beams[-1] if beams else self.radiated
        return readback

    def _deliver(self, beams: Sequence[Beam], parts: int, ahead: Beam | None) -> bytes:
        session = self._session
        delivery = Delivery(session, beams, parts, ahead)

        def attempt() -> bytes:
            nonlocal session, delivery, beams
            if session is not self._session:
                # The bank may have lost its codes, so at least the latest beam is set again.
                latest = beams[-1:] or ([self.radiated] if self.radiated else [])
                session, beams = self._session, beams[delivery.applied :] or latest
                delivery = Delivery(session, beams, parts, ahead)
            self.exchange.deliver(session, delivery)
            if beams:
                self._radiated_in = session
            return delivery.readback

        return self._persist(attempt)

    def _persist(self, attempt: Callable[[], _T], patience: Patience | None = None) -> _T:
        """Try until patience runs out, opening the link or shaking hands as needed."""
        if self._closed.is_set():
            raise LinkError(f"the link to {self.name} is closed.")
        if self._unfit is not None:
            raise self._failure(self._unfit, 0)
        patience = patience or self._patience
        trouble: Exception = Silence()
        for tries in itertools.count(1):
            tried_s = time.perf_counter()
            try:
                if tries > 1:
                    self._mend(trouble)
                outcome = attempt()
                self._down_since_s = None
                return outcome
            except (LinkDown, SessionLost, Busy) as error:
                trouble = error
            except ProtocolError as error:
                raise self._failure(error, 0) from None
            self._down_since_s = self._down_since_s or max(tried_s, self.exchange.heard_s)
            overdue = time.perf_counter() - self._down_since_s >= patience.limit_s
            # However late it is, a device that answers gets a reopen and a handshake.
            if (overdue and (tries > 2 or isinstance(trouble, Silence))) or self._closed.is_set():
                break
        raise self._failure(trouble, patience.limit_s)

    def _mend(self, trouble: Exception) -> None:
        exchange = self.exchange
        if isinstance(trouble, LinkDown):
            # Opening a port resets an Arduino, so one that is merely silent is left open.
            if not isinstance(trouble, Silence):
                time.sleep(0.1)
                exchange.transport.open()
                exchange.channel.counts["reconnects"] += 1
            exchange.channel.forget_timeouts()
            return
        session = exchange.handshake(time.perf_counter())
        try:
            if mismatch := _mismatch(self.about, session.about):
                raise ProtocolError(f"it came back as another bank: {mismatch}")
            if not session.about.offers(self.about.abilities):
                raise ProtocolError("it came back with fewer abilities than it had")
            self._guard(session)
        except LinkDown:
            raise SessionLost from None  # The next try starts this session's set-up again.
        except ProtocolError as error:
            self._unfit = error  # The channel now has its token, so it would answer the next ping.
            raise
        self._session = session
        exchange.channel.counts["lost_sessions"] += 1

    def _keep_alive(self) -> None:
        period_s = self.about.lease_ms / 4000
        if self._watchdog:
            period_s = min(period_s, self._watchdog.timeout_s / 4)
        while not self._closed.wait(period_s / 2):
            with self._lock, contextlib.suppress(LinkError):  # The next beam will report it.
                if time.perf_counter() - self.exchange.heard_s >= period_s:
                    self.ping()

    def ping(self, patience: Patience | None = None) -> None:
        """A bank that has lost its session is given the last beam again."""

        def attempt() -> None:
            if self.radiated and self._radiated_in is not self._session:
                self.exchange.deliver(self._session, Delivery(self._session, [self.radiated]))
                self._radiated_in = self._session
            self.exchange.ask(self._session, Request(Kind.PING))

        with self._lock:
            self._persist(attempt, patience)

    def confirm(self) -> None:
        """A ping that waits for no recovery, not even one that is under way."""
        while not self._lock.acquire(timeout=0.05):
            if self._down_since_s is not None:
                raise LinkError(f"the link to {self.name} is down.")
        try:
            self.ping(Patience(0.0))
        finally:
            self._lock.release()


def _mismatch(expected: Description, found: Description) -> str:
    keys = {
        "nx": "array.nx",
        "ny": "array.ny",
        "bits": "shifter.bits",
        "feed": "feed.kind",
        "sense": "shifter.sense",
    }
    differences = [
        f"{key} is {getattr(expected, field)} in the rig and {getattr(found, field)} in the bank"
        for field, key in keys.items()
        if getattr(expected, field) != getattr(found, field)
    ]
    return "; ".join(differences) + ". Correct the rig, or the link" if differences else ""
