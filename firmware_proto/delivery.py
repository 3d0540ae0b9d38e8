"""The host's state machine for beams: what to send next, given what the device has confirmed."""

from collections.abc import Iterator, Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

from firmware_proto.channel import Answer, Request
from firmware_proto.messages import PROGRESS, BeamRequest, Commit, Kind, Read, Stage, Status
from firmware_proto.session import ProtocolError, Session

_MASK = 0xFFFFFFFF


class PackedBeam(NamedTuple):
    """Packed codes, and the ramp that makes the same codes, if it is to be sent instead."""

    packed: bytes
    commit: Commit
    ramp: tuple[int, int] | None = None


class Delivery:
    """Commits beams in order, once each; reads back the last; and stages the one `ahead`.

    Any of the three may be left out. Call `requests` and `take` in turn until `done`.
    """

    def __init__(
        self,
        session: Session,
        beams: Sequence[PackedBeam] = (),
        parts: int = 0,
        ahead: PackedBeam | None = None,
    ) -> None:
        self.applied = 0
        self._session, self._beams, self._parts, self._ahead = session, beams, parts, ahead
        self._size = session.about.readback_sizes[parts]
        self._pieces: dict[int, bytes] = {}
        self._received = 0
        self._base = session.committed
        first = beams[0] if beams else ahead
        # Two beams must never share staged bytes, so what was staged for another is dropped.
        self._must_discard = not session.in_step or (
            first is not None and session.staging not in (None, first.packed)
        )
        if first is not None and not self.done:  # It is done if that beam was staged already.
            session.in_step = False

    @property
    def done(self) -> bool:
        if self._must_discard or self.applied < len(self._beams) or self._received < self._size:
            return False
        session = self._session
        return bool(self._beams) or not self._ahead or session.staged == session.about.beam_size

    @property
    def progress(self) -> tuple[bool, int, int, int]:
        """Changes whenever a round has achieved something."""
        return self._must_discard, self.applied, self._session.staged, self._received

    @property
    def largest(self) -> int:
        return max(self._size, self._session.about.beam_size)

    @property
    def readback(self) -> bytes:
        return b"".join([self._pieces[offset] for offset in sorted(self._pieces)])

    def requests(self) -> Iterator[Request]:
        """Everything that is still missing. The device refuses whatever follows a lost frame."""
        if self._must_discard:
            yield Request(Kind.DISCARD)
            return
        reads = iter(self._missing_reads())
        number, staged = self._session.committed, self._session.staged
        for place in range(self.applied, len(self._beams)):
            number = (number + 1) & _MASK
            beam = self._beams[place]
            read = next(reads, None) if place == len(self._beams) - 1 else None
            yield from self._send(number, beam, staged, beam.commit, read)
            staged = 0
        rest = (Request(Kind.BEAM, BeamRequest(number, read=read).pack(), read) for read in reads)
        if self._ahead is None:
            yield from rest
        else:
            # Taken in turns, the readback and the next beam fill both directions of the line.
            staging = self._send((number + 1) & _MASK, self._ahead, staged, None, None)
            yield from filter(None, chain.from_iterable(zip_longest(staging, rest)))

    def take(self, answers: list[Answer]) -> None:
        session = self._session
        for request, reply in answers:
            status = session.take(reply)
            if request.kind == Kind.DISCARD and status == Status.OK:
                self._must_discard, self._base, session.staging = False, session.committed, None
            elif request.read and status == Status.OK:
                self._keep(request.read, reply.body[PROGRESS.size :])
            if not self._must_discard:
                self.applied = (session.committed - self._base) & _MASK
        if self.applied > len(self._beams):
            raise ProtocolError("it counts more committed beams than it was sent")
        if self.done:
            session.in_step = True
            if self._beams or self._ahead:
                session.staging = self._ahead.packed if self._ahead else None

    def _keep(self, read: Read, data: bytes) -> None:
        if len(data) != read.length:
            raise ProtocolError(f"it read back {len(data)} bytes where {read.length} were asked")
        self._pieces[read.offset] = data
        self._received += len(data)

    def _missing_reads(self) -> list[Read]:
        reads, piece, start = [], self._session.piece, 0
        for held in [*sorted(self._pieces), self._size]:
            for offset in range(start, held, piece):
                reads.append(Read(self._parts, offset, min(piece, held - offset)))
            start = held + len(self._pieces.get(held, b""))
        return reads

    def _send(
        self, number: int, beam: PackedBeam, staged: int, commit: Commit | None, read: Read | None
    ) -> Iterator[Request]:
        """The rest of one beam's codes; the last request also commits and reads."""
        piece, size = self._session.piece, len(beam.packed)
        stage = ramp = None
        if staged < size and beam.ramp:
            ramp = beam.ramp
        elif staged < size:
            while size - staged > piece:
                early = Stage(staged, beam.packed[staged : staged + piece])
                yield Request(Kind.BEAM, BeamRequest(number, early).pack())
                staged += piece
            stage = Stage(staged, beam.packed[staged:])
        if stage or ramp or commit:
            work_s = self._session.about.switch_us * 1e-6 if commit else None
            body = BeamRequest(number, stage, ramp, commit, read).pack()
            yield Request(Kind.BEAM, body, read, work_s)
