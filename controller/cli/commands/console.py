import os
import sys
import threading
import warnings
from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.printing import note, notes

if TYPE_CHECKING:
    from controller import Rig
    from controller.serve.console.shelf import Shelf

_MOST_NOTES = 100
_NO_SAFE_BEAM = (
    "Note: the rig has no safe beam, so Park, and stopping the console, leave the last beam set. "
    "Give --safe-beam AZ EL."
)


@command_named("console")
@options.playground_or_faces
@options.nulls
@click.option(
    "--listen",
    default=options.ANY_PORT,
    metavar="HOST:PORT",
    help="Serve the page there [a free local port].",
)
@click.option("--control", metavar="LINK", help="Break a beamsteer sim through its control port.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def command(
    rig: "Rig", connect: options.Connect, listen: str, control: str | None, no_browser: bool
) -> None:
    """Hold a bank, and show it on a live page: steer it, play schedules, break it and mend it.

    With no rig, it simulates one. Ctrl-C sets the safe beam, and ends it.

    \b
    Examples:
      beamsteer console
      beamsteer console --rig bench-8 --link /dev/ttyUSB0 --safe-beam 0 0
    """
    from controller.cli.watching import warn_if_exposed
    from controller.link.connect import curve_of
    from controller.serve.console.console import Console
    from controller.serve.console.controls import Controls
    from controller.serve.console.setup import Setup
    from controller.serve.console.shelf import Shelf
    from controller.serve.console.site import Site
    from controller.serve.console.subjects import Steered
    from controller.serve.console.view import View
    from controller.tools.injecting import ControlPort

    link = click.get_current_context().params["link"]
    port = ControlPort(control, curve_of(rig), rig.settings.link.insecure) if control else None
    with ExitStack() as stack:
        site = stack.enter_context(Site(listen, "--listen"))
        setup = stack.enter_context(Setup(rig, link, connect, port))
        stack.callback(_leave, shelf := Shelf())
        view = View(Steered(lambda: setup.array), notes)
        console = Console(setup, view, shelf)
        stack.enter_context(ending.gently(console.stop))
        warnings.showwarning = lambda message, *where, **more: _note_once(f"Warning: {message}")
        site.show(view, Controls(console))
        click.echo(f"listening on {site.gate.url}")
        warn_if_exposed(site)
        note(*rig.notes())
        if not all(face.settings.safe.beam_deg for face in rig.faces or [rig]):
            note(_NO_SAFE_BEAM)
        if not no_browser and _has_a_screen():
            import webbrowser

            threading.Thread(target=webbrowser.open, args=(site.gate.url,), daemon=True).start()
        console.serve()


def _note_once(text: str) -> None:
    note(text)
    del notes[:-_MOST_NOTES]


def _has_a_screen() -> bool:
    """With none, a browser for the terminal would be started in this one."""
    windows = sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    return bool(windows) and sys.stdout.isatty()


def _leave(shelf: "Shelf") -> None:
    if folder := shelf.close():
        click.echo(f"Records and calibrations that were not downloaded are in {folder}", err=True)
        click.echo("beamsteer report makes a page of a record.", err=True)
