"""Hamlib's rotator protocol, with no I/O: a line in, its whole reply out."""

import re
from collections.abc import Callable

from controller.rig.rig import Rig
from controller.verify.result import Result

Steer = Callable[[float, float, str | None], Result]  # Azimuth, elevation and label.
Direction = tuple[float, float]
Reply = tuple[int, list[tuple[str, str]]]  # A status, and each value after its extended heading.

AZ_RANGE_DEG = (-360.0, 450.0)
EL_RANGE_DEG = (-90.0, 180.0)
# Hamlib's RIG_OK, RIG_EINVAL, RIG_EIO and RIG_ENAVAIL.
OK, INVALID, NO_LINK, UNAVAILABLE = 0, -1, -6, -11

_DECIMALS = 6
_LONG_NAMES = {
    "P": "set_pos",
    "p": "get_pos",
    "S": "stop",
    "K": "park",
    "_": "get_info",
    "q": "quit",
    "Q": "quit",
}
_SEPARATORS = {"+": "\n", ";": ";", "|": "|", ",": ","}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# A web page can post lines to a loopback port, but only after a request line.
_HTTP_REQUEST = re.compile(rb"\S+ \S+ HTTP/\d")
_STATE = (
    "1",  # The protocol's version.
    "1",  # The model: Hamlib's generic rotator.
    f"min_az={AZ_RANGE_DEG[0]:f}",
    f"max_az={AZ_RANGE_DEG[1]:f}",
    f"min_el={EL_RANGE_DEG[0]:f}",
    f"max_el={EL_RANGE_DEG[1]:f}",
    "south_zero=0",
    "rot_type=AzEl",
    "done",
)


def as_commanded(beam_deg: Direction, commanded_deg: Direction) -> Direction:
    """The beam's direction, spelled with the command's flip and turn of azimuth."""
    az_deg, el_deg = beam_deg
    if round(abs(el_deg), _DECIMALS) == 90:  # Every azimuth names a pole.
        az_deg = commanded_deg[0]
    elif commanded_deg[1] > 90:
        az_deg, el_deg = az_deg + 180, 180 - el_deg
    return az_deg + 360 * round((commanded_deg[0] - az_deg) / 360), el_deg


def moves_beam(line: bytes) -> bool:
    return _parsed(line)[1] in ("set_pos", "park")


def _parsed(line: bytes) -> tuple[str | None, str | None, list[str]]:
    """The extended reply's separator, the command's long name, and its arguments."""
    text = line.decode("ascii", "replace").strip()
    separator = _SEPARATORS.get(text[:1])
    words = text[separator is not None :].split()
    if not words or text.startswith("#"):
        return None, None, []
    return separator, _LONG_NAMES.get(words[0], words[0].removeprefix("\\")), words[1:]


class Rotator:
    """One position, shared by all clients."""

    def __init__(
        self,
        rig: Rig,
        steer: Steer,
        holds_beam: Callable[[], bool] = lambda: True,
        *,
        tracker: bool = False,
    ) -> None:
        """`holds_beam` asks the bank whether the last beam that was set is still there.

        A `tracker` gives up after a few errors, so it gets none for where the beam is or cannot go.
        """
        self._steer, self._holds_beam, self._tracker = steer, holds_beam, tracker
        self._name = " ".join(f"beamsteer {rig.name}".split())
        self._safe_beam_deg = rig.settings.safe.beam_deg
        # A tracker reads a position before it sends one, and takes an error for a dead rotator.
        mount = rig.settings.mount
        self._normal_deg = (mount.facing_deg % 360, 90 - mount.tilt_deg)
        self._position_deg: Direction | None = self._normal_deg

    def reply(self, line: bytes) -> bytes | None:
        """None means hang up."""
        separator, name, arguments = _parsed(line)
        if name is None:
            return b""
        if name == "quit" or _HTTP_REQUEST.match(line.strip()):
            return None
        status, values = self._answer(name, arguments)
        if separator is None:
            lines = [value for _, value in values] or [f"RPRT {status}"]
        else:
            echo = " ".join([f"{name}:", *arguments])
            lines = [echo, *(heading + value for heading, value in values), f"RPRT {status}"]
        return ((separator or "\n").join(lines) + "\n").encode("ascii", "replace")

    def _answer(self, name: str, arguments: list[str]) -> Reply:
        match name, arguments:
            case "set_pos", [az, el] if _NUMBER.fullmatch(az) and _NUMBER.fullmatch(el):
                az_deg, el_deg = (float(number.replace(",", ".")) for number in (az, el))
                in_range = (
                    AZ_RANGE_DEG[0] <= az_deg <= AZ_RANGE_DEG[1]
                    and EL_RANGE_DEG[0] <= el_deg <= EL_RANGE_DEG[1]
                )
                return self._point(az_deg, el_deg, None) if in_range else INVALID, []
            case "get_pos", []:
                if not self._holds_beam():
                    return NO_LINK, []
                if self._position_deg is None and not self._tracker:
                    return UNAVAILABLE, []
                position_deg = self._position_deg or self._normal_deg
                az, el = (f"{angle:z.{_DECIMALS}f}" for angle in position_deg)
                return OK, [("Azimuth: ", az), ("Elevation: ", el)]
            case "park", [] if self._safe_beam_deg:
                az_deg, el_deg = self._safe_beam_deg
                return self._point(az_deg, el_deg, "park"), []
            case "park" | "stop", []:
                return OK, []
            case "get_info", []:
                return OK, [("Info: ", self._name)]
            case "dump_state", []:
                return OK, [("", line) for line in _STATE]
        return INVALID, []

    def _point(self, az_deg: float, el_deg: float, label: str | None) -> int:
        result = self._steer(az_deg, el_deg, label)
        if result.status == "unreachable":
            return OK if self._tracker else INVALID
        if result.beam_az_deg is not None and result.beam_el_deg is not None:
            beam_deg = result.beam_az_deg, result.beam_el_deg
            self._position_deg = as_commanded(beam_deg, (az_deg, el_deg))
        else:  # After a failure, the commanded direction is known to be wrong.
            self._position_deg = (az_deg, el_deg) if result.status == "unverified" else None
        return OK
