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
    click.option(
        "--select", metavar="NAME", help="The target or sheet to read, if the file has several."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read a date like 01/02/2026.",
    ),
)


def read(arguments: dict[str, Any]) -> "Schedule":
    """Takes its own options out of a command's arguments."""
    from controller.schedule.reading import read_schedule

    options = {name: arguments.pop(name) for name in ("columns", "select", "date_order")}
    return read_schedule(arguments["schedule"], **options)
