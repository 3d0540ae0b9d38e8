"""Serves a bank on a port."""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from hwsim.bank import SimulatedBank
from hwsim.board import Board
from hwsim.listener import Listener
from hwsim.ports import Security, open_port

_TICK_S = 0.02
# A process that has slept may wait for milliseconds behind another that took its core meanwhile.
_AWAKE_S = 0.0012
_SWITCH_S = 5e-5  # how long one board's thread may keep another from the interpreter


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
            self.close()

    def stop(self) -> None:
        """Safe to call from another thread or a signal handler."""
        self._stopped = True

    def close(self) -> None:
        """For one that is not serving. `serve` does this as it ends."""
        if not self._closed:
            self._closed = True
            self._port.close()


def serve_all(servers: Sequence[Server | Listener], *, boards: bool) -> None:
    """Until they are stopped, or one fails.

    Boards all switch at the same moments, so one that watched the clock would hold up the rest.
    """
    if len(servers) == 1:
        servers[0].serve(0.0 if boards else _AWAKE_S)
        return
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    with ThreadPoolExecutor(len(servers), "hwsim board") as threads:
        jobs = [threads.submit(server.serve) for server in servers]
        try:
            while not wait(jobs, _TICK_S * 5, FIRST_EXCEPTION).done:
                pass  # On Windows, a wait with no end would be deaf to Ctrl-C.
        finally:
            for server in servers:
                server.stop()
            sys.setswitchinterval(usual_s)
    for job in jobs:
        job.result()
