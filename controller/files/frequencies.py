"""A frequency as people type it."""

import re

from controller.errors import InputError

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


def parse_hertz(text: str, name: str) -> float:
    """As in 9.4e9, or 9.4 GHz. A complaint starts with `name`, the option or field."""
    unit = re.search(r"([kmgt]?)hz\Z", text := text.strip(), re.I | re.A)
    try:
        value = float(text[: unit.start() if unit else None].replace("−", "-"))
    except ValueError:
        raise InputError(
            f"{name}: {text[:60]!r} is not a frequency. Write it as 9.4e9 or 9.4GHz."
        ) from None
    if unit is None and 0 < value < 1e4:
        raise InputError(f"{name}: give {value:g} its unit, as in {value:g}GHz or {value:g}MHz.")
    return value * PREFIXES[unit[1].lower() if unit else ""]
