"""Serves a bank on a port."""

import time

from firmware_proto import Bank, Device
from hwsim.ports import open_port

_TICK_S = 0.02


class Server:
    """Listens from the moment it is made; `serve` answers until `stop` is called."""

    def __init__(self, bank: Bank, listen: str, *, baud: int = 115200) -> None:
        self._device = Device(bank)
        self._port = open_port(listen, baud)
        self._stopped = False
        self.link = self._port.link

    def serve(self) -> None:
        try:
            while not self._stopped:
                peer, data = self._port.receive(_TICK_S)
                receive = self._device.receive_message if peer else self._device.receive
                if reply := receive(data, int(time.monotonic() * 1000)):
                    self._port.send(peer, reply)
        finally:
            self._port.close()

    def stop(self) -> None:
        """Safe to call from another thread or a signal handler."""
        self._stopped = True
