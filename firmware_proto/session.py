"""The host's view of one session: the handshake, and what the device holds so far."""

from firmware_proto.description import Description
from firmware_proto.framing import OVERHEAD, VERSION, Frame
from firmware_proto.messages import BEAM_OVERHEAD, PROGRESS, WELCOME, Status

_SMALLEST_PIECE = 32
# No frame should hold a slow line for longer, or a lease could end behind it.
_LONGEST_FRAME_S = 0.1
_STATUSES = tuple(Status)
_RETRIED = (Status.OK, Status.STALE, Status.OUT_OF_ORDER, Status.INCOMPLETE)


class ProtocolError(Exception):
    """The device broke the protocol, or refused something that no retry will mend."""


class SessionLost(Exception):
    """The device answers, but has forgotten us: it rebooted, or the lease ended."""

    def __init__(self, why: str = "the device keeps losing its session") -> None:
        super().__init__(why)


class Busy(Exception):
    """Another host holds the lease."""


def status_of(frame: Frame) -> Status:
    if frame.version != VERSION:
        raise ProtocolError(f"it speaks protocol version {frame.version}, not {VERSION}")
    if not frame.body or frame.body[0] >= len(_STATUSES):
        raise ProtocolError(f"it sent a reply with no known status: {frame.body[:8].hex(' ')}")
    return _STATUSES[frame.body[0]]


class Session:
    """Made from the reply to a HELLO."""

    def __init__(self, welcome: Frame, nonce: int, byte_s: float = 0.0) -> None:
        status = status_of(welcome)
        if status == Status.BUSY:
            raise Busy
        if status or len(welcome.body) < WELCOME.size:
            raise ProtocolError(f"it answered the handshake with {status.name} and no description")
        _, echoed, self.fault = WELCOME.unpack_from(welcome.body)
        if echoed != nonce or not welcome.token:
            raise ProtocolError("its handshake did not echo our nonce with a token")
        try:
            self.about = Description.unpack(welcome.body[WELCOME.size :])
        except ValueError as error:
            raise ProtocolError(f"its description is impossible: {error}") from None
        self.token = welcome.token
        self.committed = 0
        self.staged = 0
        self.staging: bytes | None = None  # the codes that the staged bytes belong to
        self.in_step = True  # False while `committed` may be behind the device's count
        self._largest_piece = self.about.max_frame - OVERHEAD - BEAM_OVERHEAD
        if byte_s:
            line_piece = max(_SMALLEST_PIECE, int(_LONGEST_FRAME_S / byte_s))
            self._largest_piece = min(self._largest_piece, line_piece)
        self.piece = self._largest_piece

    def take(self, reply: Frame) -> Status:
        """Note the progress that a reply reports, and raise for what a retry cannot mend."""
        status = status_of(reply)
        if status == Status.NO_SESSION:
            raise SessionLost
        if status not in _RETRIED:
            raise ProtocolError(f"it refused a request as {status.name}")
        if status != Status.STALE:
            if len(reply.body) < PROGRESS.size:
                raise ProtocolError("it sent a reply without its progress")
            _, self.committed, self.staged = PROGRESS.unpack_from(reply.body)
        return status

    def narrow(self, size: int) -> None:
        """After a loss of pieces of that size: on a noisy line a long frame never gets through."""
        self.piece = min(max(_SMALLEST_PIECE, min(self.piece, size) * 3 // 4), self._largest_piece)

    def widen(self, share: int) -> None:
        """After a success, pieces grow back by one part in `share`."""
        self.piece = min(self.piece + self.piece // share, self._largest_piece)
