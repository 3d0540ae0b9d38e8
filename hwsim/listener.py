"""A TCP server for the simulator's plain protocols, with a thread for each client."""

import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from firmware_proto.addresses import address_of, host_and_port, is_loopback, listening_socket
from hwsim.ports import ListenError

_POLL_S, _MOST_CLIENTS = 0.05, 32


class Listener(ABC):
    """Listens from the moment it is made, as a `Server` does."""

    def __init__(
        self, where: str, *, scheme: str = "", port: int | None = None, insecure: bool = False
    ) -> None:
        try:
            host, port = host_and_port(where.removeprefix(scheme), port)
        except ValueError as fix:
            raise ListenError(f"cannot listen on {where}: {fix}.") from None
        if not (is_loopback(host) or insecure):
            raise ListenError(
                f"{where} is open beyond this machine, and its protocol has no keys. Give "
                "--insecure to let anyone who can reach it use it."
            )
        try:
            self._socket = listening_socket(host, port)
        except ValueError as why:
            raise ListenError(
                f"cannot listen on {where}: {why}. Port 0 picks a free one."
            ) from None
        self._socket.settimeout(_POLL_S)
        self.link = scheme + address_of(*self._socket.getsockname()[:2])
        self._stopped = False
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._failure: OSError | None = None

    @abstractmethod
    def talk(self, stream: BinaryIO, send: Callable[[bytes], object]) -> None:
        """Serve one client until it goes."""

    def idle(self, ending: bool) -> None:  # noqa: B027
        """Called now and then, and once all clients have gone for good."""

    def serve(self, awake_s: float = 0.0) -> None:
        """Until `stop`."""
        try:
            while not self._stopped:
                self.idle(False)
                with suppress(TimeoutError, ConnectionError):
                    self._admit(self._socket.accept()[0])
        finally:
            self.close()
        if self._failure is not None:
            raise self._failure
        self.idle(True)

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self._socket.close()
        for client, thread in list(self._clients.items()):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _admit(self, client: socket.socket) -> None:
        if len(self._clients) >= _MOST_CLIENTS:
            client.close()
            return
        client.settimeout(None)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[client] = threading.Thread(target=self._serve, args=[client], daemon=True)
        self._clients[client].start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with client, client.makefile("rb") as stream:
                self.talk(stream, client.sendall)
        except OSError as error:
            if error.filename is not None:  # Not the client's going, but a file's failure.
                self._failure, self._stopped = error, True
        finally:
            del self._clients[client]
