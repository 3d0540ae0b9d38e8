"""Options that settle how a schedule file is read."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from controller import Schedule

OPTIONS = (
    click.option(
        "--columns",
        metavar="NAMES",
        help="Name the file's columns, as in label,az_deg,el_deg,- (a dash skips one).",
    ),
)


def read(arguments: dict[str, Any]) -> "Schedule":
    """Takes its own options out of a command's arguments."""
    from controller.schedule.reading import read_schedule

    return read_schedule(arguments["schedule"], columns=arguments.pop("columns"))
