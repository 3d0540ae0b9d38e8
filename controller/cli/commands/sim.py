import gc
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.errors import InputError, LinkError

if TYPE_CHECKING:
    from controller import Rig
    from controller.report.beam_log import BeamLog
    from hwsim.bank import Radiated, SimulatedBank
    from hwsim.listener import Listener
    from hwsim.ports import Security
    from hwsim.server import Server
    from hwsim.spec import BankSpec

_ANY_PORT = "tcp://127.0.0.1:0"


@click.command("sim")
@options.rig
@click.option(
    "--listen",
    metavar="WHERE",
    help="tcp://HOST:PORT (port 0 picks one), ipc://PATH, pty, a serial port, or "
    "iio://HOST:PORT for a board of ADAR1000s "
    "[tcp://127.0.0.1:5555, or a board's own link].",
)
@click.option(
    "--board", type=click.IntRange(0), metavar="K", help="Serve only this board, counted from 0."
)
@click.option(
    "--baud",
    "rate",
    type=click.IntRange(50),
    help="A serial port's rate [115200]. Any other link is slowed to it.",
)
@click.option("--turntable", metavar="HOST:PORT", help="Stand on a table that speaks rotctld.")
@click.option("--log", type=options.FILE, help="Write a CSV of where each beam went.")
@click.option("--curve-keys", "keys", type=options.FILE, help="This server's .key_secret file.")
@click.option("--allow", type=options.FILE, multiple=True, help="A client's .key file; repeatable.")
@click.option(
    "--insecure", "open_to_all", is_flag=True, help="Listen beyond loopback with no keys."
)
def command(
    rig: "Rig",
    listen: str | None,
    board: int | None,
    rate: int | None,
    turntable: str | None,
    log: Path | None,
    keys: Path | None,
    allow: tuple[Path, ...],
    open_to_all: bool,
) -> None:
    """Serve a simulated bank, or each board of a rig, until Ctrl-C."""
    from controller.files.output import check_outputs, check_suffix
    from controller.link.transports.keys import key_pair, public_key
    from controller.report.beam_log import BeamLog
    from hwsim.ports import ListenError, Security
    from hwsim.server import serve_all
    from hwsim.spec import BankSpec
    from hwsim.turntable import Turntable, TurntableServer

    check_suffix(log, ".csv")
    check_outputs([log], [*rig.sources, keys, *allow])
    spec = rig.bank_spec
    assert isinstance(spec, BankSpec)
    security = Security(
        key_pair(keys) if keys else None, frozenset(map(public_key, allow)), open_to_all
    )
    servers: list[Server | Listener] = []
    loggers: list[Callable[[BeamLog], None]] = []
    lines: list[str] = []
    whose = ""
    with ExitStack() as stack:
        try:
            if turntable is not None:
                spec = replace(spec, stand=(table := Turntable(spec.sim.turntable)))
                servers.append(TurntableServer(table, turntable, insecure=open_to_all))
                stack.callback(servers[-1].close)
                lines.append(f"turntable on {servers[-1].link}")
            for place, where in _addresses(rig, listen, board).items():
                whose = "" if place is None else f"board {place}: "
                server, logger = _server(rig, spec, place, where, rate, security)
                stack.callback(server.close)
                lines.insert(len(loggers), f"listening on {server.link}")
                servers.append(server)
                loggers.append(logger)
        except ListenError as error:
            raise InputError(f"{whose}{error}") from None
        if log:
            beams = BeamLog(rig, log)
            stack.callback(beams.close)
            for logger in loggers:
                logger(beams)
        gc.freeze()  # A full collection over every imported module would make queued beams late.
        try:
            with ending.gently(lambda: _stop(servers)):
                print("\n".join(lines), flush=True)
                serve_all(servers, boards=bool(rig.boards))
        except OSError as error:
            if error.filename == str(log):
                raise
            links = ", ".join(server.link for server in servers)
            raise LinkError(f"stopped serving on {links}: {error}.") from None


def _server(
    rig: "Rig",
    spec: "BankSpec",
    place: int | None,
    where: str,
    rate: int | None,
    security: "Security",
) -> "tuple[Server | Listener, Callable[[BeamLog], None]]":
    """And a function that has its beams logged."""
    from controller.rig.chips import chips_of
    from hwsim.bank import SimulatedBank
    from hwsim.iio.board import ChipBoard
    from hwsim.iio.server import SCHEME, IioServer
    from hwsim.ports import is_serial_port
    from hwsim.server import Server

    part = None if place is None else rig.boards[place]
    spec = spec.board(part.place, part.members, part.shape) if part else spec
    if where.startswith(SCHEME):
        if rate or security.keys or not spec.sim.wire.clean:
            raise InputError(f"{where} has no rate, keys or [sim.wire]. Remove them.")
        chips = ChipBoard(bank := SimulatedBank(spec), chips_of(rig, part).chips)
        served = IioServer(chips, where, insecure=security.insecure)
        return served, lambda log: setattr(chips, "on_beam", partial(_log, log, bank, place))
    if rate and not is_serial_port(where):
        wire = spec.sim.wire.model_copy(update={"baud": rate})
        spec = replace(spec, sim=spec.sim.model_copy(update={"wire": wire}))
    bank, baud = SimulatedBank(spec), rate or (part.link if part else rig.settings.link).baud
    server = Server(bank, where, baud=baud, security=security)
    return server, lambda log: setattr(bank, "on_beams", partial(_log, log, bank, place))


def _addresses(rig: "Rig", listen: str | None, board: int | None) -> dict[int | None, str]:
    """Where to serve each board; or the one bank, as None."""
    if board is not None and board >= len(rig.boards):
        have = f"they run from 0 to {len(rig.boards) - 1}" if rig.boards else "it has no [[boards]]"
        raise InputError(f"{rig.path}: there is no board {board}; {have}.")
    if not rig.boards:
        return {None: listen or "tcp://127.0.0.1:5555"}
    if board is None and listen and listen != "pty" and not listen.endswith(":0"):
        raise InputError(
            f"--listen {listen} is one address, and the rig has {len(rig.boards)} boards. Give "
            "--board too, or pty, or port 0; or leave it out to use each board's link."
        )
    addresses: dict[int | None, str] = {}
    for place in range(len(rig.boards)) if board is None else [board]:
        own = str(rig.boards[place].link.url)
        addresses[place] = listen or (
            own if own.startswith(("tcp:", "ipc:", "iio:")) else _ANY_PORT
        )
    return addresses


def _log(
    log: "BeamLog",
    bank: "SimulatedBank",
    board: int | None,
    radiated: "Radiated",
    flags: Sequence[str] = (),
) -> None:
    log.add(radiated.commits, radiated.delays_deg, radiated.amplitudes, bank.tuned_hz, board, flags)


def _stop(servers: "list[Server | Listener]") -> None:
    for server in servers:
        server.stop()
