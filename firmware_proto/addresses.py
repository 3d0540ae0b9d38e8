"""Addresses, and which stay on this machine. Both ends refuse others unless told how."""

import ipaddress
import os
import re
import socket

_ADDRESS = re.compile(r"(?:(?:\[([^\[\]\s]+)\]|([^:/\[\]\s]*)):)?([0-9]{1,5})")


def is_local(url: str) -> bool:
    if not url.startswith("tcp://"):
        return True
    return is_loopback(url.removeprefix("tcp://").rpartition(":")[0])


def is_loopback(host: str) -> bool:
    """Other names are not looked up: what they resolve to can change."""
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def host_and_port(text: str, port: int | None = None) -> tuple[str, int]:
    """From HOST:PORT. With no host it is this machine; with no port, any `port` given."""
    match = _ADDRESS.fullmatch(text) or (port and _ADDRESS.fullmatch(f"{text}:{port}"))
    if not match or int(match[3]) > 65535:
        raise ValueError(f"give HOST:PORT or a port up to 65535, as in 127.0.0.1:{port or 4533}")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def address_of(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listening_socket(host: str, port: int) -> socket.socket:
    """Raises ValueError, with the cause in words."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded.
        number = getattr(error, "errno", None) or 0
        raise ValueError(os.strerror(number) if number > 0 else "no such host") from None
