"""The device's state machine: bytes and the time in, bytes out."""

import math
import struct
import zlib
from collections import Counter
from collections.abc import Callable

from firmware_proto.bank import Bank, BlockBank, OneAtATime, readbacks
from firmware_proto.description import ALL_PARTS, Ability
from firmware_proto.entries import (
    BLOCK,
    BLOCK_REPLY_OVERHEAD,
    OPENING,
    ROOM,
    Form,
    Opening,
    ahead_by,
)
from firmware_proto.framing import OVERHEAD, VERSION, Deframer, Frame, encode
from firmware_proto.messages import (
    DAMAGE_NOTICE,
    PROGRESS,
    REPLY,
    U32,
    U64,
    WELCOME,
    BeamRequest,
    Fault,
    Kind,
    Read,
    Status,
)
from firmware_proto.queue import Queue
from firmware_proto.ramp import packed_ramps

_MASK = 0xFFFFFFFF
_BODY_SIZES: dict[int, int] = {
    Kind.PING: 0,
    Kind.GOODBYE: 0,
    Kind.DISCARD: 0,
    Kind.WATCHDOG: U32.size,
    Kind.TUNE: U64.size,
    Kind.OPEN: OPENING.size,
    Kind.CLOCK: 0,
}
_NEEDS: dict[int, int] = {
    Kind.WATCHDOG: Ability.WATCHDOG,
    Kind.TUNE: Ability.TUNE,
    Kind.OPEN: Ability.BLOCKS,
    Kind.BLOCK: Ability.BLOCKS,
    Kind.CLOCK: Ability.TIMED,
}


class Device:
    """Serves one bank. Making a new Device on the same bank is a reboot."""

    def __init__(self, bank: Bank, clock_ms: Callable[[], float] | None = None) -> None:
        """`clock_ms` gives `now_ms` afresh, to time a queued beam's switching within a call."""
        self.refusals: Counter[Status] = Counter()
        # Of its "sessions", "goodbyes" and "damaged" frames, across reboots.
        self.tally: Counter[str] = Counter()
        self._bank = bank
        self._blocks = bank if isinstance(bank, BlockBank) else OneAtATime(bank)
        self._clock_ms = clock_ms
        self._about = bank.description
        self._deframer = Deframer(self._about.max_frame)
        self._token = self._nonce = self._sequence = self._handshakes = 0
        self._heard_ms = self._now_ms = 0.0
        self._committed = 0
        self._staged = b""
        self._readback: tuple[int, bytes] | None = None
        self._watchdog_ms = 0
        self._safe_beam = b""
        self._fault = Fault.NONE
        self._queue: Queue | None = None

    def reset_warm(self) -> "Device":
        """The device after a reboot that spares its memory: only its queue's reports are left."""
        self._stop_queue()
        rebooted = Device(self._bank, self._clock_ms)
        rebooted._queue, rebooted.tally = self._queue, self.tally
        return rebooted

    @property
    def due_ms(self) -> float:
        """When `tick` should next be called for a queued beam; infinite if none waits."""
        if self._queue is None or (due_us := self._queue.due_us) is None:
            return math.inf
        now_us = int(self._now_ms * 1000)
        return (now_us + ahead_by(due_us, now_us) + 0.5) / 1000

    def receive(self, data: bytes, now_ms: float) -> bytes:
        """Take any piece of the host's byte stream, and give the bytes to send back."""
        self.tick(now_ms)
        return b"".join([self._answer(frame, now_ms) for frame in self._deframer.feed(data)])

    def receive_message(self, message: bytes, now_ms: float) -> bytes:
        """The same on a message link, where one client's scraps must not spoil another's frame."""
        self._deframer.reset()
        return self.receive(message, now_ms)

    def tick(self, now_ms: float) -> None:
        """Let time pass: the lease may end, the watchdog may trip, and queued beams may switch."""
        self._now_ms = now_ms
        self._expire(now_ms)
        self._run_queue()

    def _expire(self, now_ms: float) -> None:
        quiet_ms = now_ms - self._heard_ms
        if self._watchdog_ms and quiet_ms > self._watchdog_ms:
            self._end_session()
            self._bank.apply(self._safe_beam, None)
            self._fault, self._watchdog_ms = Fault.WATCHDOG, 0
        if quiet_ms > self._about.lease_ms:
            self._end_session()

    def _end_session(self) -> None:
        self._token = 0
        self._stop_queue()

    def _stop_queue(self) -> None:
        if self._queue is not None:
            self._queue.stop()

    def _run_queue(self) -> None:
        if (queue := self._queue) is None or not queue.waits:
            return
        until_us = self._clock_us()
        if self._clock_ms:  # It may have been held up since `now_ms`, and past the lease's end.
            self._expire(self._clock_ms())
        if queue.run(until_us, self._clock_us):
            self._readback = None

    def _clock_us(self) -> int:
        return int((self._clock_ms() if self._clock_ms else self._now_ms) * 1000) & _MASK

    def _answer(self, frame: Frame | None, now_ms: float) -> bytes:
        if frame is None:
            self.tally["damaged"] += 1
            return encode(Frame(DAMAGE_NOTICE, 0, 0, self._refuse(Status.DAMAGED)))
        if frame.kind & REPLY:
            return b""  # A line that echoes must not make the device talk to itself.
        token = frame.token
        if frame.version != VERSION:
            body = self._refuse(Status.BAD_VERSION)
        elif frame.kind == Kind.HELLO:
            token, body = self._hello(frame, now_ms)
        elif not self._token or token != self._token:
            body = self._refuse(Status.NO_SESSION)
        elif ahead_by(frame.sequence, self._sequence) <= 0:
            body = self._refuse(Status.STALE)
        else:
            self._sequence, self._heard_ms = frame.sequence, now_ms
            status, data = self._execute(frame.kind, frame.body)
            if status:
                self.refusals[status] += 1
            body = PROGRESS.pack(status, self._committed, len(self._staged)) + data
        return encode(Frame(frame.kind | REPLY, token, frame.sequence, body))

    def _refuse(self, status: Status) -> bytes:
        self.refusals[status] += 1
        return bytes([status])

    def _hello(self, frame: Frame, now_ms: float) -> tuple[int, bytes]:
        if len(frame.body) != U32.size:
            return 0, self._refuse(Status.MALFORMED)
        (nonce,) = U32.unpack(frame.body)
        if self._token and nonce != self._nonce:
            return 0, self._refuse(Status.BUSY)
        if not self._token:
            self._handshakes += 1
            self.tally["sessions"] += 1
            seed = struct.pack("<III", nonce, self._handshakes & _MASK, int(now_ms) & _MASK)
            self._token = zlib.crc32(seed) or 1
            self._nonce, self._sequence = nonce, frame.sequence
            self._committed = self._watchdog_ms = 0
            self._staged = b""
            self._tune(0)
        self._heard_ms = now_ms
        return self._token, WELCOME.pack(Status.OK, nonce, self._fault) + self._about.pack()

    def _execute(self, kind: int, body: bytes) -> tuple[Status, bytes]:
        if kind == Kind.BEAM:
            return self._beam(body)
        if not self._about.offers(_NEEDS.get(kind, 0)):
            return Status.UNSUPPORTED, b""
        if kind == Kind.BLOCK:
            return self._block(body)
        if kind not in _BODY_SIZES:
            return Status.UNSUPPORTED, b""
        if len(body) != _BODY_SIZES[kind]:
            return Status.MALFORMED, b""
        if kind == Kind.GOODBYE:
            self.tally["goodbyes"] += 1
            self._watchdog_ms = 0
            self._end_session()
        elif kind == Kind.DISCARD:
            self._staged = b""
            self._stop_queue()
        elif kind == Kind.TUNE:
            signed = self._about.offers(Ability.RECEIVE)
            return self._tune(int.from_bytes(body, "little", signed=signed)), b""
        elif kind == Kind.WATCHDOG:
            return self._arm(U32.unpack(body)[0]), b""
        elif kind == Kind.OPEN:
            return self._open(Opening.unpack(body))
        elif kind == Kind.CLOCK:
            return Status.OK, U32.pack(self._clock_us())
        return Status.OK, b""

    def _tune(self, frequency_hz: int) -> Status:
        try:
            if self._about.offers(Ability.TUNE):
                self._bank.tune(frequency_hz)
        except ValueError:
            return Status.UNSUPPORTED
        self._readback = None
        return Status.OK

    def _open(self, opening: Opening) -> tuple[Status, bytes]:
        about = self._about
        if opening.form & ~(sum(Form) - Form.TUNED * (not about.offers(Ability.HOPS))):
            return Status.MALFORMED, b""
        needs = Ability.RAMP if opening.form & Form.RAMPS else 0
        needs |= Ability.TIMED if opening.form & Form.TIMED else 0
        if not about.offers(needs) or opening.parts & ~(about.abilities & ALL_PARTS):
            return Status.UNSUPPORTED, b""
        if self._fault:
            return Status.FAULTED, b""
        tune = self._bank.tune if opening.form & Form.TUNED else None
        self._queue, self._staged = Queue(self._blocks, about, opening, tune), b""
        return Status.OK, ROOM.pack(self._queue.INBOX, self._queue.OUTBOX)

    def _block(self, body: bytes) -> tuple[Status, bytes]:
        if len(body) < BLOCK.size:
            return Status.MALFORMED, b""
        origin, taken, start, length, offset = BLOCK.unpack_from(body)
        if length > self._about.max_frame - BLOCK_REPLY_OVERHEAD or ahead_by(start, taken) < 0:
            return Status.MALFORMED, b""
        if (queue := self._queue) is None or queue.origin != origin:
            return Status.NO_QUEUE, b""
        if not queue.holds(taken):
            return Status.OUT_OF_ORDER, b""
        queue.forget(taken)
        status = queue.add(offset, body[BLOCK.size :])
        self._run_queue()
        return status, queue.answer(start, length)

    def _arm(self, timeout_ms: int) -> Status:
        if timeout_ms and len(self._staged) != self._about.beam_size:
            return Status.INCOMPLETE
        self._watchdog_ms, self._safe_beam, self._fault = timeout_ms, self._staged, Fault.NONE
        return Status.OK

    def _beam(self, body: bytes) -> tuple[Status, bytes]:
        try:
            request = BeamRequest.unpack(body)
        except ValueError:
            return Status.MALFORMED, b""
        status = self._check(request)
        if not status and request.number != self._committed:
            status = self._advance(request)
        if status or request.read is None:
            return status, b""
        if request.number != self._committed:
            return Status.OUT_OF_ORDER, b""
        return Status.OK, self._read(request.read)

    def _check(self, request: BeamRequest) -> Status:
        """The refusals that come before anything changes."""
        _, stage, ramp, commit, read = request
        about = self._about
        if ramp and not about.offers(Ability.RAMP):
            return Status.UNSUPPORTED
        if read and read.parts & ~(about.abilities & ALL_PARTS):
            return Status.UNSUPPORTED
        if stage and stage.offset + len(stage.data) > about.beam_size:
            return Status.MALFORMED
        if read and (
            read.length > about.max_frame - OVERHEAD - PROGRESS.size
            or read.offset + read.length > about.readback_sizes[read.parts]
        ):
            return Status.MALFORMED
        if commit and self._fault:
            return Status.FAULTED
        if (request.number - self._committed) & _MASK > 1:
            return Status.OUT_OF_ORDER
        return Status.OK

    def _advance(self, request: BeamRequest) -> Status:
        """Stage and commit the next beam."""
        number, stage, ramp, commit, _ = request
        about = self._about
        if stage or ramp or commit:
            self._stop_queue()
        if stage:
            if stage.offset > len(self._staged):
                return Status.INCOMPLETE
            self._staged = self._staged[: stage.offset] + stage.data
        elif ramp:
            (self._staged,) = packed_ramps(struct.pack("<II", *ramp), about)
        if commit:
            if len(self._staged) != about.beam_size:
                return Status.INCOMPLETE
            self._bank.apply(self._staged, commit)
            self._committed, self._staged, self._readback = number, b"", None
        return Status.OK

    def _read(self, read: Read) -> bytes:
        # One measurement serves every piece and every retry of a readback.
        if self._readback is None or self._readback[0] != read.parts:
            pieces = [piece for (piece,) in readbacks(self._blocks, read.parts, (-1,))]
            self._readback = read.parts, b"".join(pieces)
        return self._readback[1][read.offset : read.offset + read.length]
