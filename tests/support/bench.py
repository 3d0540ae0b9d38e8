"""A bench in plain sums: patterns of an upright array, and mock instruments."""

import socketserver
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np


def upright_db(currents, az_deg, el_deg=0.0, spacing=0.5):
    """For rows that run downward and columns that run to the left, seen from behind."""
    az, el = np.radians(np.broadcast_arrays(az_deg, el_deg))
    m, n = np.indices(np.atleast_2d(currents).shape).reshape(2, -1) * spacing
    turns = -np.multiply.outer(np.sin(el), m) - np.multiply.outer(np.cos(el) * np.sin(az), n)
    return 20 * np.log10(np.abs(np.exp(2j * np.pi * turns) @ np.ravel(currents)) + 1e-9)


def aimed(az_deg, el_deg=0.0, shape=(1, 8), spacing=0.5):
    az, el, (m, n) = np.radians(az_deg), np.radians(el_deg), np.indices(shape) * spacing
    return np.exp(2j * np.pi * (np.sin(el) * m + np.cos(el) * np.sin(az) * n))


def write_table(path, **columns):
    table = np.column_stack([np.ravel(each) for each in np.broadcast_arrays(*columns.values())])
    np.savetxt(path, table, "%.12g", ",", header=",".join(columns), comments="")
    return Path(path)


@contextmanager
def answering(reply):
    """A server of lines, and its port. `reply` gives the answer, or None to stay silent."""

    class Lines(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if (answer := reply(line.decode().strip())) is not None:
                    self.wfile.write(f"{answer}\n".encode())

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True

        def handle_error(self, request, address):
            pass

    with Server(("127.0.0.1", 0), Lines) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
