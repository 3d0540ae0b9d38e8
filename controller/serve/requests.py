"""Live requests, with no I/O: a JSON object in, and its row or an error out."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from controller.errors import InputError, LinkError
from controller.files.dates import iso_utc, parse_date
from controller.verify.result import Result

MAX_BYTES, MAX_NULLS = 16 << 10, 16
_NUMBERS = ("az_deg", "el_deg", "time_s", "heading_deg", "pitch_deg", "roll_deg", "frequency_hz")
_LARGEST = 1e15
_KEYS = (*_NUMBERS, "label", "utc", "nulls", "tx_rx")
_EXAMPLE = '{"az_deg": 10, "el_deg": 40}'


class Requests:
    """`steer` takes the keywords of `Controller.steer`, and `keep` is given each row."""

    def __init__(self, steer: Callable[..., Result], keep: Callable[[Result], object]) -> None:
        self._steer, self._keep = steer, keep
        self.refused = 0
        self.failure: LinkError | None = None  # Once there is one, nothing more is sent.

    def answer(self, request: bytes) -> bytes:
        if self.failure is None:
            try:
                return json.dumps(self._row(request).as_dict()).encode()
            except InputError as error:
                self.refused += 1
                return _error(error)
            except LinkError as error:
                self.failure = error
        return _error(self.failure)

    def _row(self, request: bytes) -> Result:
        keys = _keys_of(request)
        utc = keys.pop("utc", None)
        row = self._steer(**keys)
        self._keep(row := replace(row, utc=utc) if utc else row)
        return row


def _error(error: Exception) -> bytes:
    return json.dumps({"error": str(error)}).encode()


def _keys_of(request: bytes) -> dict[str, Any]:
    if len(request) > MAX_BYTES:
        raise InputError(f"the request has {len(request):,} bytes, and may have {MAX_BYTES:,}.")
    try:
        given = _DECODER.decode(request.decode().strip("\0\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{error}. Send one JSON object in one part, as in {_EXAMPLE}.") from None
    if not isinstance(given, dict):
        raise InputError(f"send one JSON object, as in {_EXAMPLE}.")
    keys = {key: _checked(key, value) for key, value in given.items() if value is not None}
    if "az_deg" not in keys or "el_deg" not in keys:
        raise InputError(f"give both az_deg and el_deg, as in {_EXAMPLE}.")
    return keys


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(keys := dict(pairs)) < len(pairs):
        raise ValueError("a key stands twice")
    return keys


_DECODER = json.JSONDecoder(object_pairs_hook=_once_each, parse_int=float)


def _checked(key: str, value: Any) -> Any:
    if key in _NUMBERS:
        if type(value) is not float or not abs(value) <= _LARGEST:
            raise InputError(
                f"{key} is {json.dumps(value)[:40]}. Give a finite number, within ±{_LARGEST:g}."
            )
        return value
    if key == "label":
        text = f"{value:.15g}" if type(value) is float else str(value)
        return text.encode(errors="replace").decode()
    if key == "tx_rx":
        return str(value)
    if key == "utc":
        try:
            return iso_utc(np.array([parse_date(str(value))]))[0]
        except (ValueError, OverflowError):
            raise InputError("utc is no date. Write it as 2030-01-31T18:00:00Z.") from None
    if key == "nulls":
        if not isinstance(value, list) or len(value) > MAX_NULLS:
            raise InputError(f"nulls is a list of at most {MAX_NULLS}, as in [{_EXAMPLE}].")
        return list(map(_null, value))
    near = [each for each in _KEYS if each[:2] == key[:2].lower()]
    fix = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(_KEYS)}."
    raise InputError(f"the key {json.dumps(key[:40])} is unknown. {fix}")


def _null(null: Any) -> list[float]:
    if isinstance(null, dict) and null.keys() == {"az_deg", "el_deg"}:
        null = [null["az_deg"], null["el_deg"]]
    if not isinstance(null, list) or list(map(type, null)) != [float, float]:
        raise InputError(f"each of nulls is {_EXAMPLE}, or [10, 40].")
    return null
