from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json
from controller.errors import InputError


@command_named("inject")
@click.argument("keys", nargs=-1, metavar="[KEY=VALUE]...")
@click.option(
    "--control", required=True, metavar="LINK", help="The link that sim prints after 'control on'."
)
@click.option("--clear", is_flag=True, help="Remove all that was injected.")
@options.security
@options.as_json
def command(
    keys: tuple[str, ...],
    control: str,
    clear: bool,
    curve_keys: Path | None,
    curve_server: Path | None,
    insecure: bool | None,
    as_json: bool,
) -> None:
    """Add a fault to a simulated bank while it runs.

    Give the keys of one of a rig's sim.errors, as in kind=ramp size_deg=2; or kind=wire with a rate
    such as lose_rate=0.1; or kind=reboot.

    \b
    Example:
      beamsteer inject --control tcp://127.0.0.1:5556 kind=ramp size_deg=2
    """
    from controller.rig.overrides import parse_value
    from controller.tools.injecting import ControlPort

    pairs = [key.partition("=") for key in keys]
    if clear == bool(keys) or not all(name and equals for name, equals, _ in pairs):
        raise InputError("give either keys, as in kind=ramp size_deg=2, or --clear.")
    if (curve_keys is None) != (curve_server is None):
        raise InputError("CURVE needs both --curve-keys and --curve-server.")
    table = {name.strip(): parse_value(value) for name, _, value in pairs}
    if len(table) < len(pairs):
        raise InputError("a key comes twice. Inject one fault at a time.")
    curve = (curve_keys, curve_server) if curve_keys and curve_server else None
    done = ControlPort(control, curve, bool(insecure)).ask(table or {"clear": True})["done"]
    click.echo(f"Done: {done}.", err=as_json)
    if as_json:
        print_json({"done": done})
