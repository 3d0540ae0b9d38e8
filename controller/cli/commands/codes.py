from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_table
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("codes")
@click.argument("codes", nargs=-1)
@options.rig_and_link
@options.other_codes
@options.as_json
def command(
    codes: tuple[str, ...],
    rig: "Rig",
    connect: options.Connect,
    attenuators: str | None,
    delays: str | None,
    as_json: bool,
) -> int:
    """Set raw CODES, if any are given, and read the bank back.

    Give one code for all, or one for each element, in element order. They stay set.

    \b
    Example:
      beamsteer codes 0 8 16 24 32 40 48 56 --rig bench-8
    """
    import numpy as np

    from controller.run.bench import checked_codes

    phases, levels, lines = map(options.codes_in, (" ".join(codes), attenuators, delays))
    if phases is None and (levels or lines):
        raise InputError("--attenuators and --delays go with the shifters' CODES. Give those too.")
    sent = {} if phases is None else rig.shaped(checked_codes(rig, phases, levels, lines))
    with connect(park=False) as array:
        if phases is None:
            found = array.read_back()
        else:
            found = array.set_codes(phases, attenuator_codes=levels, delay_codes=lines)
    held = {"phase": found.codes, "attenuator": found.attenuator_codes, "delay": found.delay_codes}
    wrong = any(held[name] is not None and np.any(held[name] != own) for name, own in sent.items())
    if as_json:
        print_json(found.as_dict())
    else:
        columns = {"sent": sent.get("phase"), "held": found.codes, "delay_deg": found.delays_deg}
        if rig.encoder.attenuator is not None:
            columns |= {"attenuator": found.attenuator_codes, "amplitude": found.amplitudes}
        known = {name: cells.ravel() for name, cells in columns.items() if cells is not None}
        print_table(["m", "n", *known], zip(*rig.arrangement.sites, *known.values(), strict=True))
        if found.delay_codes is not None:
            click.echo(f"Delay lines: {' '.join(map(str, found.delay_codes))}")
        click.echo(f"Evidence: {found.evidence}")
    if wrong:
        click.echo("The device holds other codes than were sent.", err=True)
    return int(wrong)
