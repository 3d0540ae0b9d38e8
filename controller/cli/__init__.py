"""The `beamsteer` command.

The commands import the library inside their bodies, so that `--help` is instant.
"""

import os
import pkgutil
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from controller.cli import commands
from controller.cli.ending import CLOSED_PIPE, ending
from controller.cli.help import Commands
from controller.cli.printing import noting
from controller.cli.spelling import spell_out_on
from controller.errors import InputError, LinkError


class _Commands(Commands):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would exit 1, which says that a dwell failed.
            ending.causes.append(CLOSED_PIPE)
            raise click.Abort from None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=(
        "beamsteer COMMAND --help gives an example, and the options. The exit status is 0 if done, "
        "1 if a dwell failed, 2 for bad input, and 3 if the link or the device failed."
    ),
)
@click.version_option(package_name="beamsteer", prog_name="beamsteer")
def beamsteer() -> None:
    """Steer a phased array, simulated or real, and verify where its beam went.

    A rig is a TOML file that describes an array. A bank is its phase shifters, with the board that
    sets them. A schedule is a file of directions, and a dwell is one of those.

    \b
    Example:
      beamsteer run paper-scan --rig paper-parallel
    """


for _file in pkgutil.iter_modules(commands.__path__):
    beamsteer.add_command(import_module(f"{commands.__name__}.{_file.name}").command)


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small: more threads would only spin, and make timing uneven.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        spell_out_on(stream)
    status = None
    with suppress(KeyboardInterrupt), ending.watching(), noting():
        status = _status_of(arguments)
    if status is None or (status < 2 and ending.causes[:1] == [CLOSED_PIPE]):
        status = ending.status
    sys.exit(status)


def _status_of(arguments: list[str] | None) -> int:
    try:
        status = beamsteer.main(arguments, "beamsteer", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        if ending.causes[:1] != [CLOSED_PIPE]:
            click.echo("Stopped.", err=True)
        return ending.status
    except (InputError, LinkError) as error:
        _complain(str(error), error)
        return 2 if isinstance(error, InputError) else 3
    except OSError as error:
        _complain(f"{error.filename or 'output'}: {error.strerror or error}.", error)
        return 3  # Not 2, which promises that no beam moved.
    return int(status or 0)


def _complain(text: str, error: Exception) -> None:
    with ending.shielded():
        click.echo("\n".join([f"Error: {text}", *getattr(error, "__notes__", ())]), err=True)
