"""What a page's fields hold, as values. Bad input gets the words that the command line gives it."""

from collections.abc import Iterable, Mapping
from typing import Any

from controller.errors import InputError
from controller.files.frequencies import PREFIXES, parse_hertz

Asked = Mapping[str, Any]


def text(asked: Asked, key: str) -> str:
    value = asked.get(key)
    if isinstance(value, list | dict):
        raise InputError(f"{key} must be text.")
    return "" if value is None else str(value).encode(errors="replace").decode().strip()


def number(asked: Asked, key: str) -> float:
    given = text(asked, key)
    try:
        return float(given.replace("−", "-").rstrip("°"))
    except ValueError:
        raise InputError(f"{key}: {given[:60]!r} is not a valid float.") from None


def choice(asked: Asked, key: str, choices: Iterable[str]) -> str:
    if (value := text(asked, key)) not in (known := list(choices)):
        raise InputError(f"{key} is {value[:60]!r}; choose from {', '.join(known)}.")
    return value


def hertz(asked: Asked, key: str) -> float | None:
    """As in 9.4e9, or 9.4 GHz. None if the field is empty."""
    return parse_hertz(given, key) if (given := text(asked, key)) else None


def hertz_text(frequency_hz: float) -> str:
    prefix = "G" if frequency_hz >= 1e9 else "M" if frequency_hz >= 1e6 else "k"
    return f"{frequency_hz / PREFIXES[prefix.lower()]:.9g} {prefix}Hz"
