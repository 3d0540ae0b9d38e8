import gc
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.errors import InputError, LinkError

if TYPE_CHECKING:
    from controller import Rig


@click.command("sim")
@options.rig
@click.option(
    "--listen",
    default="tcp://127.0.0.1:5555",
    show_default=True,
    metavar="WHERE",
    help="tcp://HOST:PORT (port 0 picks one), ipc://PATH, pty, or a serial port.",
)
@click.option(
    "--baud",
    "rate",
    type=click.IntRange(50),
    help="A serial port's rate [115200]. Any other link is slowed to it.",
)
@click.option("--log", type=options.FILE, help="Write a CSV of where each beam went.")
@click.option("--curve-keys", "keys", type=options.FILE, help="This server's .key_secret file.")
@click.option("--allow", type=options.FILE, multiple=True, help="A client's .key file; repeatable.")
@click.option(
    "--insecure", "open_to_all", is_flag=True, help="Listen beyond loopback with no keys."
)
def command(
    rig: "Rig",
    listen: str,
    rate: int | None,
    log: Path | None,
    keys: Path | None,
    allow: tuple[Path, ...],
    open_to_all: bool,
) -> None:
    """Serve a simulated bank until Ctrl-C."""
    from controller.files.output import check_outputs, check_suffix
    from controller.link.transports.keys import key_pair, public_key
    from controller.report.beam_log import BeamLog
    from hwsim.bank import SimulatedBank
    from hwsim.ports import ListenError, Security, is_serial_port
    from hwsim.server import AWAKE_S, Server
    from hwsim.spec import BankSpec

    check_suffix(log, ".csv")
    check_outputs([log], [*rig.sources, keys, *allow])
    spec = rig.bank_spec
    assert isinstance(spec, BankSpec)
    if rate and not is_serial_port(listen):
        wire = spec.sim.wire.model_copy(update={"baud": rate})
        spec = replace(spec, sim=spec.sim.model_copy(update={"wire": wire}))
    bank = SimulatedBank(spec)
    security = Security(
        key_pair(keys) if keys else None, frozenset(map(public_key, allow)), open_to_all
    )
    try:
        server = Server(bank, listen, baud=rate or rig.settings.link.baud, security=security)
    except ListenError as error:
        raise InputError(str(error)) from None
    with ExitStack() as stack, ending.gently(server.stop):
        if log:
            beams = BeamLog(rig, log)
            stack.callback(beams.close)
            bank.on_beams = lambda radiated: beams.add(
                radiated.commits, radiated.delays_deg, radiated.amplitudes, bank.tuned_hz
            )
        gc.freeze()  # A full collection over every imported module would make queued beams late.
        print(f"listening on {server.link}", flush=True)
        try:
            server.serve(AWAKE_S)
        except OSError as error:
            if error.filename == str(log):
                raise
            raise LinkError(f"stopped serving on {server.link}: {error}.") from None
