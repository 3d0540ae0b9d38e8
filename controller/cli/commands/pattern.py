from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import print_json, print_lines
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@click.command("pattern", context_settings=options.NEGATIVE_ARGUMENTS)
@click.argument("az", type=float)
@click.argument("el", type=float)
@click.option("--out", required=True, type=options.FILE, help="A .png, .svg, .csv or .npz file.")
@click.option(
    "--view",
    type=click.Choice(["all", "map", "cuts", "aperture"]),
    default="all",
    help="What to show [all].",
)
@click.option(
    "--size", type=click.IntRange(16, 2048), default=512, help="Points across the map [512]."
)
@click.option("--codes", is_flag=True, help="Predict from the rig's codes, not ideal phases.")
@options.rig_and_link
@options.carrier
@options.frequency
@options.nulls
@options.as_json
def command(
    az: float,
    el: float,
    out: Path,
    view: str,
    size: int,
    codes: bool,
    rig: "Rig",
    connect: options.Connect,
    carrier: float | None,
    as_json: bool,
) -> None:
    """Draw the beam at azimuth AZ and elevation EL in degrees.

    It is predicted, unless --link is given: then the beam is set, and its phases are read back.
    """
    from controller.antenna.angles import checked_frequency
    from controller.files.output import check_outputs, check_suffix
    from controller.report.pictures.pattern_files import SUFFIXES, check_size, write_pattern
    from controller.report.pictures.pattern_source import CAPTIONS, predicted, read_back

    given = click.get_current_context().params
    linked = given["link"] is not None
    if codes and linked:
        raise InputError("give --codes for a prediction or --link for a readback, not both.")
    if given["frequency"] is not None and not linked:
        raise InputError("--frequency is that of a readback. Add --link, such as --link sim.")
    check_suffix(out, *SUFFIXES)
    check_outputs([out], rig.sources)
    rig = rig.at(checked_frequency(carrier))
    check_size(rig.observed if linked else rig.aperture, out, view)
    pattern = predicted(rig, az, el, from_codes=codes)  # Bad input stops here, before any link.
    if linked:
        with connect() as array:
            pattern = read_back(array, az, el, carrier)
    write_pattern(pattern, out, view, size)
    if as_json:
        print_json({"out": str(out), "source": pattern.source, "peak_t": pattern.peak.tolist()})
    else:
        print_lines([("Pattern", CAPTIONS[pattern.source]), ("Wrote", str(out))])
