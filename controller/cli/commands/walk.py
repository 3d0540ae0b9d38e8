import time
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, table_line
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("walk")
@click.argument("channel", type=click.IntRange(0))
@options.rig_and_link
@click.option("--step", type=click.IntRange(1), default=1, help="Take every Nth code.")
@click.option("--hold", type=options.SECONDS, default=0.0, help="Stay on each code this long.")
@click.option("--prompt", is_flag=True, help="Wait for Enter at each code.")
@options.as_json
def command(
    channel: int,
    rig: "Rig",
    connect: options.Connect,
    step: int,
    hold: float,
    prompt: bool,
    as_json: bool,
) -> int:
    """Walk one CHANNEL, counted from 0, through its codes, with all others at 0.

    \b
    Example:
      beamsteer walk 3 --rig bench-8 --step 8
    """
    if channel >= (count := rig.shape[0] * rig.shape[1]):
        raise InputError(f"there is no channel {channel}; they run from 0 to {count - 1}.")
    number = rig.wiring.element_on(channel)
    element, site = divmod(number, rig.shape[1]), rig.arrangement.sites[:, number].tolist()
    names, rows = ["code", "held", "delay_deg"], []
    try:
        with connect() as array:
            click.echo(f"Channel {channel} is element {site}\n{table_line(names)}", err=as_json)
            for code, found in array.walk(channel, step=step):
                cells = (found.codes, found.delays_deg)
                rows.append([code, *(None if c is None else c[element].item() for c in cells)])
                click.echo(table_line(rows[-1]), err=as_json)
                time.sleep(hold)
                if prompt:
                    click.prompt("Enter for the next", default="", show_default=False, err=True)
    finally:
        if as_json and rows:
            steps = [dict(zip(names, row, strict=True)) for row in rows]
            print_json({"channel": channel, "element": site, "steps": steps})
    return int(any(row[1] not in (None, row[0]) for row in rows))
