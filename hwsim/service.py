"""All that one simulator serves: a face's banks, and any control port and turntable."""

import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hwsim.answering import Answerer
from hwsim.bank import Radiated, SimulatedBank
from hwsim.iio.board import ChipBoard
from hwsim.iio.server import IioServer
from hwsim.injection import Injector
from hwsim.ports import ListenError, Security, is_serial_port
from hwsim.refereeing import Referee, Watch
from hwsim.server import Server
from hwsim.spec import BankSpec
from hwsim.turntable import Turntable, TurntableServer

_POLL_S = 0.05
# A process that has slept may wait for milliseconds behind another that took its core meanwhile.
_AWAKE_S = 0.0012
_SWITCH_S = 5e-5  # how long one board's thread may keep another from the interpreter

OnBeams = Callable[[SimulatedBank, Radiated, Sequence[str]], object]  # with their flags
OnEvent = Callable[[SimulatedBank, float, str], object]  # the bank's time, and what was done


class Holding(NamedTuple):
    board: int | None
    tuned_hz: int
    beam: Radiated


class Service:
    """Each part listens from the moment it is added, and that gives its link."""

    def __init__(self, security: Security) -> None:
        self._security, self._closing = security, ExitStack()
        self._banks: list[Server | IioServer] = []
        self._others: list[Callable[[], None]] = []
        self._stops: list[Callable[[], None]] = []
        self._listeners: list[OnBeams] = []
        self.injector, self.close = Injector(self._banks), self._closing.close

    def add_bank(self, spec: BankSpec, where: str, baud: int, slowed_to: int | None = None) -> str:
        if slowed_to and not is_serial_port(where):
            wire = spec.sim.wire.model_copy(update={"baud": slowed_to})
            spec = replace(spec, sim=spec.sim.model_copy(update={"wire": wire}))
        # Keys that are there for the control port say nothing of a pty.
        local = bool(self._others) and "://" not in where
        security = Security() if local else self._security
        server = Server(SimulatedBank(spec), where, baud=slowed_to or baud, security=security)
        self._banks.append(server)
        return self._kept(server)

    def add_chips(self, spec: BankSpec, where: str, chips: Mapping[str, Sequence[int]]) -> str:
        if self._security.keys or not spec.sim.wire.clean:
            raise ListenError(
                f"cannot listen on {where}: virtual ADAR1000s take neither --curve-keys nor "
                "[sim.wire]. Leave those out."
            )
        board = ChipBoard(SimulatedBank(spec), chips)
        self._banks.append(server := IioServer(board, where, insecure=self._security.insecure))
        return self._kept(server)

    def add_control(self, where: str) -> str:
        answerer = Answerer(where, self._security)
        self._others.append(partial(answerer.serve, self.injector.answer))
        return self._kept(answerer)

    def add_turntable(self, table: Turntable, where: str) -> str:
        server = TurntableServer(table, where, insecure=self._security.insecure)
        self._others.append(server.serve)
        return self._kept(server)

    def on_beams(self, listener: OnBeams) -> None:
        """For the banks so far. It is called in each bank's own thread."""
        self._listeners.append(listener)
        for server in self._banks:
            if isinstance(server, IioServer):
                server.board.on_beam = partial(self._tell, server.bank)
            else:
                server.bank.on_beams = partial(self._tell, server.bank)

    def on_event(self, listener: OnEvent) -> None:
        for server in self._banks:
            server.bank.on_event = partial(listener, server.bank)

    def watched_by(self, referee: Referee) -> Watch:
        servers = {each.bank: each for each in self._banks if isinstance(each, Server)}
        if len(servers) < len(self._banks):
            raise ListenError("ADAR1000s are sent no dwell numbers, which --expect needs.")
        watch = Watch(referee, list(servers.values()))
        self.on_beams(lambda bank, beams, flags: watch.tell(servers[bank], beams))
        return watch

    def commits(self) -> int:
        return max(server.bank.commits for server in self._banks)

    def changes(self) -> int:
        """It grows whenever `holding` may have changed."""
        return sum(server.bank.changes for server in self._banks)

    def holding(self) -> list[Holding]:
        """What each bank radiates now. Safe from another thread."""
        found = []
        for server in self._banks:
            with server.lock:
                bank = server.bank
                found.append(Holding(bank.spec.place, bank.tuned_hz, bank.holding()))
        return found

    def serve(self, until: Callable[[], object] | None = None) -> None:
        """Until it is stopped, a part fails, or `until` gives something true.

        Boards all switch at the same moments, so one that watched the clock would hold up the rest.
        """
        boards = any(server.bank.spec.place is not None for server in self._banks)
        awake_s = 0.0 if boards else _AWAKE_S
        jobs: list[Callable[[], None]] = [partial(each.serve, awake_s) for each in self._banks]
        if len(jobs) == 1 and not self._others and until is None:
            jobs[0]()
            return
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_S if len(jobs) > 1 else usual_s)
        with ThreadPoolExecutor(len(jobs) + len(self._others), "hwsim board") as threads:
            running = [threads.submit(job) for job in (*jobs, *self._others)]
            try:
                # On Windows, a wait with no end would be deaf to Ctrl-C.
                while not (wait(running, _POLL_S, FIRST_EXCEPTION).done or (until and until())):
                    pass
            finally:
                self.stop()
                sys.setswitchinterval(usual_s)
        for job in running:
            job.result()

    def stop(self) -> None:
        """Safe from another thread or a signal handler."""
        for stop in self._stops:
            stop()

    def _kept(self, part: Server | IioServer | TurntableServer | Answerer) -> str:
        self._closing.callback(part.close)
        self._stops.append(part.stop)
        return part.link

    def _tell(self, bank: SimulatedBank, beams: Radiated, flags: Sequence[str] = ()) -> None:
        for listener in self._listeners:
            listener(bank, beams, flags)
