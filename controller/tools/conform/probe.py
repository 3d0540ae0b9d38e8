"""A host that sends any frame, right or wrong, and never retries: a retry would hide a fault."""

import secrets
import time
from collections import deque
from typing import NamedTuple

from controller.link.transports.transport import Transport
from firmware_proto import Ability, Description
from firmware_proto.framing import VERSION, Deframer, Frame, encode
from firmware_proto.messages import DAMAGE_NOTICE, PROGRESS, REPLY, U32, WELCOME, Kind, Status
from firmware_proto.session import Busy, ProtocolError, Session

MASK = 0xFFFFFFFF
_REPLY_S = 2.0  # the longest that beamsteer waits for any device
_HELLO_EVERY_S = 0.25


class Broken(Exception):
    def __init__(self, doing: str, expected: object, seen: object) -> None:
        self.doing, self.expected, self.seen = doing, _shown(expected), _shown(seen)


class Unchecked(Exception):
    """The rule cannot be observed on this device or link."""


class Late(Unchecked):
    """We or the device were held up, so the rule is worth another try."""

    def __init__(self) -> None:
        super().__init__("this computer or the link was too slow to keep time")


class Tick(NamedTuple):
    """The device's clock, which it read between two times of ours."""

    asked_s: float
    clock_us: int
    answered_s: float


def _shown(value: object) -> str:
    if isinstance(value, bytes):
        return (value[:24].hex(" ") or "no bytes") + " ..." * (len(value) > 24)
    return str(value)


def same(doing: str, expected: object, seen: object) -> None:
    if expected != seen:
        raise Broken(doing, expected, seen)


def status_name(body: bytes) -> str:
    if not body:
        return "no status"
    return Status(body[0]).name if body[0] < len(Status) else f"status {body[0]}"


class Probe:
    """`committed` and `staged` are the progress that the device last reported."""

    about: Description

    def __init__(self, transport: Transport, stream: bool) -> None:
        self.transport, self.stream = transport, stream
        self.sequence = secrets.randbits(30)
        self.token = self.nonce = self.fault = self.committed = self.staged = self.dwell = 0
        self.pace = 1.0  # our seconds to one of the device's, once its lease has been timed
        self.slack = 1  # widens the margins of a rule that is tried again after Late
        self.first_tick: Tick | None = None
        self.queued = False  # whether a queue may be running
        self._deframer = Deframer()
        self._frames: deque[Frame | None] = deque()
        self._sent = 0

    def needs(self, ability: Ability) -> None:
        if not self.about.offers(ability):
            raise Unchecked(f"the device does not offer {ability.name}")

    def frame(self, kind: int, body: bytes = b"") -> Frame:
        self.sequence = (self.sequence + 1) & MASK
        return Frame(kind, 0 if kind == Kind.HELLO else self.token, self.sequence, body)

    def send(self, data: bytes) -> None:
        self._sent = len(data)
        self.transport.send(data)

    def _arrives(self, until_s: float) -> bool:
        while not self._frames and (left_s := until_s - time.perf_counter()) > 0:
            frames = self._deframer.feed(self.transport.receive(min(left_s, 0.1)))
            # A request that comes back is the line's echo.
            self._frames.extend(f for f in frames if f is None or f.kind & REPLY)
        return bool(self._frames)

    def wait(self, seconds: float) -> None:
        """Sends nothing. It listens, since a device in this process runs only while we do."""
        self._arrives(time.perf_counter() + seconds)

    def _deadline_s(self) -> float:
        wire_s = (self._sent + min(self.about.max_frame, 2048)) * self.transport.byte_s
        return time.perf_counter() + _REPLY_S + wire_s + min(self.about.switch_us / 1e6, 1.0)

    def _find(self, sequences: set[int], until_s: float) -> Frame | None:
        """Skips banners, and whatever an earlier fault left on the line."""
        while self._arrives(until_s):
            frame = self._frames.popleft()
            if frame and frame.kind != DAMAGE_NOTICE and frame.sequence in sequences:
                return frame
        return None

    def reply(self, doing: str, request: Frame, status: Status) -> Frame:
        """The next frame, which must answer `request`. `status` only words the complaint."""
        if not self._arrives(self._deadline_s()):
            raise Broken(doing, status.name, "no reply")
        if (reply := self._frames.popleft()) is None:
            raise Broken(doing, status.name, "a damaged frame, or bytes outside a frame")
        if reply.kind != request.kind | REPLY:
            expected = f"{status.name} in kind {request.kind | REPLY:#x}"
            raise Broken(doing, expected, f"{status_name(reply.body)} in kind {reply.kind:#x}")
        same(f"{doing}, the reply's version", VERSION, reply.version)
        same(f"{doing}, the reply's sequence", request.sequence, reply.sequence)
        if request.kind != Kind.HELLO:
            same(f"{doing}, the reply's token", request.token, reply.token)
        return reply

    def answer(self, doing: str, request: Frame, status: Status) -> Frame:
        reply = self.reply(doing, request, status)
        same(doing, status.name, status_name(reply.body))
        return reply

    def refused(self, doing: str, request: Frame, status: Status) -> Frame:
        self.send(encode(request))
        reply = self.answer(doing, request, status)
        same(f"{doing}, the refusal's body", bytes([status]), reply.body)
        return reply

    def damaged(self, doing: str, wire: bytes) -> None:
        self.send(wire)
        notice = self.answer(doing, Frame(DAMAGE_NOTICE, 0, 0), Status.DAMAGED)
        same(f"{doing}, the notice's body", bytes([Status.DAMAGED]), notice.body)

    def accepted(
        self, doing: str, request: Frame, status: Status = Status.OK, length: int | None = 0
    ) -> bytes:
        """Gives the data in the reply to a request that was sent: `length` bytes, or any."""
        return self._data(doing, self.answer(doing, request, status).body, length)

    def _data(self, doing: str, body: bytes, length: int | None) -> bytes:
        size = max(PROGRESS.size, len(body)) if length is None else PROGRESS.size + length
        same(f"{doing}, bytes in the reply's body", size, len(body))
        _, self.committed, self.staged = PROGRESS.unpack_from(body)
        return body[PROGRESS.size :]

    def ask(
        self,
        doing: str,
        kind: int,
        body: bytes = b"",
        status: Status = Status.OK,
        length: int | None = 0,
    ) -> bytes:
        request = self.frame(kind, body)
        self.send(encode(request))
        return self.accepted(doing, request, status, length)

    def outcome(self, doing: str, kind: int, body: bytes) -> str:
        """The name of the status, for a request that has more than one right answer."""
        request = self.frame(kind, body)
        self.send(encode(request))
        reply = self.reply(doing, request, Status.OK)
        self._data(doing, reply.body, 0)
        return status_name(reply.body)

    def progress(self, doing: str, committed: int, staged: int) -> None:
        words = "committed {}, staged {}".format
        same(doing, words(committed & MASK, staged), words(self.committed, self.staged))

    def hello(self, doing: str, nonce: int | None = None) -> None:
        nonce = secrets.randbits(32) if nonce is None else nonce
        request = self.frame(Kind.HELLO, U32.pack(nonce))
        self.send(encode(request))
        self._welcome(self.answer(doing, request, Status.OK), nonce)

    def _welcome(self, reply: Frame, nonce: int) -> None:
        try:
            session = Session(reply, nonce)
        except ProtocolError as error:
            raise Broken("HELLO", "a token, the nonce and a description", error) from None
        self.token, self.nonce, self.fault = session.token, nonce, session.fault
        self.description = reply.body[WELCOME.size :]
        self.committed = self.staged = 0
        if not hasattr(self, "about"):
            self.about = session.about

    def handshake(self, patience_s: float) -> bool:
        """Repeats a HELLO; False if nobody answers. Raises Busy, or Broken for a bad welcome."""
        nonce, until_s, busy = secrets.randbits(32), time.perf_counter() + patience_s, False
        sent: set[int] = set()
        while time.perf_counter() < until_s:
            self.send(encode(self.frame(Kind.HELLO, U32.pack(nonce))))
            sent.add(self.sequence)
            wait_s = _HELLO_EVERY_S + 80 * self.transport.byte_s
            if reply := self._find(sent, time.perf_counter() + wait_s):
                try:
                    self._welcome(reply, nonce)
                except Busy:
                    busy = True
                    time.sleep(_HELLO_EVERY_S)
                    continue
                if reply.sequence != self.sequence:  # A slow board has more of them to answer.
                    self._find({self.sequence}, self._deadline_s())
                return True
        if busy:
            raise Busy
        return False

    def in_session(self) -> bool:
        """Clears the line, and asks whether our session is live."""
        self.send(encode(self.frame(Kind.PING)))
        reply = self._find({self.sequence}, self._deadline_s())
        if reply is None or len(reply.body) < PROGRESS.size or reply.body[0]:
            return False
        _, self.committed, self.staged = PROGRESS.unpack_from(reply.body)
        return True

    def new_session(self) -> None:
        self.ask("GOODBYE", Kind.GOODBYE)
        self.hello("HELLO after GOODBYE")
