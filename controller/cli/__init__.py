"""The `beamsteer` command.

The commands import the library inside their bodies, so that `--help` is instant.
"""

import os
import pkgutil
import sys
from importlib import import_module

import click

from controller.cli import commands
from controller.errors import InputError, LinkError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="beamsteer", prog_name="beamsteer")
def beamsteer() -> None:
    """Steer a phased array, simulated or real, and verify where its beam went.

    Start with `beamsteer demo`. Exit status: 0 done, 1 a dwell failed, 2 bad input,
    3 the link or the device failed.
    """


for _file in pkgutil.iter_modules(commands.__path__):
    beamsteer.add_command(import_module(f"{commands.__name__}.{_file.name}").command)


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small: more threads would only spin, and make timing uneven.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        status = beamsteer.main(arguments, "beamsteer", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except click.Abort:
        click.echo("Stopped.", err=True)
        status = 130
    except (InputError, LinkError) as error:
        click.echo(f"Error: {error}", err=True)
        status = 2 if isinstance(error, InputError) else 3
    except OSError as error:
        click.echo(f"Error: {error.filename or 'output'}: {error.strerror or error}.", err=True)
        status = 3  # Not 2, which promises that no beam moved.
    sys.exit(status or 0)
