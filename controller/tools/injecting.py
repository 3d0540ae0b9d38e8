"""Asking a simulator's control port for a fault."""

import json
import secrets
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from controller.errors import InputError, LinkError
from controller.link.transports.zeromq import ZmqTransport

_TRIES, _WAIT_S = 6, 0.4


def inject(
    link: str, table: Mapping[str, Any], curve: tuple[Path, Path] | None, insecure: bool
) -> str:
    """Gives what was done. A request that is sent again has the same id, and so is done once."""
    request = json.dumps({**table, "id": secrets.token_hex(8)}, default=str).encode()
    with closing(ZmqTransport(link, curve, insecure)) as transport:
        transport.open()
        for _ in range(_TRIES):
            transport.send(request)
            match _parsed(transport.receive(_WAIT_S)):
                case {"done": str(done)}:
                    return done
                case {"error": str(error)}:
                    raise InputError(f"{link}: {error}")
    raise LinkError(
        f"{link} gave no answer. Give the link that beamsteer sim --control prints after "
        '"control on", with any keys that it needs.'
    )


def _parsed(reply: bytes) -> object:
    try:
        return json.loads(reply)
    except ValueError:
        return None
