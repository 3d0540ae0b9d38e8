"""The host's state machine for a queue: which entries to send, and which reports to ask for."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

from firmware_proto.channel import Request
from firmware_proto.entries import BLOCK, ROOM, STANDING, Opening, ahead_by
from firmware_proto.framing import Frame
from firmware_proto.messages import PROGRESS, Kind, Read, Status
from firmware_proto.session import ProtocolError, Session, status_of

_MASK = 0xFFFFFFFF
_REPORTS_AT = PROGRESS.size + STANDING.size
# A stop must wait for the requests in flight, so each gives the shifters only so much to do.
_LONGEST_WORK_S, _MOST_BEAMS = 0.05, 250
_SLOWEST_BEAM_S = 0.002  # what a timeout allows for a beam, since a simulator that logs is slow


class Stream:
    """Made from the reply to an OPEN. Beams are counted from the first that it has not forgotten.

    Places in the two streams of bytes are counted from the origin here, and do not wrap.
    """

    def __init__(self, session: Session, opening: Opening, opened: Frame) -> None:
        if len(opened.body) != PROGRESS.size + ROOM.size:
            raise ProtocolError("it opened a queue without giving its size")
        self._inbox, outbox = ROOM.unpack_from(opened.body, PROGRESS.size)
        self._origin, about = opening.origin, session.about
        self._entry_size, self._report_sizes = (
            opening.entry(about).size,
            opening.report_sizes(about),
        )
        self._beam_s = max(about.switch_us * 1e-6, _SLOWEST_BEAM_S)
        self._most_beams = min(
            _MOST_BEAMS, 1 + int(_LONGEST_WORK_S * 1e6) // (about.switch_us or 1)
        )
        self.depth = self._inbox // self._entry_size if outbox >= self._report_sizes[1] else 0
        self.running = True
        self.forgotten = False  # The device no longer has this queue.
        self.largest = 0  # the longest piece of the last round
        self._entries = bytearray()
        self._reports: list[bytes] = []  # in pieces, since a buffer that grows is copied often
        self._ends: list[int] = []  # where each beam's report ends
        self._entries_at = self._reports_at = 0  # where those two buffers start
        self._sent = self._received = self._made = self._taken = 0

    def __len__(self) -> int:
        return len(self._ends)

    @property
    def sent(self) -> int:
        """How many beams the device may have whole."""
        return (self._sent - self._entries_at) // self._entry_size

    @property
    def reported(self) -> int:
        return bisect_right(self._ends, self._taken)

    @property
    def drained(self) -> bool:
        """Whether no more reports can come."""
        return self.forgotten or (not self.running and self._taken == self._made)

    @property
    def progress(self) -> tuple[int, int, int, bool]:
        return self._received, self._made, self._taken, self.running

    def add(self, entries: Iterable[bytes], read: Iterable[bool]) -> None:
        self._entries += b"".join(entries)
        sizes = map(self._report_sizes.__getitem__, read)
        self._ends += list(accumulate(sizes, initial=self._end_of(len(self))))[1:]

    def reports(self, count: int) -> bytes:
        """Those of the first few beams that are `reported`."""
        self._reports = [b"".join(self._reports)]
        return self._reports[0][: self._end_of(count) - self._reports_at]

    def forget(self, count: int) -> None:
        """Those beams leave the stream."""
        size, spent = self._end_of(count) - self._reports_at, count * self._entry_size
        self._reports = [b"".join(self._reports)[size:]]
        del self._ends[:count], self._entries[:spent]
        self._reports_at, self._entries_at = self._reports_at + size, self._entries_at + spent

    def requests(
        self, session: Session, whole: int, due: Callable[[], int], ramp_up: bool = False
    ) -> Iterator[Request]:
        """One round, which lets `whole` beams switch, and asks for the reports of those `due`.

        The next entry goes too, but for its last byte, so that the line does not idle between
        rounds. With `ramp_up` the first requests are short, so that the replies start soon.
        """
        size, first = self._entry_size, self._entries_at
        end = first + min(len(self._entries), (whole + 1) * size - 1)
        most = self._most_beams
        offset, start, beams, self.largest = self._received, self._taken, 1 if ramp_up else most, 0
        while True:
            offset, start = max(offset, self._received), max(start, self._taken)
            before, switched = (offset - first) // size, bisect_right(self._ends, self._made)
            stop = min(end, offset + session.piece, first + (before + beams) * size)
            stop = max(offset, min(stop, first + switched * size + self._inbox))
            after = (stop - first) // size
            expected = max(self._made, self._end_of(min(after, due())))
            length = min(max(0, expected - start), session.piece)
            if not self.running or (stop == offset and not length):
                return
            self._sent, self.largest = (
                max(self._sent, stop),
                max(self.largest, stop - offset, length),
            )
            entries = self._entries[offset - first : stop - first]
            yield self._request(start, length, offset, entries, (after - before) * self._beam_s)
            offset, start, beams = stop, start + length, min(2 * beams, most)

    def last_requests(self, session: Session) -> Iterator[Request]:
        """A round for a queue that has been stopped, to take what is left of its reports."""
        self.largest = session.piece
        yield self._request(self._taken, session.piece, self._received, b"", 0.0)

    def take(self, session: Session, request: Request, reply: Frame) -> None:
        if status_of(reply) == Status.NO_QUEUE:
            self.running, self.forgotten = False, True
            return
        if session.take(reply) == Status.STALE:
            return
        if len(reply.body) < _REPORTS_AT or request.read is None:
            raise ProtocolError(f"it answered a block with {status_of(reply).name} and no counts")
        received, made, running = STANDING.unpack_from(reply.body, PROGRESS.size)
        received = self._received + ahead_by(received, self._origin + self._received)
        made = self._made + ahead_by(made, self._origin + self._made)
        whole, reports = (received - self._entries_at) // self._entry_size, reply.body[_REPORTS_AT:]
        if not (
            self._received <= received <= self._sent and self._made <= made <= self._end_of(whole)
        ):
            raise ProtocolError("its queue counts other beams than it was sent")
        if len(reports) > max(0, min(request.read.length, made - request.read.offset)):
            raise ProtocolError("it sent reports that it has not made")
        self._received, self._made, self.running = received, made, bool(running)
        known = self._taken - request.read.offset  # If it is negative, some were lost before.
        if known >= 0 and (new := reports[known:]):
            self._reports, self._taken = [*self._reports, new], self._taken + len(new)

    def _end_of(self, beams: int) -> int:
        return self._ends[beams - 1] if beams > 0 else self._reports_at

    def _request(
        self, start: int, length: int, offset: int, entries: bytes | bytearray, work_s: float
    ) -> Request:
        taken, first, at = (
            (self._origin + place) & _MASK for place in (self._taken, start, offset)
        )
        body = BLOCK.pack(self._origin, taken, first, length, at) + entries
        return Request(Kind.BLOCK, body, Read(0, start, length), work_s)
