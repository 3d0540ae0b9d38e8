import select
import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
import zmq

from controller import Controller, InputError
from controller.link.native import lease
from controller.link.transports.zeromq import ZmqTransport
from firmware_proto.addresses import is_local
from firmware_proto.framing import Frame, encode
from hwsim import running_bank
from tests.support.rigs import make_rig


@contextmanager
def network_adapter(pty, rfc2217):
    """A serial port behind a TCP socket."""
    listener = socket.create_server(("127.0.0.1", 0))

    def relay():
        with listener, listener.accept()[0] as client, serial.Serial(pty, timeout=0) as port:
            inward, outward = bytes, bytes
            if rfc2217:
                settings = serial.serial_for_url("loop://")
                manager = serial.rfc2217.PortManager(
                    settings, SimpleNamespace(write=client.sendall)
                )
                inward, outward = (
                    lambda d, f=f: b"".join(f(d)) for f in (manager.filter, manager.escape)
                )
            while True:
                if client in select.select([client, port], [], [])[0]:
                    if not (data := client.recv(4096)):
                        return
                    port.write(inward(data))
                client.sendall(outward(port.read(4096)))

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    yield f"{'rfc2217' if rfc2217 else 'socket'}://127.0.0.1:{listener.getsockname()[1]}"
    thread.join(5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("rfc2217", [False, True])
def test_a_port_behind_a_network_adapter(rfc2217):
    rig = make_rig(bits=6, tilt=45, model="latching")
    with (
        running_bank(8, 8, listen="pty") as bank,
        network_adapter(bank.link, rfc2217) as url,
        Controller(rig, url) as remote,
        Controller(rig) as local,
    ):
        assert remote.run("sector-search") == local.run("sector-search")


def test_a_wrong_or_busy_port_lists_the_ports_that_exist(cli, monkeypatch):
    from serial.tools import list_ports, list_ports_common

    monkeypatch.setattr(
        list_ports, "comports", lambda: [list_ports_common.ListPortInfo("/dev/ttyACM7")]
    )
    with running_bank(1, 8, listen="pty") as bank, Controller("bench-8", bank.link):
        for link, why in ((bank.link, "in use"), ("./absent", "no such port")):
            outcome = cli("steer", 0, 0, "--rig", "bench-8", "--link", link)
            assert (outcome.status, why in outcome.err, "/dev/ttyACM7" in outcome.err) == (
                3,
                True,
                True,
            )


@pytest.mark.parametrize(
    ("number", "text", "windows_code", "why"),
    [
        (2, "The system cannot find the file specified.", 2, "there is no such port"),
        (2, "The system cannot find the path specified.", 3, "there is no such port"),
        (13, "Access is denied.", 5, "it is in use by another program"),
        (13, "Accès refusé.", 5, "it is in use by another program"),
        (13, "A device attached to the system is not functioning.", 31, "is not functioning"),
        (22, "The semaphore timeout period has expired.", 121, "semaphore timeout"),
    ],
)
def test_windows_causes_are_read_from_the_message(
    cli, monkeypatch, number, text, windows_code, why
):
    def refuse(port):
        cause = OSError(number, text, None, windows_code)  # What ctypes.WinError gives.
        raise serial.SerialException(f"could not open port {port.portstr!r}: {cause!r}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    outcome = cli("steer", 0, 0, "--rig", "bench-8", "--link", "COM7")
    assert outcome.status == 3
    assert why in outcome.err
    assert "dialout" not in outcome.err


def test_a_message_of_many_parts_is_dropped():
    hello = encode(Frame(1, 0, 1, bytes(4)))
    with running_bank(1, 8) as bank, zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger = 0
        client.connect(bank.link)
        client.send_multipart([bytes(1000)] * 50 + [hello])
        assert not client.poll(200)
        client.send(hello)
        assert client.poll(5000)


@pytest.mark.parametrize(
    ("url", "local"),
    [
        ("tcp://127.0.0.1:1", True),
        ("tcp://localhost:1", True),
        ("tcp://[::1]:1", True),
        ("ipc://a", True),
        ("tcp://*:1", False),
        ("tcp://0.0.0.0:1", False),
        ("tcp://127.0.0.1.example:1", False),
    ],
)
def test_what_counts_as_loopback(url, local):
    assert is_local(url) == local


def test_beyond_loopback_needs_an_explicit_choice(cli):
    outcome = cli("sim", "--rig", "bench-8", "--listen", "tcp://*:0")
    assert (outcome.status, "--insecure" in outcome.err) == (2, True)
    # Making a transport opens nothing.
    with pytest.raises(InputError, match="--insecure"):
        ZmqTransport("tcp://0.0.0.0:1", None, insecure=False)
    assert ZmqTransport("tcp://0.0.0.0:1", None, insecure=True).name


@pytest.mark.slow
def test_curve_admits_only_the_allowed_clients(cli, serve, monkeypatch, tmp_path):
    for name in ("bank", "friend", "stranger"):
        cli("keys", name)
    assert (tmp_path / "bank.key_secret").stat().st_mode & 0o077 == 0
    assert cli("keys", "bank").status == 2
    keys = ["--curve-keys", "bank.key_secret", "--allow", "friend.key"]
    link = serve("sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0", *keys).link
    steer = ["steer", 0, 0, "--rig", "bench-8", "--link", link]
    assert (
        cli(*steer, "--curve-keys", "friend.key_secret", "--curve-server", "bank.key").status == 0
    )
    assert cli(*steer, "--curve-keys", "friend.key", "--curve-server", "bank.key").status == 2
    monkeypatch.setattr(lease, "CONNECT_S", 0.5)
    assert (
        cli(*steer, "--curve-keys", "stranger.key_secret", "--curve-server", "bank.key").status == 3
    )
    assert cli(*steer).status == 3
