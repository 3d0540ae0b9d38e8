"""Options that several commands share. Each group reaches its command as one argument."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FILE = click.Path(path_type=Path)
# With this, an argument such as -10 is a number and not an unknown option.
NEGATIVE_ARGUMENTS = {"ignore_unknown_options": True}

as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document, and all else on stderr."
)
skip_unreachable = click.option(
    "--skip-unreachable", is_flag=True, help="Unreachable dwells are no failure."
)
require_verified = click.option(
    "--require-verified", is_flag=True, help="A dwell with no phases read back is a failure."
)

_RIG = (
    click.option(
        "--rig", required=True, metavar="RIG", help="A TOML file, or a shipped rig's name."
    ),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a rig key, as in feed.kind=series. May be repeated.",
    ),
)
_LINK = (
    click.option(
        "--link",
        metavar="LINK",
        help="sim, tcp://HOST:PORT, ipc://PATH, a serial port or a pyserial URL.",
    ),
    click.option("--baud", type=click.IntRange(50), help="A serial link's rate [115200]."),
)
# Options that are only short ways to set a rig key.
_RIG_KEYS = {"baud": "link.baud"}
_SCHEDULE = (
    click.argument("schedule"),
    click.option(
        "--columns",
        metavar="NAMES",
        help="Name the file's columns, as in label,az_deg,el_deg,- (a dash skips one).",
    ),
)


def _group(options: tuple[Decorator, ...], gather: Callable[[dict[str, Any]], None]) -> Decorator:
    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            gather(arguments)
            return command(**arguments)

        decorated: Command = gathered
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _gather_rig(arguments: dict[str, Any]) -> None:
    from controller.rig.loader import load_rig
    from controller.rig.overrides import parse_overrides

    overrides = parse_overrides(arguments.pop("assignments"))
    for option, key in _RIG_KEYS.items():
        if (value := arguments.pop(option, None)) is not None:
            overrides[key] = value
    arguments["rig"] = load_rig(arguments["rig"], overrides)


def _gather_schedule(arguments: dict[str, Any]) -> None:
    from controller.schedule.reading import read_schedule

    schedule = read_schedule(arguments["schedule"], columns=arguments.pop("columns"))
    for note in schedule.notes:
        click.echo(note, err=True)
    arguments["schedule"] = schedule


rig = _group(_RIG, _gather_rig)
rig_and_link = _group(_RIG + _LINK, _gather_rig)
schedule = _group(_SCHEDULE, _gather_schedule)
