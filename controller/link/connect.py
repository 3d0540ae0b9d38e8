"""Choosing the transport and the kind of link for a rig."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.link.driven import DrivenLink
from controller.link.driver import Driver
from controller.link.link import Link
from controller.link.native.lease import Lease, Watchdog
from controller.link.native.link import NativeLink
from controller.link.recovery import Patience
from controller.link.transports.trace import Trace, Traced
from controller.link.transports.transport import Transport
from controller.rig.rig import Rig
from firmware_proto import Description, pack_codes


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
    settings, encoder, safe = rig.settings.link, rig.encoder, rig.settings.safe
    patience, size = Patience(settings.recover_s, hurried), (rig.aperture.count, encoder.bits)
    if isinstance(link, Driver):
        if safe.watchdog_s:
            raise InputError(f"{rig.path}: a driver has no watchdog. Remove safe.watchdog_s.")
        return DrivenLink(link, *size, patience)
    url = (settings.url or "sim") if link is None else link
    readback_hz = round(rig.settings.verify.frequency_hz or 0) if rig.detuning else 0
    if settings.text is not None:
        if url == "sim" or _SCHEMES.get(_scheme_of(url)) is _zeromq:
            raise InputError(
                f"{rig.path}: describes a text device, which needs a serial port or socket:// URL, "
                f"not {url}. Give --link, or set link.url."
            )
        if readback_hz:
            raise InputError(
                f"{rig.path}: a text device reads no phases. Remove verify.frequency_hz."
            )
    transport = _transport_of(rig, url)
    if trace is not None:
        transport = Traced(transport, trace, framed=settings.text is None)
    if settings.text is not None:
        from controller.link.text.driver import TextDriver

        driver = TextDriver(transport, rig)
        return DrivenLink(driver, *size, patience, driver.counts)
    watchdog = None
    if safe.watchdog_s and safe.beam_deg:
        codes = rig.wiring.to_channels(rig.codes(*safe.beam_deg).ravel())
        watchdog = Watchdog(safe.watchdog_s, pack_codes(codes, encoder.bits))
    expected = Description(*rig.shape, encoder.bits, rig.feed.kind, encoder.sense)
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
    if (make := _SCHEMES.get(_scheme_of(link))) is None:
        raise InputError(
            f"link {link}: unknown kind of link. Give sim, tcp://HOST:PORT, ipc://PATH, "
            "a serial port, socket://HOST:PORT or rfc2217://HOST:PORT."
        )
    return make(_Address(link, baud, framing, curve, insecure))


def _transport_of(rig: Rig, url: str) -> Transport:
    if url == "sim":
        from controller.link.transports.embedded import EmbeddedTransport

        return EmbeddedTransport(rig.bank_spec)
    settings, curve = rig.settings.link, None
    if settings.curve_keys and settings.curve_server:
        curve = rig.file("link.curve_keys"), rig.file("link.curve_server")
    return transport_to(
        url, settings.baud, curve, insecure=settings.insecure, framing=settings.framing
    )


def _scheme_of(url: str) -> str:
    scheme, is_url, _ = url.partition("://")
    return (scheme or url) if is_url else ""
