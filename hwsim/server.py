"""Serves a bank on a port."""

import time

from hwsim.bank import SimulatedBank
from hwsim.board import Board
from hwsim.ports import Security, open_port

_TICK_S = 0.02
# A process that has slept may wait for milliseconds behind another that took its core meanwhile.
AWAKE_S = 0.0012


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
        self._stopped = False
        self.link = self._port.link

    def serve(self, awake_s: float = 0.0) -> None:
        """It spends the last `awake_s` before a queued beam watching the clock, and not asleep."""
        port, board, clock = self._port, self._board, time.perf_counter
        try:
            while not self._stopped:
                peer, data = port.receive(
                    min(_TICK_S, max(0.0, min(board.due_s, board.beam_due_s - awake_s) - clock()))
                )
                for receiver, reply in board.step(peer, data):
                    port.send(receiver, reply)
        finally:
            port.close()

    def stop(self) -> None:
        """Safe to call from another thread or a signal handler."""
        self._stopped = True
