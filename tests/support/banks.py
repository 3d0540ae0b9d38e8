"""Banks and servers inside the test's own process."""

import threading
import time
from contextlib import contextmanager

import numpy as np

from firmware_proto import Commit, pack_codes
from hwsim.bank import SimulatedBank
from hwsim.server import Server
from hwsim.spec import BankSpec, SimSettings


def make_bank(nx=1, ny=8, bits=6, feed="parallel", sense="delay", kind=SimulatedBank, **sim):
    settings = SimSettings.model_validate({"shifter": {"model": "ideal"}} | sim)
    return kind(BankSpec(nx, ny, bits, feed, sense, settings))


def set_codes(bank, codes, time_s=0.0, fresh=False):
    """Gives the aperture's delays, in (-180, 180]."""
    spec = bank.spec
    codes = np.broadcast_to(codes, (spec.nx, spec.ny))
    bank.apply(pack_codes(codes, spec.bits), Commit(0, round(time_s * 1e9), fresh))
    return wrapped(bank.radiated().delays_deg[0])


def wrapped(degrees):
    return 180 - (180 - np.asarray(degrees, float)) % 360


@contextmanager
def serving(bank, listen="tcp://127.0.0.1:0", **options):
    server = Server(bank, listen, **options)
    thread = threading.Thread(target=server.serve)
    thread.start()
    try:
        yield server.link
    finally:
        server.stop()
        thread.join()


def wait_for(condition, seconds=60):
    deadline_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.005)
    return True
