"""Which ZeroMQ addresses stay on this machine. Both ends refuse others unless told how."""

import ipaddress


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
