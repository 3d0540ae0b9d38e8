from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_lines, working
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("pattern", context_settings=options.NEGATIVE_ARGUMENTS)
@click.argument("az", type=float, required=False)
@click.argument("el", type=float, required=False)
@click.option("--out", required=True, type=options.FILE, help="A .png, .svg, .csv or .npz file.")
@click.option(
    "--view",
    type=click.Choice(["all", "map", "cuts", "aperture", "t-plane"]),
    default="all",
    help="What to show [all].",
)
@click.option(
    "--size", type=click.IntRange(16, 2048), default=512, help="Points across the map [512]."
)
@click.option("--codes", is_flag=True, help="Predict from the rig's codes, not ideal phases.")
@click.option(
    "--raw", metavar="CODES", help="Draw these codes, in element order, with no AZ or EL."
)
@options.other_codes
@options.rig_and_link
@options.carrier
@options.frequency
@options.nulls
@options.as_json
def command(
    az: float | None,
    el: float | None,
    out: Path,
    view: str,
    size: int,
    codes: bool,
    raw: str | None,
    attenuators: str | None,
    delays: str | None,
    rig: "Rig",
    connect: options.Connect,
    carrier: float | None,
    as_json: bool,
) -> None:
    """Draw the beam at azimuth AZ and elevation EL in degrees, or that of raw codes.

    It is predicted, unless --link is given: then the beam is set, and its phases are read back.

    \b
    Example:
      beamsteer pattern 20 40 --rig paper-parallel --out beam.png
    """
    from controller.antenna.angles import checked_frequency
    from controller.files.output import check_outputs, check_suffix
    from controller.report.pictures.pattern_files import SUFFIXES, check_size, write_pattern
    from controller.report.pictures.pattern_source import (
        CAPTIONS,
        of_raw_codes,
        predicted,
        read_back,
    )
    from controller.run.bench import checked_codes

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
    phases, levels, lines = map(options.codes_in, (raw, attenuators, delays))
    # Bad input stops here, before any link is opened.
    if phases is not None and az is None:
        pattern = of_raw_codes(rig, beam := checked_codes(rig, phases, levels, lines))
    elif az is not None and el is not None and not (raw or levels or lines):
        pattern, beam = predicted(rig, az, el, from_codes=codes), None
    else:
        raise InputError(
            "give either AZ and EL, or --raw CODES with any --attenuators or --delays."
        )
    if linked:
        with connect() as array:
            pattern = read_back(array, pattern, carrier, beam)
    with working(f"drawing {out}"):
        write_pattern(pattern, out, view, size)
    if as_json:
        print_json({"out": str(out), "source": pattern.source, "peak_t": pattern.peak.tolist()})
    else:
        peak = [("Peak", f"az {pattern.az_deg:.3f}°, el {pattern.el_deg:.3f}°")] * pattern.raw
        print_lines([("Pattern", CAPTIONS[pattern.source]), *peak, ("Wrote", str(out))])
