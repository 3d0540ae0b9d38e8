"""A positioner that speaks Hamlib's rotctld protocol, turned in azimuth."""

import math
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from controller.errors import InputError, LinkError
from controller.link.transports.embedded import simulated_turntable
from controller.rig.bench_settings import BenchSettings
from controller.run.station import Station
from firmware_proto.addresses import host_and_port

_POLL_S = 0.02
_EXACT_DEG = 0.006  # Positions have two decimals.
_STILL_S = 0.5  # One that stops short of its goal has arrived, once it has stood for so long.
_LONGEST_MOVE = 60  # timeouts
_LONGEST_LINE, _MOST_LINES = 256, 40

_STATE_S = 1.0  # A server that is only like rotctld may pass over a query of its limits.

Send = Callable[[str], object]
ReadLine = Callable[[float], str]  # It raises TimeoutError after so many seconds.


class Positioner:
    """Its angle adds to the mount's facing. Its elevation is left where it was found."""

    def __init__(self, send: Send, read_line: ReadLine, station: Station) -> None:
        self._send, self._read_line, self._station = send, read_line, station
        self._bench, self._settle_s = station.rig.settings.bench, station.rig.settings.link.settle_s
        self._name = f"the positioner on {self._bench.positioner}"
        self._at_deg, self._el_deg = self._position()
        self._range_deg = self._range()

    def reaches(self, angle_deg: float) -> bool:
        return self._goal(angle_deg) is not None

    def turn(self, angle_deg: float) -> float:
        """Wait until it has arrived, and give the angle at which it says that it stands."""
        if (goal_deg := self._goal(angle_deg)) is None:
            low, high = self._range_deg
            raise LinkError(
                f"{self._name} turns from {low:g}° to {high:g}°, and not to {angle_deg:g}°."
            )
        if (reply := self._ask(f"P {goal_deg:.2f} {self._el_deg:.2f}")) != "RPRT 0":
            raise self._nonsense(f"a move to {goal_deg:.2f}°", reply)
        try:
            self._await(round(goal_deg, 2))
        except BaseException:
            with suppress(OSError):
                self._send("S")
            raise
        time.sleep(self._settle_s)
        return self._at_deg

    def confirm(self) -> None:
        """That it has stood still since it arrived."""
        if _apart(now_deg := self._position()[0], self._at_deg) > self._bench.tolerance_deg:
            raise LinkError(
                f"{self._name} moved from {self._at_deg:g}° to {now_deg:g}° during a reading. Stop "
                "any other program that drives it."
            )

    def _await(self, goal_deg: float) -> None:
        bench, best_deg, exact = self._bench, math.inf, False
        started_s = nearer_s = moved_s = time.perf_counter()
        while True:
            self._station.check()
            before_deg, self._at_deg = self._at_deg, self._position()[0]
            now_s, off_deg = time.perf_counter(), _apart(self._at_deg, goal_deg)
            if exact and off_deg < _EXACT_DEG:  # Twice, lest it be only passing.
                return
            exact = off_deg < _EXACT_DEG
            if _apart(self._at_deg, before_deg) > bench.tolerance_deg / 20:
                moved_s = now_s
            if off_deg <= bench.tolerance_deg and now_s - moved_s >= _STILL_S:
                return
            if off_deg < best_deg or off_deg > 90:  # It may have to go the long way round.
                best_deg, nearer_s = off_deg, moved_s if off_deg > 90 else now_s
            if max(now_s - nearer_s, (now_s - started_s) / _LONGEST_MOVE) > bench.timeout_s:
                raise LinkError(
                    f"{self._name} is at {self._at_deg:g}°, and has come no nearer to "
                    f"{goal_deg:g}° for {bench.timeout_s:g} s. Check it, and bench.tolerance_deg."
                )
            time.sleep(0 if exact and bench.positioner == "sim" else _POLL_S)

    def _goal(self, angle_deg: float) -> float | None:
        """Of the ways to write that angle within its range, the nearest to 0."""
        low, high = self._range_deg
        turns = ((angle_deg + 180) % 360 - 180 + 360 * k for k in (0, 1, -1))
        return next((each for each in turns if low <= each <= high), None)

    def _position(self) -> tuple[float, float]:
        reply = self._ask("p")
        with suppress(ValueError):
            az_deg, el_deg = float(reply), float(reply := self._line("p"))
            if abs(az_deg) <= 720 and abs(el_deg) <= 720:
                return az_deg, el_deg
        raise self._nonsense("a query of its position", reply)

    def _range(self) -> tuple[float, float]:
        """Hamlib 4 names its limits, and 3 only lists them."""
        try:
            self._send("\\dump_state")
            lines = [self._read_line(min(_STATE_S, self._bench.timeout_s)).strip()]
        except OSError:
            lines = []
        if not (lines and lines[0].isdecimal()):
            return -180.0, 180.0
        while len(lines) < _MOST_LINES and not _whole_state(lines):
            lines.append(self._line("\\dump_state"))
        try:
            low, high = (float(line.rpartition("=")[2]) for line in lines[2:4])
        except ValueError:
            raise self._nonsense("a query of its limits", " ".join(lines)) from None
        return low, high

    def _ask(self, command: str) -> str:
        try:
            self._send(command)
        except OSError as error:
            raise LinkError(f"{self._name} was lost: {error.strerror or error}.") from None
        return self._line(command)

    def _line(self, command: str) -> str:
        try:
            line = self._read_line(self._bench.timeout_s)
        except OSError as error:
            raise LinkError(f"{self._name}: no reply to {command}: {error}.") from None
        if not line:
            raise LinkError(f"{self._name} hung up, after {command}.")
        return line.strip()

    def _nonsense(self, what: str, reply: str) -> LinkError:
        return LinkError(
            f"{self._name} replied {reply[:60]!r} to {what}. Check that it is rotctld, and that "
            "the rotator is on."
        )


def _whole_state(lines: list[str]) -> bool:
    named = any("=" in line for line in lines)
    return lines[-1] == "done" if named else len(lines) >= 6


def _apart(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


@contextmanager
def positioner_of(station: Station) -> Iterator[Positioner | None]:
    """The rig's, if it names one. It is not moved."""
    rig, bench = station.rig, station.rig.settings.bench
    if bench.positioner is None:
        yield None
    elif bench.positioner == "sim":
        if station.link != "sim":
            raise InputError(
                f"the positioner sim turns only the link sim, and not {station.link}. Give the "
                "address of your own, or of beamsteer sim --turntable."
            )
        yield Positioner(*simulated_turntable(rig.bank_spec), station)
    else:
        with ExitStack() as stack:
            yield Positioner(*_connected(bench, stack), station)


def _connected(bench: BenchSettings, stack: ExitStack) -> tuple[Send, ReadLine]:
    try:
        address = host_and_port(str(bench.positioner))
        line = stack.enter_context(socket.create_connection(address, bench.timeout_s))
    except (OSError, UnicodeError) as error:
        raise LinkError(
            f"cannot reach the positioner on {bench.positioner}: {error}. Start rotctld there."
        ) from None
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    waiting = bytearray()

    def read_line(timeout_s: float) -> str:
        line.settimeout(timeout_s)
        while b"\n" not in waiting and len(waiting) < _LONGEST_LINE and (more := line.recv(4096)):
            waiting.extend(more)
        reply = bytes(waiting[: waiting.find(b"\n") + 1 or None])
        del waiting[: len(reply)]
        return reply.decode("latin-1")

    return lambda command: line.sendall(f"{command}\n".encode()), read_line
