"""The link `sim`: a simulated bank in this process, behind the same bytes as any other."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from controller.rig import boards
from controller.rig.rig import Rig
from hwsim.bank import SimulatedBank
from hwsim.board import Board
from hwsim.injection import Injector, Target
from hwsim.spec import BankSpec
from hwsim.turntable import Turntable


class EmbeddedTransport:
    name = "sim"
    checklist = "Check the faults under [sim.wire]."

    def __init__(self, spec: object, part: boards.Board | None = None) -> None:
        assert isinstance(spec, BankSpec)
        spec = spec.board(part.place, part.members, part.shape) if part else spec
        self.byte_s = 10 / spec.sim.wire.baud if spec.sim.wire.baud else 0.0
        self.bank = SimulatedBank(spec)
        self._board = Board(self.bank, time.perf_counter)
        self._replies = b""
        self.lock = threading.Lock()  # A thread that waits also runs the board.
        self.spoil, self.reboot = self._board.spoil, self._board.reboot
        if spec.on_made is not None:
            spec.on_made(self)

    def open(self) -> None:
        self._replies = b""

    def send(self, data: bytes) -> None:
        with self.lock:
            for _, reply in self._board.step((), data):
                self._replies += reply

    def receive(self, timeout_s: float) -> bytes:
        if not self._replies:
            self._run(timeout_s, until_reply=True)
        with self.lock:
            replies, self._replies = self._replies, b""
        return replies

    def wait(self, seconds: float) -> None:
        self._run(seconds, until_reply=False)

    def close(self) -> None:
        pass

    def _run(self, seconds: float, *, until_reply: bool) -> None:
        """The board has no thread of its own, so its time passes only in these calls."""
        end_s = time.perf_counter() + seconds
        while not (until_reply and self._replies) and (now_s := time.perf_counter()) < end_s:
            with self.lock:
                due_s = self._board.due_s
            time.sleep(max(0.0, min(end_s, due_s) - now_s))
            self.send(b"")


def control_port(rig: Rig) -> Callable[[bytes], bytes]:
    """Call it before one face is connected. Gives what answers as `sim --control` does."""
    assert isinstance(rig.bank_spec, BankSpec)
    targets: list[Target] = []
    rig.bank_spec = replace(rig.bank_spec, injectable=True, on_made=targets.append)
    return Injector(targets).answer


def simulated_turntable(spec: object) -> tuple[Callable[[str], None], Callable[[float], str]]:
    """The table that the link `sim` stands on: how to send it a line, and how to read one."""
    assert isinstance(spec, BankSpec)
    table = spec.stand
    assert isinstance(table, Turntable)
    replies: deque[str] = deque()

    def send(line: str) -> None:
        replies.extend(table.answer(line).splitlines())

    return send, lambda timeout_s: replies.popleft()
