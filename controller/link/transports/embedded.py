"""The link `sim`: a simulated bank in this process, behind the same bytes as any other."""

import time

from hwsim.bank import SimulatedBank
from hwsim.board import Board
from hwsim.spec import BankSpec


class EmbeddedTransport:
    name = "sim"
    checklist = "Check the faults under [sim.wire]."

    def __init__(self, spec: object) -> None:
        assert isinstance(spec, BankSpec)
        self.byte_s = 10 / spec.sim.wire.baud if spec.sim.wire.baud else 0.0
        self._board = Board(SimulatedBank(spec), time.perf_counter)
        self._replies = b""

    def open(self) -> None:
        self._replies = b""

    def send(self, data: bytes) -> None:
        for _, reply in self._board.step((), data):
            self._replies += reply

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.perf_counter() + timeout_s
        while not self._replies and (now_s := time.perf_counter()) < deadline_s:
            time.sleep(max(0.0, min(deadline_s, self._board.due_s) - now_s))
            self.send(b"")
        replies, self._replies = self._replies, b""
        return replies

    def close(self) -> None:
        pass
