"""Who may use the page: only whoever has its address, and never another site's page."""

import ipaddress
import secrets
import socket
from urllib.parse import urlsplit

from firmware_proto.addresses import address_of, is_loopback

_EVERYWHERE = ("0.0.0.0", "::")


class Gate:
    def __init__(self, host: str, port: int) -> None:
        self.token, self.local = secrets.token_urlsafe(24), is_loopback(host)
        own = socket.gethostname().lower()
        self._names = {host.lower(), *(() if self.local else (own, f"{own}.local"))}
        self.url = f"http://{address_of(own if host in _EVERYWHERE else host, port)}/?token="
        self.url += self.token

    def objection(self, token: str, host: str, origin: str | None, *, acts: bool) -> str | None:
        """A request that `acts` must say which page it comes from, as every browser's does."""
        if not self._is_ours(host):
            return "This console does not go by that host name. Open it by its address."
        if (acts or origin is not None) and (origin or "").lower() != f"http://{host}".lower():
            return "Only the console's own page may ask for this."
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "Open the whole address that beamsteer printed, with its token."
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can make its own name lead here, but never an address.

        Any port will do, since a tunnel may change it.
        """
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or name in self._names or is_loopback(name):
                return "@" not in host
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return not self.local
