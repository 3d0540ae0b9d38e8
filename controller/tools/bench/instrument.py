"""A SCPI power meter or analyser, through pyvisa."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from controller.errors import InputError, LinkError
from controller.rig.bench_settings import BenchSettings

LIMIT_DB = 300  # SCPI's 9.9E37 and 9.91E37 mean overload and no result.
_REPLY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(db[mw]?|w)?\s*", re.I)
_FAINTEST_W = 1e-20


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


class Instrument:
    def __init__(self, device: Any, bench: BenchSettings) -> None:
        self._device, self._bench = device, bench
        self._tuned_hz: float | None = None
        for command in bench.setup:
            self._send(command)

    def tune(self, frequency_hz: float) -> None:
        if self._bench.tune is not None and frequency_hz != self._tuned_hz:
            self._send(self._bench.tune.format(frequency_hz=round(frequency_hz)))
            self._tuned_hz = frequency_hz

    def __call__(self) -> float:
        bench, reply = self._bench, self._send(self._bench.query)
        watts, match = bench.unit == "w", _REPLY.fullmatch(reply)
        if match and (not match[2] or (match[2].lower() == "w") == watts):
            level = float(match[1])
            # In a null, a meter's own noise may take its reading to 0 W, or just below.
            level_db = 10 * math.log10(max(level, _FAINTEST_W)) if watts else level
            if abs(level_db) <= LIMIT_DB and not (watts and level < -1e-6):
                return level_db
        raise LinkError(
            f"{bench.instrument}: replied {reply[:60]!r} to {bench.query}, which is not one level "
            f"in {'watts' if watts else 'dB'}. Check its range, --unit and --query."
        )

    def _send(self, command: str) -> str:
        """Gives the reply, if the command is a query."""
        import pyvisa

        try:
            if "?" in command or command == self._bench.query:
                return str(self._device.query(command))
            self._device.write(command)
        except (pyvisa.Error, OSError) as error:
            raise LinkError(f"{self._bench.instrument}: no reply to {command}: {error}") from None
        return ""


@contextmanager
def instrument(bench: BenchSettings) -> Iterator[Instrument]:
    resource, timeout_ms = str(bench.instrument), math.ceil(bench.timeout_s * 1e3)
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
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
            encoding="latin-1",
        )
    except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect.
        raise LinkError(f"{resource}: cannot be opened: {error}") from None
    with closing(device):
        yield Instrument(device, bench)
