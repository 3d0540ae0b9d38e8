"""Holding a bank for a command, and leaving it safe however the command ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from controller.cli.ending import ending
from controller.cli.printing import working
from controller.errors import InputError
from controller.run.controller import Controller


@contextmanager
def holding(*, park: bool = True, **options: Any) -> Iterator[Controller]:
    """A `Controller`. With `park=False` its last beam stays set, if the command finishes."""
    with working("connecting"):
        array = Controller(park=park, **options)
    error: BaseException | None = None
    try:
        with working(f"trying to reach {array.link}", lambda: array.down):
            yield array
    except BaseException as raised:
        error = raised
        raise
    finally:
        before = len(ending.causes)
        with ending.shielded(array.stop):
            if isinstance(error, InputError) and not array.moved:
                array.parks = False  # Exit status 2 promises that no beam moved.
            elif isinstance(error, KeyboardInterrupt | click.Abort | BrokenPipeError):
                array.parks = True
            array.__exit__(None, error, None)
    if ending.causes and not before:
        raise KeyboardInterrupt
