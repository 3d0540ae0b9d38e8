from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import print_json, print_table

if TYPE_CHECKING:
    from controller import Rig


@click.command("codes")
@click.argument("codes", nargs=-1)
@options.rig_and_link
@options.as_json
def command(codes: tuple[str, ...], rig: "Rig", connect: options.Connect, as_json: bool) -> int:
    """Set raw CODES, if any are given, and read the bank back.

    Give one code for all, or one for each element, in element order. They stay set.
    """
    import numpy as np

    from controller.run.bench import checked_codes

    words = " ".join(codes).replace(",", " ").split()
    numbers = [int(word) if word.isdecimal() else -1 for word in words]
    sent = checked_codes(rig, numbers) if words else None
    with connect(park=False) as array:
        found = array.read_back() if sent is None else array.set_codes(sent)
    wrong = sent is not None and found.codes is not None and not np.array_equal(sent, found.codes)
    if as_json:
        print_json(found.as_dict())
    else:
        columns = {"sent": sent, "held": found.codes, "delay_deg": found.delays_deg}
        known = {name: cells for name, cells in columns.items() if cells is not None}
        places = np.ndindex(rig.shape)
        print_table(["m", "n", *known], [[*at, *(c[at] for c in known.values())] for at in places])
        click.echo(f"Evidence: {found.evidence}")
    if wrong:
        click.echo("The device holds other codes than were sent.", err=True)
    return int(wrong)
