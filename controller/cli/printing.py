"""Printing, notes and progress."""

import json
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

_QUIET_S = 0.5
_LOG_EVERY_S, _STILL_EVERY_S = 5.0, 3.0

notes: list[str] = []  # All that this command has noted, for its JSON.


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
def progress(total: int | None, noun: str) -> Iterator[Callable[[int], None]]:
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
            click.echo(f"{done:,}{f' of {total:,}' if total else ''} {noun}", err=True)
            shown_s = time.monotonic()

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


@contextmanager
def working(doing: str, when: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """For work that cannot say how far it has come: now and then, that it goes on."""
    done = threading.Event()

    def tell() -> None:
        beats = 0
        while not done.wait(_STILL_EVERY_S):
            beats = beats + 1 if when() else 0
            if beats.bit_count() == 1:  # Ever less often, so that a long wait fills no log.
                click.echo(f"Still {doing}, after {beats * _STILL_EVERY_S:.0f} s.", err=True)

    (thread := threading.Thread(target=tell, name="beamsteer progress", daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Bars:
    """A new bar for each plan, since a method learns as it goes how much there is to do."""

    def __init__(self, stack: ExitStack, noun: str = "measurements") -> None:
        self._stack, self._noun, self._last = stack, noun, (0, 0)

    def show(self, done: int, planned: int) -> None:
        if (done - 1, planned) != self._last:
            self._stack.close()
            self._advance = self._stack.enter_context(progress(planned, self._noun))
            self._advance(done - 1)
        self._advance(1)
        self._last = done, planned


def note(*texts: str) -> None:
    """Say once how input was taken or what is amiss, on standard error and in `notes`."""
    for text in texts:
        if text not in notes:
            _tell(text)


def _tell(text: str) -> None:
    notes.append(text)
    click.echo(text, err=True)


@contextmanager
def noting() -> Iterator[None]:
    """For one command. The library's warnings become notes, as they come."""
    notes.clear()
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"controller\.")
        warnings.showwarning = lambda message, *where, **more: _tell(f"Warning: {message}")
        yield
