"""Asking a simulator's control port about faults."""

import json
import secrets
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from controller.errors import InputError, LinkError
from controller.link.transports.zeromq import ZmqTransport

_TRIES, _WAIT_S = 6, 0.4


class ControlPort(NamedTuple):
    link: str
    curve: tuple[Path, Path] | None
    insecure: bool

    def ask(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Gives the reply. A request that is sent again has the same id, and so is done once."""
        request = json.dumps({**table, "id": secrets.token_hex(8)}, default=str).encode()
        with closing(ZmqTransport(*self)) as transport:
            transport.open()
            for _ in range(_TRIES):
                transport.send(request)
                if reply := reply_of(transport.receive(_WAIT_S), f"{self.link}: "):
                    return reply
        raise LinkError(
            f"{self.link} gave no answer. Give the link that beamsteer sim --control prints after "
            '"control on", with any keys that it needs.'
        )


def reply_of(answer: bytes, whose: str = "") -> dict[str, Any] | None:
    """None for what is no reply. A refusal is bad input."""
    try:
        reply = json.loads(answer)
    except ValueError:
        return None
    match reply:
        case {"done": str()}:
            return dict(reply)
        case {"error": str(error)}:
            raise InputError(whose + error)
    return None
