"""A SCPI power meter or analyser, through pyvisa."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from controller.errors import InputError, LinkError

_TIMEOUT_MS = 10_000
_REPLY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:db[mw]?)?\s*", re.I)
_LIMIT_DB = 300  # SCPI's 9.9E37 and 9.91E37 mean overload and no result.


@contextmanager
def power_meter(resource: str, query: str) -> Iterator[Callable[[], float]]:
    """Gives a function that takes one reading, in dB."""
    if not (query.strip() and query.isascii() and query.isprintable()):
        raise InputError(f"the query {query!r} must be one line of ASCII, such as READ?.")
    try:
        import pyvisa
        import pyvisa_py  # type: ignore[import-untyped]  # noqa: F401
    except ImportError:
        raise InputError("an instrument needs pyvisa: pip install 'beamsteer[visa]'.") from None
    try:
        pyvisa.rname.parse_resource_name(resource)
    except ValueError:
        raise InputError(
            f"{resource} is no VISA resource. Write one such as TCPIP::HOST::5025::SOCKET."
        ) from None
    try:
        device: Any = pyvisa.ResourceManager("@py").open_resource(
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
