from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import stopping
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
@click.option("--baud", type=click.IntRange(50), help="A serial port's rate [115200].")
def command(rig: "Rig", listen: str) -> None:
    """Serve a simulated bank until Ctrl-C."""
    from hwsim import BankSpec, Server, SimulatedBank
    from hwsim.ports import ListenError

    assert isinstance(rig.world, BankSpec)
    try:
        server = Server(SimulatedBank(rig.world), listen, baud=rig.settings.link.baud)
    except ListenError as error:
        raise InputError(str(error)) from None
    with stopping(server.stop):
        print(f"listening on {server.link}", flush=True)
        try:
            server.serve()
        except OSError as error:
            raise LinkError(f"the port {server.link} failed: {error}. Is it plugged in?") from None
