"""A ZeroMQ server that gives each request one reply."""

import time
from collections.abc import Callable

from hwsim.ports import ListenError, Security, open_port

_TICK_S = 0.05
_BACKLOG = 32  # requests from each client, and replies to it


class Answerer:
    """Listens from the moment it is made. A request in several parts counts as an empty one."""

    def __init__(self, where: str, security: Security) -> None:
        if not where.startswith(("tcp://", "ipc://")):
            raise ListenError(f"cannot listen on {where}: write tcp://HOST:PORT or ipc://PATH.")
        self._port = open_port(where, 0, security, _BACKLOG)
        self.link, self.close = self._port.link, self._port.close
        self._stopped = False

    def serve(
        self, answer: Callable[[bytes], bytes], now_and_then: Callable[[], None] = lambda: None
    ) -> None:
        """Until `stop`, or until either function raises."""
        port, due_s = self._port, 0.0
        while not self._stopped:
            peer, request = port.receive(_TICK_S)
            if peer:
                port.send(peer, answer(request))
            if (now_s := time.perf_counter()) >= due_s:
                due_s = now_s + 2 * _TICK_S
                now_and_then()

    def stop(self) -> None:
        """Safe from another thread or a signal handler."""
        self._stopped = True
