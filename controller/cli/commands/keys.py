from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json


@command_named("keys")
@click.argument("name", type=options.FILE)
@options.as_json
def command(name: Path, as_json: bool) -> None:
    """Make a CURVE key pair, for ZeroMQ beyond loopback.

    \b
    Example:
      beamsteer keys bench
    """
    from controller.link.transports.keys import make_keys

    public, secret = make_keys(name)
    click.echo(f"Wrote {public}, to hand out, and {secret}, to keep", err=as_json)
    if as_json:
        print_json({"public": str(public), "secret": str(secret)})
