"""Printing, progress and Ctrl-C."""

import json
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

_QUIET_S = 0.5
_LOG_EVERY_S = 5.0


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def print_lines(lines: Iterable[tuple[str, str]], *, err: bool = False) -> None:
    lines = list(lines)
    width = max(len(heading) for heading, _ in lines)
    for heading, text in lines:
        click.echo(f"{heading:{width}}  {text}".rstrip(), err=err)


def table_line(cells: Iterable[object]) -> str:
    texts = ("-" if c is None else f"{c:.4f}" if isinstance(c, float) else str(c) for c in cells)
    return " ".join(f"{text:>10}" for text in texts)


def print_table(names: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    click.echo("\n".join(map(table_line, [names, *rows])))


@contextmanager
def progress(total: int, noun: str) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, or a line every few seconds in a log. A short job shows neither."""
    done, shown_s = 0, time.monotonic()
    bar = None

    def advance(count: int) -> None:
        nonlocal done, shown_s, bar
        done += count
        waited_s = time.monotonic() - shown_s
        if bar is None and sys.stderr.isatty() and waited_s > _QUIET_S:
            from rich import progress as rich
            from rich.console import Console

            columns = (*rich.Progress.get_default_columns(), rich.MofNCompleteColumn())
            bar = rich.Progress(
                *columns, console=Console(stderr=True), transient=True, auto_refresh=False
            )
            bar.add_task(noun, total=total)
            bar.start()
        if bar is not None and waited_s > _QUIET_S:
            bar.update(bar.task_ids[0], completed=done, refresh=True)
            shown_s = time.monotonic()
        elif waited_s > _LOG_EVERY_S:
            click.echo(f"{done:,} of {total:,} {noun}", err=True)
            shown_s = time.monotonic()

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


@contextmanager
def warnings_shown() -> Iterator[None]:
    """The library's warnings as plain lines."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)


@contextmanager
def stopping(stop: Callable[[], None]) -> Iterator[list[int]]:
    """Ctrl-C or SIGTERM calls `stop`, and a second one interrupts. Gives the signals seen."""
    seen: list[int] = []

    def handle(number: int, frame: object) -> None:
        seen.append(number)
        if len(seen) > 1:
            raise KeyboardInterrupt
        stop()

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield seen
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
