"""What the commands that listen on ZeroMQ share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from controller.errors import InputError
from controller.link.transports.keys import key_pair, public_key
from hwsim.ports import ListenError, Security


def security_of(keys: Path | None, allow: Sequence[Path], insecure: bool) -> Security:
    return Security(key_pair(keys) if keys else None, frozenset(map(public_key, allow)), insecure)


@contextmanager
def listening(whose: str = "") -> Iterator[None]:
    """An address that cannot be listened on is bad input."""
    try:
        yield
    except ListenError as error:
        raise InputError(f"{whose}{error}") from None
