"""Choosing the transport and the driver for a rig."""

import re
from collections.abc import Callable
from pathlib import Path

from controller.errors import InputError
from controller.link.driver import Driver
from controller.link.native.lease import Lease, Watchdog
from controller.link.native.link import NativeDriver
from controller.link.transports.trace import Trace, Traced
from controller.link.transports.transport import Patience, Transport
from controller.rig.rig import Rig
from firmware_proto import Description, pack_codes


def connect(
    rig: Rig,
    link: str | None,
    trace: Trace | None,
    clear_fault: bool,
    hurried: Callable[[], bool] = lambda: False,
) -> Driver:
    """`link` wins over the rig's own, which wins over `sim`. Once `hurried`, recovery is brief."""
    settings, encoder, safe = rig.settings.link, rig.encoder, rig.settings.safe
    if link is None:
        link = settings.url or "sim"
    if settings.text is not None and (link == "sim" or link.startswith(("tcp://", "ipc://"))):
        raise InputError(
            f"{rig.path}: describes a text device, which needs a serial port or socket:// URL, "
            f"not {link}. Give --link, or set link.url."
        )
    readback_hz = round(rig.settings.verify.frequency_hz or 0) if rig.detuning else 0
    if readback_hz and settings.text is not None:
        raise InputError(f"{rig.path}: a text device reads no phases. Remove verify.frequency_hz.")
    if link == "sim":
        from controller.link.transports.embedded import EmbeddedTransport

        transport: Transport = EmbeddedTransport(rig.bank_spec)
    else:
        curve = None
        if settings.curve_keys and settings.curve_server:
            curve = rig.file("link.curve_keys"), rig.file("link.curve_server")
        transport = transport_to(
            link, settings.baud, curve, insecure=settings.insecure, framing=settings.framing
        )
    if trace is not None:
        transport = Traced(transport, trace, framed=settings.text is None)
    patience = Patience(settings.recover_s, hurried)
    if settings.text is not None:
        from controller.link.text.driver import TextDriver

        return TextDriver(transport, rig, patience)
    watchdog = None
    if safe.watchdog_s and safe.beam_deg:
        codes = rig.wiring.to_channels(rig.codes(*safe.beam_deg))
        watchdog = Watchdog(safe.watchdog_s, pack_codes(codes, encoder.bits))
    expected = Description(*rig.shape, encoder.bits, encoder.feed, encoder.sense)
    return NativeDriver(Lease(transport, expected, patience, watchdog, clear_fault, readback_hz))


def transport_to(
    link: str,
    baud: int,
    curve: tuple[Path, Path] | None = None,
    *,
    insecure: bool = False,
    framing: str = "8N1",
) -> Transport:
    """`curve` is our secret key file and the server's public one."""
    if not link.strip():
        raise InputError("the link is empty. Give sim, tcp://HOST:PORT, ipc://PATH or a port.")
    if re.fullmatch(r"[\w.-]+:\d+", link):
        raise InputError(f"link {link}: write tcp://{link} for ZeroMQ, or socket://{link}.")
    if link.startswith(("tcp://", "ipc://")):
        from controller.link.transports.zeromq import ZmqTransport

        return ZmqTransport(link, curve, insecure)
    if curve is not None:
        raise InputError(f"link {link}: CURVE keys protect only tcp:// and ipc:// links.")
    from controller.link.transports.serial_port import SerialTransport

    return SerialTransport(link, baud, framing)
