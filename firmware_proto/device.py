"""The device's state machine: bytes and the time in, bytes out."""

import struct
import zlib
from collections import Counter
from typing import Protocol

import numpy as np

from firmware_proto.description import ALL_PARTS, PARTS, Ability, Description
from firmware_proto.framing import OVERHEAD, VERSION, Deframer, Frame, encode
from firmware_proto.messages import (
    DAMAGE_NOTICE,
    PROGRESS,
    REPLY,
    U32,
    U64,
    WELCOME,
    BeamRequest,
    Commit,
    Fault,
    Kind,
    Read,
    Status,
)
from firmware_proto.packing import pack_codes
from firmware_proto.ramp import ramp_codes

_MASK = 0xFFFFFFFF
_BODY_SIZES: dict[int, int] = {
    Kind.PING: 0,
    Kind.GOODBYE: 0,
    Kind.DISCARD: 0,
    Kind.WATCHDOG: U32.size,
    Kind.TUNE: U64.size,
}
_NEEDS: dict[int, int] = {Kind.WATCHDOG: Ability.WATCHDOG, Kind.TUNE: Ability.TUNE}


class Bank(Protocol):
    """The hardware behind a device."""

    @property
    def description(self) -> Description: ...

    def apply(self, packed: bytes, commit: Commit | None) -> None:
        """Switch every shifter at once. `commit` is None for the watchdog's safe beam."""

    def read(self, part: Ability) -> bytes:
        """One whole part of the readback. The device works out CHECK from CODES."""

    def tune(self, frequency_hz: int) -> None:
        """Take readbacks at this frequency; 0 is the design frequency."""


class Device:
    """Serves one bank. Making a new Device on the same bank is a reboot."""

    def __init__(self, bank: Bank) -> None:
        self.refusals: Counter[Status] = Counter()
        self._bank = bank
        self._about = bank.description
        self._deframer = Deframer(self._about.max_frame)
        self._token = self._nonce = self._sequence = self._handshakes = 0
        self._heard_ms = 0
        self._committed = 0
        self._staged = b""
        self._readback: tuple[int, bytes] | None = None
        self._watchdog_ms = 0
        self._safe_beam = b""
        self._fault = Fault.NONE

    def receive(self, data: bytes, now_ms: int) -> bytes:
        """Take any piece of the host's byte stream, and give the bytes to send back."""
        self.tick(now_ms)
        return b"".join([self._answer(frame, now_ms) for frame in self._deframer.feed(data)])

    def receive_message(self, message: bytes, now_ms: int) -> bytes:
        """The same on a message link, where one client's scraps must not spoil another's frame."""
        self._deframer.reset()
        return self.receive(message, now_ms)

    def tick(self, now_ms: int) -> None:
        """Let time pass: the lease may end, and the watchdog may trip."""
        quiet_ms = now_ms - self._heard_ms
        if self._watchdog_ms and quiet_ms > self._watchdog_ms:
            self._bank.apply(self._safe_beam, None)
            self._fault = Fault.WATCHDOG
            self._watchdog_ms = self._token = 0
        if quiet_ms > self._about.lease_ms:
            self._token = 0

    def _answer(self, frame: Frame | None, now_ms: int) -> bytes:
        if frame is None:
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
        elif not 0 < (frame.sequence - self._sequence) & _MASK < 1 << 31:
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

    def _hello(self, frame: Frame, now_ms: int) -> tuple[int, bytes]:
        if len(frame.body) != U32.size:
            return 0, self._refuse(Status.MALFORMED)
        (nonce,) = U32.unpack(frame.body)
        if self._token and nonce != self._nonce:
            return 0, self._refuse(Status.BUSY)
        if not self._token:
            self._handshakes += 1
            seed = struct.pack("<III", nonce, self._handshakes & _MASK, now_ms & _MASK)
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
        if kind not in _BODY_SIZES or not self._about.offers(_NEEDS.get(kind, 0)):
            return Status.UNSUPPORTED, b""
        if len(body) != _BODY_SIZES[kind]:
            return Status.MALFORMED, b""
        if kind == Kind.GOODBYE:
            self._token = self._watchdog_ms = 0
        elif kind == Kind.DISCARD:
            self._staged = b""
        elif kind == Kind.TUNE:
            self._tune(U64.unpack(body)[0])
        elif kind == Kind.WATCHDOG:
            return self._arm(U32.unpack(body)[0]), b""
        return Status.OK, b""

    def _tune(self, frequency_hz: int) -> None:
        self._readback = None
        if self._about.offers(Ability.TUNE):
            self._bank.tune(frequency_hz)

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
        if stage:
            if stage.offset > len(self._staged):
                return Status.INCOMPLETE
            self._staged = self._staged[: stage.offset] + stage.data
        elif ramp:
            steps = np.array([ramp], np.uint32)
            codes = ramp_codes(steps, about.nx, about.ny, about.bits, about.feed)
            self._staged = pack_codes(codes, about.bits)
        if commit:
            if len(self._staged) != about.beam_size:
                return Status.INCOMPLETE
            self._bank.apply(self._staged, commit)
            self._committed, self._staged, self._readback = number, b"", None
        return Status.OK

    def _read(self, read: Read) -> bytes:
        # One measurement serves every piece and every retry of a readback.
        if self._readback is None or self._readback[0] != read.parts:
            pieces = [self._part(part) for part in PARTS if read.parts & part]
            self._readback = read.parts, b"".join(pieces)
        return self._readback[1][read.offset : read.offset + read.length]

    def _part(self, part: Ability) -> bytes:
        if part == Ability.CHECK:
            return U32.pack(zlib.crc32(self._bank.read(Ability.CODES)))
        return self._bank.read(part)
