from pathlib import Path

import click

from controller.cli import options
from controller.cli.console import print_json


@click.command("firmware")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FOLDER", help="A new folder."
)
@options.as_json
def command(out: Path, as_json: bool) -> None:
    """Copy out the C firmware and its Makefile, to build or edit."""
    from controller.files.shipped import copy_firmware

    copy_firmware(out)
    click.echo(f"Wrote {out}. Its Makefile lists the boards and settings.", err=as_json)
    if as_json:
        print_json({"folder": str(out)})
