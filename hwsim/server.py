"""Serves a bank on a port."""

import math
import threading
import time

from hwsim.bank import SimulatedBank
from hwsim.board import Board
from hwsim.ports import Security, open_port
from hwsim.wire import Spoiling

_TICK_S = 0.02


class Server:
    """Listens from the moment it is made; `serve` answers until `stop` is called."""

    def __init__(
        self,
        bank: SimulatedBank,
        listen: str,
        *,
        baud: int = 115200,
        security: Security | None = None,
    ) -> None:
        self._port = open_port(listen, baud, security or Security())
        self._board = Board(bank, time.perf_counter)
        self._stopped = self._closed = False
        self.link, self.bank, self.lock = self._port.link, bank, threading.Lock()
        self.tally, self.heard_s = self._board.tally, -math.inf

    def serve(self, awake_s: float = 0.0) -> None:
        """It spends the last `awake_s` before a queued beam watching the clock, and not asleep."""
        port, board, clock = self._port, self._board, time.perf_counter
        try:
            while not self._stopped:
                peer, data = port.receive(
                    min(_TICK_S, max(0.0, min(board.due_s, board.beam_due_s - awake_s) - clock()))
                )
                with self.lock:
                    self.heard_s = clock() if data else self.heard_s
                    replies = board.step(peer, data)
                for receiver, reply in replies:
                    port.send(receiver, reply)
        finally:
            self.close()

    def spoil(self, fault: Spoiling | None) -> None:
        self._board.spoil(fault)

    def reboot(self, boot_s: float) -> None:
        self._board.reboot(boot_s)

    def stop(self) -> None:
        """Safe to call from another thread or a signal handler."""
        self._stopped = True

    def close(self) -> None:
        """For one that is not serving. `serve` does this as it ends."""
        if not self._closed:
            self._closed = True
            self._port.close()
