"""The SCHEDULE argument with all its options. It reaches its command read, checked and shaped."""

from typing import Any

import click

from controller.cli import reading_options, shaping_options
from controller.cli.options import group


def _gather(arguments: dict[str, Any]) -> None:
    schedule = shaping_options.shape(reading_options.read(arguments), arguments)
    for note in schedule.notes:
        click.echo(note, err=True)
    arguments["schedule"] = schedule


schedule = group(
    (click.argument("schedule"), *reading_options.OPTIONS, *shaping_options.OPTIONS), _gather
)
