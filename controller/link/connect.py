"""Choosing the transport and the driver for a rig."""

import re

from controller.errors import InputError
from controller.link.driver import Driver
from controller.link.native import NativeDriver
from controller.link.transport import Transport
from controller.rig.rig import Rig
from firmware_proto import Description


def connect(rig: Rig, link: str | None) -> Driver:
    """`link` wins over the rig's own, which wins over `sim`."""
    settings, encoder = rig.settings.link, rig.encoder
    if link is None:
        link = settings.url or "sim"
    if link == "sim":
        from controller.link.embedded import EmbeddedTransport

        transport: Transport = EmbeddedTransport(rig.world)
    else:
        transport = transport_to(link, settings.baud)
    expected = Description(*rig.shape, encoder.bits, encoder.feed, encoder.sense)
    return NativeDriver(transport, expected, settings.recover_s)


def transport_to(link: str, baud: int) -> Transport:
    if not link.strip():
        raise InputError("the link is empty. Give sim, tcp://HOST:PORT, ipc://PATH or a port.")
    if link.startswith(("tcp://", "ipc://")):
        from controller.link.zeromq import ZmqTransport

        return ZmqTransport(link)
    if re.fullmatch(r"[\w.-]+:\d+", link):
        raise InputError(f"link {link}: write tcp://{link} for ZeroMQ, or socket://{link}.")
    from controller.link.serial_port import SerialTransport

    return SerialTransport(link, baud)
