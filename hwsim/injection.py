"""Breaking banks while they run. docs/faults.md describes the requests."""

import itertools
import json
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, get_args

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


class _InPlace(NamedTuple):
    fault: Error | WireFault
    targets: Sequence[Target]
    table: Mapping[str, Any]
    injected: bool = True


class Injector:
    """Each method gives what it did, in words; or raises ValueError, and changes nothing."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets, self._lock = targets, threading.Lock()
        self._numbers = itertools.count()
        self._drawn = 0  # Each error that is injected has the next stream of random numbers.
        self._last: tuple[bytes | None, bytes] = None, b""  # a request with an id, and its reply

    def inject(self, table: Mapping[str, Any]) -> str:
        """`table` is one of `[[sim.errors]]`, a wire's fault or a reboot; and perhaps a `board`."""
        targets = self._on_board(table.get("board"))
        fault = _fault_of({key: value for key, value in table.items() if key != "board"})
        with self._lock:
            count = sum(each.injected for each in self._in_place.values())
            if not isinstance(fault, Reboot) and count >= _MOST_INJECTED:
                raise ValueError(f"{_MOST_INJECTED} faults are injected already. Clear them")
            for target in targets:
                with target.lock:
                    if isinstance(fault, Error):
                        target.bank.inject(fault, self._drawn)
                    elif isinstance(fault, WireFault):
                        target.spoil(fault)
                    elif isinstance(fault, Reboot):
                        target.reboot(fault.boot_s)
                    when = target.bank.mark(_in_words(table))
            self._drawn += isinstance(fault, Error)
            if isinstance(fault, Error | WireFault):
                self._in_place[next(self._numbers)] = _InPlace(fault, targets, dict(table))
        return f"{_in_words(table)}, {when}"

    def remove(self, number: object) -> str:
        """One of those that are `listed`, which may be an error of the rig's own."""
        with self._lock:
            if type(number) is not int or number not in self._in_place:
                raise ValueError(f"no fault has the number {number}. It may be gone already")
            return self._remove([number], f"remove {_in_words(self._in_place[number].table)}")

    def clear(self) -> str:
        with self._lock:
            self._drawn = 0
            return self._remove([k for k, each in self._in_place.items() if each.injected], "clear")

    def listed(self) -> list[dict[str, Any]]:
        """The faults that are in place."""
        with self._lock:
            return [
                {
                    "number": number,
                    "keys": each.table,
                    "words": _in_words(each.table),
                    "varies": isinstance(each.fault, Error) and each.fault.follows_time,
                }
                for number, each in self._in_place.items()
            ]

    def answer(self, request: bytes) -> bytes:
        """One that has an `id`, and comes twice in a row, is carried out once."""
        if request == self._last[0]:
            return self._last[1]
        try:
            if not isinstance(table := json.loads(request), dict):
                raise ValueError('send one JSON object, as in {"kind": "ramp", "size_deg": 2}')
            named = table.pop("id", None) is not None
            if table == {"list": True}:
                listing = {"done": "list", "faults": self.listed(), "kinds": _keys_by_kind()}
                return json.dumps(listing).encode()
            if table.keys() == {"remove"}:
                done = self.remove(table["remove"])
            else:
                done = self.clear() if table == {"clear": True} else self.inject(table)
        except (ValueError, RecursionError) as error:
            return json.dumps({"error": f"{str(error)[:500]}."}).encode()
        self._last = request if named else None, json.dumps({"done": done}).encode()
        return self._last[1]

    @cached_property
    def _in_place(self) -> dict[int, _InPlace]:
        """By their numbers. It starts with the rig's errors, once there are banks to ask."""
        return {
            next(self._numbers): _InPlace(error, self._targets, _table_of(error), injected=False)
            for error in self._targets[0].bank.spec.sim.errors
        }

    def _remove(self, numbers: Sequence[int], words: str) -> str:
        gone = [self._in_place.pop(number).fault for number in numbers]
        for target in self._targets:
            with target.lock:
                for error in (fault for fault in gone if isinstance(fault, Error)):
                    target.bank.remove(error)
                target.spoil(None)
                for each in self._in_place.values():
                    if isinstance(each.fault, WireFault) and target in each.targets:
                        target.spoil(each.fault)
                when = target.bank.mark(words)
        return f"{words}, {when}"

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
        key, keys = "".join(map(str, first["loc"][:1])), _keys_by_kind()[kind]
        why = {
            "missing": f"needs {key}",
            "extra_forbidden": f"has no key {key}. Its keys: {', '.join(keys)}",
        }.get(first["type"], f"{key}: {first['msg'].removeprefix('Value error, ').lower()}")
        raise ValueError(f"{kind} {why.removeprefix(': ')}") from None


def _keys_by_kind() -> dict[str, list[str]]:
    return {
        kind: [key for key in section.model_fields if key not in ("kind", "board")]
        for kind, section in _KINDS.items()
    }


def _table_of(error: Error) -> dict[str, Any]:
    table = error.model_dump(exclude_unset=True)
    return {"kind": table["kind"]} | table


def _in_words(table: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={_written(value)}" for key, value in table.items())


def _written(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
