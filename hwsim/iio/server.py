"""iiod's text protocol, for a board's attributes. It has no buffers and no triggers."""

import errno
import threading
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

from firmware_proto.adar1000 import PORT
from hwsim.iio.board import ChipBoard
from hwsim.iio.chip import Attribute
from hwsim.listener import Listener

SCHEME = "iio://"
_LONGEST = 1024
# libiio checks the listing against the definitions that it comes with.
_CHILDREN = {
    "context": "(device | context-attribute)*",
    "device": "(channel | attribute | debug-attribute)*",
    "channel": "(attribute)*",
    **dict.fromkeys(("attribute", "debug-attribute", "context-attribute"), "EMPTY"),
}
_KEYS = ("id", "name", "label", "type", "value", "description")


class IioServer(Listener):
    def __init__(self, board: ChipBoard, where: str, *, insecure: bool) -> None:
        super().__init__(where, scheme=SCHEME, port=PORT, insecure=insecure)
        self.board, self.bank, self.lock = board, board.bank, threading.Lock()
        self._devices = {f"iio:device{k}": each for k, each in enumerate(board.devices.values())}
        self._listing = "".join(self._xml()).encode()

    def idle(self, ending: bool) -> None:
        with self.lock:
            self.board.tick(ending=ending)

    def spoil(self, fault: object) -> None:
        if fault is not None:
            raise ValueError(f"{self.link} has no wire to spoil")

    def reboot(self, boot_s: float) -> None:
        self.board.reset()

    def talk(self, stream: BinaryIO, send: Callable[[bytes], object]) -> None:
        while line := stream.readline(_LONGEST):
            command, *words = line.decode("latin-1").split() or [""]
            match command.upper():
                case "":
                    continue
                case "EXIT":
                    return
                case "PRINT":
                    send(b"%d\n%s\n" % (len(self._listing), self._listing))
                case "VERSION":
                    send(b"0.25.virtual\n")
                case "TIMEOUT":
                    send(b"0\n")
                case "GETTRIG":
                    send(_error(errno.ENOENT))
                case "READ":
                    send(self._read(words))
                case "WRITE" if words and words[-1].isdecimal():
                    if (size := int(words[-1])) > _LONGEST or len(data := stream.read(size)) < size:
                        return
                    send(self._write(words[:-1], data))
                case _:
                    send(_error(errno.EINVAL))

    def _read(self, words: list[str]) -> bytes:
        if (attribute := self._attribute(words)) is None or attribute.read is None:
            return _error(errno.ENOENT if attribute is None else errno.EACCES)
        with self.lock:
            data = f"{attribute.read()}\0".encode()
        return b"%d\n%s\n" % (len(data), data)

    def _write(self, words: list[str], data: bytes) -> bytes:
        if (attribute := self._attribute(words)) is None or attribute.write is None:
            return _error(errno.ENOENT if attribute is None else errno.EACCES)
        try:
            with self.lock:
                attribute.write(data.decode().strip("\0\r\n "))
        except ValueError:
            return _error(errno.EINVAL)
        return b"%d\n" % len(data)

    def _attribute(self, words: list[str]) -> Attribute | None:
        if len(words) < 2:
            return None
        device, *kind, name = words
        attributes = self._devices.get(device) or self.board.devices.get(device, {})
        return attributes.get(" ".join([*map(str.upper, kind[:1]), *kind[1:], name]))

    def _xml(self) -> Iterator[str]:
        yield '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
        for tag, children in _CHILDREN.items():
            keys = " ".join(f"{key} CDATA #IMPLIED" for key in _KEYS)
            yield f"<!ELEMENT {tag} {children}><!ATTLIST {tag} {keys}>"
        yield ']><context name="network" description="a virtual board">'
        yield f'<context-attribute name="beamsteer_simulates" value="{self.board.simulates}"/>'
        for (device, attributes), label in zip(
            self._devices.items(), self.board.devices, strict=True
        ):
            kind = "adar1000" if "reset" in attributes else label
            yield f'<device id="{device}" name="{kind}" label={quoteattr(label)}>'
            names = sorted((name.rpartition(" ") for name in attributes), reverse=True)
            for owner, own in groupby(names, lambda name: name[0]):
                tag = "debug-attribute" if owner == "DEBUG" else "attribute"
                listed = "".join(f'<{tag} name="{name}"/>' for _, _, name in own)
                way, _, channel = owner.partition(" ")
                yield (
                    f'<channel id="{channel}" type="{way.lower()}">{listed}</channel>'
                    if channel
                    else listed
                )
            yield "</device>"
        yield "</context>"


def _error(number: int) -> bytes:
    return b"-%d\n" % number
