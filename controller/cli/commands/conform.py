from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_lines, working
from controller.errors import InputError


@command_named("conform")
@click.option(
    "--link",
    required=True,
    metavar="LINK",
    help="sim, tcp://HOST:PORT, ipc://PATH, a serial port or a pyserial URL.",
)
@options.baud
@options.trace
@options.security
@options.as_json
def command(
    link: str,
    baud: int | None,
    trace: bool,
    curve_keys: Path | None,
    curve_server: Path | None,
    insecure: bool | None,
    as_json: bool,
) -> int:
    """Test a device against the wire protocol. This moves the beam.

    \b
    Example:
      beamsteer conform --link /dev/ttyACM0
    """
    from controller.link.connect import transport_to
    from controller.link.transports.embedded import EmbeddedTransport
    from controller.link.transports.trace import Traced
    from controller.link.transports.transport import Transport
    from controller.rig.loader import load_rig
    from controller.tools.conform.suite import check_device

    if (curve_keys is None) != (curve_server is None):
        raise InputError("give both --curve-keys and --curve-server, or neither.")
    curve = (curve_keys, curve_server) if curve_keys and curve_server else None
    if link == "sim" and curve is None:
        transport: Transport = EmbeddedTransport(load_rig("bench-8").bank_spec)
    else:
        transport = transport_to(link, baud or 115200, curve, insecure=bool(insecure))
    if trace:
        transport = Traced(transport, lambda line: click.echo(line, err=True))
    click.echo("This test moves the beam, to arbitrary codes.", err=True)
    with working("testing the device"):
        findings = check_device(transport, stream=not link.startswith(("tcp://", "ipc://")))
    for note in findings.notes:
        click.echo(note, err=True)
    if as_json:
        print_json(findings.as_dict())
    else:
        print_lines(findings.lines())
    return 1 if findings.counts()["broken"] else 0
