"""A SCPI power meter or analyser, through pyvisa."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from controller.errors import InputError, LinkError

_TIMEOUT_MS = 10_000
_REPLY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:db[mw]?)?\s*", re.I)
_LIMIT_DB = 300  # SCPI's 9.9E37 and 9.91E37 mean overload and no result.


def _resource_manager() -> Any:
    """pyvisa's own choice: PYVISA_LIBRARY, then a vendor's VISA, then pyvisa-py."""
    import pyvisa

    chosen = os.environ.get("PYVISA_LIBRARY")
    try:
        try:
            return pyvisa.ResourceManager()
        except (OSError, pyvisa.Error):
            if chosen:
                raise
            # A vendor's library may be found and not load, as a 32-bit one in a 64-bit Python.
            return pyvisa.ResourceManager("@py")
    except (OSError, ValueError, pyvisa.Error) as error:
        fix = (
            f"Correct or unset PYVISA_LIBRARY, which is {chosen!r}"
            if chosen
            else "Install your vendor's VISA, or pip install 'beamsteer[visa]'"
        )
        raise InputError(
            f"no VISA library can be loaded: {str(error).rstrip('.')}. {fix}."
        ) from None


@contextmanager
def power_meter(resource: str, query: str) -> Iterator[Callable[[], float]]:
    """Gives a function that takes one reading, in dB."""
    if not (query.strip() and query.isascii() and query.isprintable()):
        raise InputError(f"the query {query!r} must be one line of ASCII, such as READ?.")
    try:
        import pyvisa
    except ImportError:
        raise InputError("an instrument needs pyvisa: pip install 'beamsteer[visa]'.") from None
    try:
        pyvisa.rname.parse_resource_name(resource)
    except ValueError:
        raise InputError(
            f"{resource} is no VISA resource. Write one such as TCPIP::HOST::5025::SOCKET."
        ) from None
    manager = _resource_manager()
    try:
        device = manager.open_resource(
            resource,
            open_timeout=_TIMEOUT_MS,
            timeout=_TIMEOUT_MS,
            read_termination="\n",
            write_termination="\n",
            encoding="latin-1",
        )
    except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect.
        raise LinkError(f"{resource}: cannot be opened: {error}") from None

    def read() -> float:
        try:
            reply = device.query(query)
        except (pyvisa.Error, OSError) as error:
            raise LinkError(f"{resource}: no reply to {query}: {error}") from None
        if not (match := _REPLY.fullmatch(reply)) or abs(float(match[1])) > _LIMIT_DB:
            raise LinkError(
                f"{resource}: replied {reply[:60]!r} to {query}, which is not one level in dB. "
                "Check its range and unit, or set --query."
            )
        return float(match[1])

    with closing(device):
        yield read
