from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import print_json

if TYPE_CHECKING:
    from controller import Rig


@click.command("design")
@options.rig
@click.option(
    "--scan", type=options.Number("deg", 0, 90), default=30.0, help="From the normal [30]."
)
@click.option(
    "--pointing",
    type=options.Number("deg", 1e-6, 90),
    default=0.1,
    help="The largest pointing error wanted [0.1].",
)
@click.option(
    "--band",
    type=options.Number("fraction", 0, 1),
    default=0.02,
    help="The whole bandwidth over the design frequency [0.02].",
)
@options.as_json
def command(rig: "Rig", scan: float, pointing: float, band: float, as_json: bool) -> None:
    """Predict an array's beam, lobes and tolerances, and compare its feeds."""
    from controller.tools.design.figures import design_figures
    from controller.tools.design.sheet import sheet_lines

    figures = design_figures(rig, scan_deg=scan, pointing_deg=pointing, band=band)
    if as_json:
        print_json(figures)
    else:
        click.echo("\n".join([f"{rig.name}: {rig.describe()}", *sheet_lines(figures)]))
