from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import note, print_json
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("firmware")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FOLDER", help="A new folder."
)
@options.optional_rig
@click.option(
    "--board", type=click.IntRange(0), metavar="K", help="For this one of the rig's boards."
)
@options.as_json
def command(out: Path, rig: "Rig | None", board: int | None, as_json: bool) -> None:
    """Copy out the C firmware and its Makefile, with the settings of any --rig.

    \b
    Example:
      beamsteer firmware --rig bench-8 --out board
    """
    from controller.files.shipped import copy_firmware
    from controller.tools.firmware import Firmware, firmware_for

    if rig is None and board is not None:
        raise InputError("--board needs --rig.")
    made = firmware_for(rig, board) if rig else Firmware({}, {}, [])
    copy_firmware(out, made.files)
    note(*made.notes)
    what = (
        f"`make -C {out} uno` builds it for {rig.name}."
        if rig
        else "Its Makefile lists the boards and settings."
    )
    click.echo(f"Wrote {out}. {what}", err=as_json)
    if as_json:
        print_json(
            {"folder": str(out)} | ({"settings": made.settings, "notes": made.notes} if rig else {})
        )
