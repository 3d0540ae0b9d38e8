"""Breaking banks while they run. docs/faults.md describes the requests."""

import json
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal, Protocol, get_args

from pydantic import Field, ValidationError

from hwsim.bank import SimulatedBank
from hwsim.errors import AnyError, Error
from hwsim.section import Section
from hwsim.wire import Spoiling

_MOST_INJECTED = 256


class WireFault(Spoiling):
    kind: Literal["wire"]


class Reboot(Section):
    kind: Literal["reboot"]
    boot_s: float = Field(0.0, ge=0, le=600)


_KINDS: dict[str, type[Section]] = {
    get_args(each.model_fields["kind"].annotation)[0]: each
    for each in (*get_args(get_args(AnyError)[0]), WireFault, Reboot)
}


class Target(Protocol):
    """A server of one bank. Its bank is touched only under its lock."""

    @property
    def bank(self) -> SimulatedBank: ...

    @property
    def lock(self) -> AbstractContextManager[object]: ...

    def spoil(self, fault: WireFault | None) -> None:
        """None puts the wire back as its rig has it. Raises ValueError if there is no wire."""

    def reboot(self, boot_s: float) -> None: ...


class Injector:
    """Each method gives what it did, in words; or raises ValueError, and changes nothing."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets, self._lock = targets, threading.Lock()
        self._injected = 0
        self._last = b"", b""

    def inject(self, table: Mapping[str, Any]) -> str:
        """`table` is one of `[[sim.errors]]`, a wire's fault or a reboot; and perhaps a `board`."""
        targets = self._on_board(table.get("board"))
        fault = _fault_of({key: value for key, value in table.items() if key != "board"})
        words = " ".join(f"{key}={_written(value)}" for key, value in table.items())
        with self._lock:
            if isinstance(fault, Error) and self._injected >= _MOST_INJECTED:
                raise ValueError(f"{_MOST_INJECTED} errors are injected already. Clear them")
            for target in targets:
                with target.lock:
                    if isinstance(fault, Error):
                        target.bank.inject(fault, self._injected)
                    elif isinstance(fault, WireFault):
                        target.spoil(fault)
                    elif isinstance(fault, Reboot):
                        target.reboot(fault.boot_s)
                    when = target.bank.mark(words)
            self._injected += isinstance(fault, Error)
        return f"{words}, {when}"

    def clear(self) -> str:
        with self._lock:
            for target in self._targets:
                with target.lock:
                    target.bank.clear()
                    target.spoil(None)
                    when = target.bank.mark("clear")
            self._injected = 0
        return f"clear, {when}"

    def answer(self, request: bytes) -> bytes:
        """One that has an `id`, and comes twice in a row, is carried out once."""
        if request == self._last[0]:
            return self._last[1]
        try:
            if not isinstance(table := json.loads(request), dict):
                raise ValueError('send one JSON object, as in {"kind": "ramp", "size_deg": 2}')
            named = table.pop("id", None) is not None
            done = self.clear() if table == {"clear": True} else self.inject(table)
        except (ValueError, RecursionError) as error:
            return json.dumps({"error": f"{str(error)[:500]}."}).encode()
        self._last = request * named or b"\0", json.dumps({"done": done}).encode()
        return self._last[1]

    def _on_board(self, board: object) -> Sequence[Target]:
        places = [target.bank.spec.place for target in self._targets]
        if board is None:
            return self._targets
        if board not in places:
            known = ", ".join(str(place) for place in places if place is not None)
            raise ValueError(f"there is no board {board}. Those that are served: {known or 'none'}")
        return [self._targets[places.index(board)]]


def _fault_of(table: dict[str, Any]) -> Section:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"give a kind, which is one of {', '.join(_KINDS)}")
    try:
        return _KINDS[kind].model_validate(table)
    except ValidationError as failure:
        first = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key, keys = "".join(map(str, first["loc"][:1])), list(_KINDS[kind].model_fields)
        keys = [each for each in keys if each not in ("kind", "board")]
        why = {
            "missing": f"needs {key}",
            "extra_forbidden": f"has no key {key}. Its keys: {', '.join(keys)}",
        }.get(first["type"], f"{key}: {first['msg'].removeprefix('Value error, ').lower()}")
        raise ValueError(f"{kind} {why.removeprefix(': ')}") from None


def _written(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
