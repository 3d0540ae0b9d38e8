from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import note, print_json, print_lines

if TYPE_CHECKING:
    from controller import Rig


@command_named("steer", context_settings=options.NEGATIVE_ARGUMENTS)
@click.argument("az", type=float)
@click.argument("el", type=float)
@options.faces_and_links
@options.carrier
@options.frequency
@options.nulls
@click.option("--heading", default=0.0, metavar="DEG", help="The platform's heading.")
@click.option("--pitch", default=0.0, metavar="DEG", help="The platform's pitch, nose up.")
@click.option("--roll", default=0.0, metavar="DEG", help="The platform's roll, right side down.")
@click.option("--receive", is_flag=True, help="Set the beam to receive, and not to transmit.")
@options.require_verified
@options.as_json
def command(
    az: float,
    el: float,
    rig: "Rig",
    connect: options.Connect,
    carrier: float | None,
    heading: float,
    pitch: float,
    roll: float,
    receive: bool,
    require_verified: bool,
    as_json: bool,
) -> int:
    """Set one beam, at azimuth AZ and elevation EL in degrees, and leave it set.

    \b
    Example:
      beamsteer steer 20 0 --rig bench-8
    """
    from controller.antenna.angles import checked_frequency, finite_columns
    from controller.report.summary import Summary
    from controller.report.wording import dwell_lines
    from controller.verify.result import Results

    finite_columns(az_deg=az, el_deg=el, heading_deg=heading, pitch_deg=pitch, roll_deg=roll)
    for face in rig.faces or [rig]:
        face.at(checked_frequency(carrier))
    note(*rig.notes())
    with connect(park=False) as array:
        result = array.steer(
            az,
            el,
            heading_deg=heading,
            pitch_deg=pitch,
            roll_deg=roll,
            frequency_hz=carrier,
            tx_rx="rx" if receive else None,
        )
    if as_json:
        print_json(result.as_dict())
    else:
        print_lines(dwell_lines(result, array.shifter_model))
    summary = Summary()
    summary.add(Results.of_rows([result]))
    return summary.exit_status(require_verified=require_verified)
