"""Choosing the transport and the kind of link for a rig."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.link.driven import DrivenLink
from controller.link.driver import Driver
from controller.link.link import Link
from controller.link.native.lease import Lease, Watchdog
from controller.link.native.link import NativeLink
from controller.link.recovery import Patience
from controller.link.transports.trace import Trace, Traced
from controller.link.transports.transport import Transport
from controller.rig.boards import Board
from controller.rig.chips import chips_of
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from firmware_proto import Description
from firmware_proto.description import BOARD_NUMBERS


class _Address(NamedTuple):
    url: str
    baud: int
    framing: str
    curve: tuple[Path, Path] | None  # our secret key file, and the server's public one
    insecure: bool


def _zeromq(address: _Address) -> Transport:
    from controller.link.transports.zeromq import ZmqTransport

    return ZmqTransport(address.url, address.curve, address.insecure)


def _serial(address: _Address) -> Transport:
    if address.curve is not None:
        raise InputError(f"link {address.url}: CURVE keys protect only tcp:// and ipc:// links.")
    from controller.link.transports.serial_port import SerialTransport

    return SerialTransport(address.url, address.baud, address.framing)


# A port's name has no scheme. The others that go to a serial transport are pyserial's.
_SCHEMES: dict[str, Callable[[_Address], Transport]] = {
    **dict.fromkeys(("tcp", "ipc"), _zeromq),
    **dict.fromkeys(("", "socket", "rfc2217", "spy", "hwgrep", "alt", "cp2110", "loop"), _serial),
}


def connect(
    rig: Rig,
    link: str | Driver | None,
    trace: Trace | None = None,
    clear_fault: bool = False,
    hurried: Callable[[], bool] = lambda: False,
) -> Link:
    """`link` wins over the rig's own, which wins over `sim`. Once `hurried`, recovery is brief."""
    stale_is_unsafe = rig.settings.shifter.model and rig.settings.steering.keep_out
    patience = Patience(rig.settings.link.recover_s, hurried, resends=not stale_is_unsafe)
    if isinstance(link, Driver):
        if rig.settings.safe.watchdog_s:
            raise InputError(f"{rig.path}: a driver has no watchdog. Remove safe.watchdog_s.")
        return DrivenLink(link, rig.encoder.planes, (rig.carrier_hz, rig.readback_hz), patience)
    safe = rig.safe_beam()
    safe = None if safe is None else rig.wiring.to_channels(safe)
    if not rig.boards:
        url = (rig.settings.link.url or "sim") if link is None else link
        return _bank(rig, None, url, safe, patience, trace, clear_fault)
    if link not in (None, "sim"):
        raise InputError(
            f"{rig.path}: each of its boards has its own link. Change one with --set "
            "boards.0.link=LINK, or drive the face as one bank with --set 'boards=[]'."
        )
    from controller.link.boards.link import BoardsLink

    def one(place: int) -> Link:
        board = rig.boards[place]
        own = None if safe is None else safe[board.columns]
        told = trace and (lambda line: trace(f"board {place}: {line}"))
        return _bank(rig, board, link or str(board.link.url), own, patience, told, clear_fault)

    def expected(codes: Codes) -> Floats:
        return rig.encoder.fields(rig.wiring.to_elements(codes))

    return BoardsLink(rig.boards, rig.encoder.planes, one, expected, safe)


def _bank(
    rig: Rig,
    board: Board | None,
    url: str,
    safe: Codes | None,
    patience: Patience,
    trace: Trace | None,
    clear_fault: bool,
) -> Link:
    """The whole face, or one board of it."""
    settings, planes = (
        (board.link, board.planes) if board else (rig.settings.link, rig.encoder.planes)
    )
    readback_hz = round(rig.readback_hz) if rig.detuning else 0
    if _scheme_of(url) == "iio":
        from controller.link.chips.adar1000 import Adar1000

        chips = Adar1000(url, chips_of(rig, board), trace)
        return DrivenLink(chips, planes, (rig.carrier_hz, rig.readback_hz), patience, chips.counts)
    text = settings.text is not None and not (board and url == "sim")
    if text:
        if url == "sim" or _SCHEMES.get(_scheme_of(url)) is _zeromq:
            raise InputError(
                f"{rig.path}: describes a text device, which needs a serial port or socket:// URL, "
                f"not {url}. Give --link, or set link.url."
            )
        if readback_hz:
            raise InputError(
                f"{rig.path}: a text device reads no phases. Remove verify.frequency_hz."
            )
    transport = _transport_of(rig, board, url)
    if trace is not None:
        transport = Traced(transport, trace, framed=not text)
    if text:
        from controller.link.text.driver import TextDriver

        driver = TextDriver(transport, rig, board)
        return DrivenLink(driver, planes, (rig.carrier_hz, rig.carrier_hz), patience, driver.counts)
    watchdog = None
    if (watchdog_s := rig.settings.safe.watchdog_s) and safe is not None:
        watchdog = Watchdog(watchdog_s, planes.pack(safe[None])[0])
    expected = Description(
        *(board.shape if board else rig.shape),
        planes.bits,
        rig.feed.kind,
        rig.encoder.sense,
        attenuator_bits=planes.attenuator_bits,
        delay_lines=planes.delay_lines,
        delay_bits=planes.delay_bits,
        board=board.place % BOARD_NUMBERS if board else None,
    )
    lease = Lease(transport, expected, patience, watchdog, clear_fault, readback_hz)
    return NativeLink(lease, blocks=settings.blocks)


def transport_to(
    link: str,
    baud: int,
    curve: tuple[Path, Path] | None = None,
    *,
    insecure: bool = False,
    framing: str = "8N1",
) -> Transport:
    if not link.strip():
        raise InputError("the link is empty. Give sim, tcp://HOST:PORT, ipc://PATH or a port.")
    if re.fullmatch(r"[\w.-]+:\d+", link):
        raise InputError(f"link {link}: write tcp://{link} for ZeroMQ, or socket://{link}.")
    if _scheme_of(link) == "iio":
        raise InputError(f"link {link}: ADAR1000s speak iiod's protocol, and not beamsteer's.")
    if link.startswith("ip:"):
        raise InputError(f"link {link}: write iio://{link[3:]}.")
    if (make := _SCHEMES.get(_scheme_of(link))) is None:
        raise InputError(
            f"link {link}: unknown kind of link. Give sim, tcp://HOST:PORT, ipc://PATH, "
            "iio://HOST, a serial port, socket://HOST:PORT or rfc2217://HOST:PORT."
        )
    return make(_Address(link, baud, framing, curve, insecure))


def curve_of(rig: Rig) -> tuple[Path, Path] | None:
    if not rig.settings.link.curve_keys:
        return None
    return rig.file("link.curve_keys"), rig.file("link.curve_server")


def _transport_of(rig: Rig, board: Board | None, url: str) -> Transport:
    if url == "sim":
        from controller.link.transports.embedded import EmbeddedTransport

        return EmbeddedTransport(rig.bank_spec, board)
    settings = board.link if board else rig.settings.link
    serial_board = board is not None and _SCHEMES.get(_scheme_of(url)) is not _zeromq
    curve = None if serial_board else curve_of(rig)
    return transport_to(
        url, settings.baud, curve, insecure=settings.insecure, framing=settings.framing
    )


def _scheme_of(url: str) -> str:
    scheme, is_url, _ = url.partition("://")
    return (scheme or url) if is_url else ""
