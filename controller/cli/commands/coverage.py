from dataclasses import asdict
from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_lines


@command_named("coverage")
@click.option(
    "--faces", required=True, type=click.IntRange(1, 360), help="Faces, evenly spaced in azimuth."
)
@click.option(
    "--tilt",
    type=options.Number("deg", 0, 90),
    help="Each normal's angle from the zenith [the best].",
)
@click.option(
    "--max-scan",
    type=options.Number("deg", 0, 90, low_open=True),
    help="The scan limit [what the hemisphere needs].",
)
@click.option("--out", type=options.FILE, help="Draw the sky, as .png or .svg.")
@options.as_json
def command(
    faces: int, tilt: float | None, max_scan: float | None, out: Path | None, as_json: bool
) -> None:
    """Find the sky that several faces cover, and their best tilt.

    \b
    Example:
      beamsteer coverage --faces 4 --out sky.png
    """
    from controller.files.output import check_outputs, check_suffix
    from controller.tools.design.coverage import coverage_of, hemisphere_scan_deg

    check_suffix(out, ".png", ".svg")
    check_outputs([out], [])
    found = coverage_of(faces, tilt, max_scan)
    if out:
        from controller.report.pictures.style import save
        from controller.tools.design.coverage_plot import coverage_figure

        save(coverage_figure(found), out)
    if as_json:
        print_json(asdict(found))
        return
    if (lowest := found.lowest_covered_el_deg) is None:
        covered = f"not the zenith: tilt by at most {found.max_scan_deg:g}°, or scan further"
    else:
        covered = f"every direction above elevation {lowest:.2f}°"
    needed, best = found.hemisphere_scan_deg, found.best_tilt_deg
    beyond = ", which is behind the face" if needed > 90 + 1e-9 else ""
    lines = [
        ("Faces", f"{faces}, tilted {found.tilt_deg:.2f}°, scanning to {found.max_scan_deg:.2f}°"),
        ("Covered", covered),
        ("Hemisphere", f"needs a scan of {needed:.2f}° at this tilt{beyond}"),
        ("Best tilt", f"{best:.2f}°, which needs {hemisphere_scan_deg(faces, best):.2f}°"),
    ]
    print_lines([*lines, ("Wrote", str(out))] if out else lines)
