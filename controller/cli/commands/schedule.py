from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.help import Group
from controller.cli.options import Number, schedules
from controller.cli.printing import print_json, working

if TYPE_CHECKING:
    from controller import Rig, Schedule

Span = tuple[float, float]

_AZ, _EL = Number("degrees", -720, 720), Number("degrees", -90, 90)
_ANGLE = Number("degrees", 1e-6, 360)
_STEP = Number("seconds", 1e-6, 86400)


def _default(flag: str, kind: Any, default: float, text: str) -> options.Decorator:
    return click.option(flag, type=kind, default=default, show_default=True, help=text)


def _pair(flag: str, kind: tuple[Any, Any], metavar: str, text: str) -> options.Decorator:
    return click.option(flag, type=kind, required=True, metavar=metavar, help=text)


def _check_out(arguments: dict[str, Any]) -> None:
    from controller.files.output import check_outputs, check_suffix

    check_suffix(arguments["out"], ".csv")
    check_outputs([arguments["out"]], arguments["rig"].sources if "rig" in arguments else [])


_out = click.option("--out", type=options.FILE, required=True, help="The .csv file to write.")
_output = options.group((_out, options.as_json), _check_out)
_az = _pair("--az", (_AZ, _AZ), "FROM TO", "Azimuths in degrees, clockwise: 350 10 crosses north.")
_el = _pair("--el", (_EL, _EL), "FROM TO", "Elevations in degrees.")
_dwell = _default("--dwell", _STEP, 0.001, "The time from one beam to the next.")
_step = _default("--step", _STEP, 1.0, "The time from one dwell to the next.")


def _write(schedule: "Schedule", out: Path, as_json: bool) -> None:
    from controller.schedule.writing import write_schedule

    with working(f"writing {out}"):
        columns = write_schedule(schedule, out)
    click.echo(f"Wrote {len(schedule):,} dwell{'s' * (len(schedule) != 1)} to {out}", err=as_json)
    if as_json:
        facts = {"dwells": len(schedule), "file": str(out), "columns": columns}
        print_json({**facts, "notes": list(schedule.notes)})


@click.group("schedule", cls=Group)
def command() -> None:
    """Generate a scan or a satellite pass, or convert a schedule.

    \b
    Example:
      beamsteer schedule raster --az 320 40 --el 10 70 --step 5 --out scan.csv
    """


@command.command()
@_az
@_el
@click.option("--step", type=_ANGLE, required=True, help="The angle between beams.")
@click.option("--el-step", type=_ANGLE, help="The angle between rows, if it differs.")
@click.option("--serpentine", is_flag=True, help="Run every second row backward.")
@_dwell
@_output
def raster(
    az: Span,
    el: Span,
    step: float,
    el_step: float | None,
    serpentine: bool,
    dwell: float,
    **to: Any,
) -> None:
    """Sweep rows of constant elevation.

    \b
    Example:
      beamsteer schedule raster --az 320 40 --el 10 70 --step 5 --out scan.csv
    """
    from controller.schedule import generators

    _write(generators.raster(az, el, (step, el_step or step), dwell, serpentine), **to)


@command.command()
@options.rig
@_az
@_el
@_default("--overlap-db", Number("dB", 0.05, 10), 3.0, "The most loss between beams.")
@click.option("--dwell", type=_STEP, help="The time between beams [the rig's dwell_s].")
@_output
def search(
    rig: "Rig", az: Span, el: Span, overlap_db: float, dwell: float | None, **to: Any
) -> None:
    """Tile a sector with overlapping beams.

    \b
    Example:
      beamsteer schedule search --rig playground --az 320 40 --el 20 70 --out search.csv
    """
    from controller.schedule.search import search

    dwell_s = dwell or rig.settings.steering.dwell_s
    with working("placing beams"):
        schedule = search(rig.aperture, rig.mount, az, el, overlap_db, dwell_s)
    _write(schedule, **to)


@command.command()
@click.option("--az", type=_AZ, required=True, help="The azimuth of the cone's axis.")
@click.option("--el", type=_EL, required=True, help="The elevation of the cone's axis.")
@click.option(
    "--radius",
    type=Number("degrees", 0, 90),
    required=True,
    help="The angle from the axis to the beam.",
)
@_default("--points", click.IntRange(2, 10**9), 36, "Beams in a turn.")
@_default("--turns", click.IntRange(1, 10**9), 1, "Turns to make.")
@_dwell
@_output
def conical(
    az: float, el: float, radius: float, points: int, turns: int, dwell: float, **to: Any
) -> None:
    """Circle a direction.

    \b
    Example:
      beamsteer schedule conical --az 0 --el 45 --radius 2 --out cone.csv
    """
    from controller.schedule import generators

    _write(generators.conical(az, el, radius, points, turns, dwell), **to)


@command.command()
@click.option(
    "--point",
    "points",
    type=(float, _AZ, _EL),
    multiple=True,
    required=True,
    metavar="T AZ EL",
    help="A waypoint, in seconds and degrees. Give two or more.",
)
@_step
@_output
def track(points: tuple[tuple[float, float, float], ...], step: float, **to: Any) -> None:
    """Follow great-circle arcs through waypoints.

    \b
    Example:
      beamsteer schedule track --point 0 350 20 --point 60 30 60 --out track.csv
    """
    from controller.schedule import generators

    _write(generators.track(points, step), **to)


@command.command("pass", own="--start --select")
@click.argument("tle", type=options.FILE)
@click.option("--select", metavar="NAME", help="The satellite's name or catalogue number.")
@_pair("--site", (_EL, Number("degrees", -180, 360)), "LAT LON", "Degrees north and east.")
@_default("--height", Number("metres", -500, 1e5), 0.0, "The site's height above WGS 84.")
@click.option("--start", metavar="DATE", help="Search from this time [the latest epoch].")
@_default("--hours", Number("hours", 0.001, 744), 24.0, "Search this long.")
@_default("--passes", click.IntRange(1), 1, "The most passes to write.")
@_default("--min-el", _EL, 0.0, "A pass starts and ends at this elevation.")
@_step
@_output
def satellite_pass(
    tle: Path,
    select: str | None,
    site: Span,
    height: float,
    min_el: float,
    step: float,
    out: Path,
    as_json: bool,
    **when: Any,
) -> None:
    """Follow a satellite, from the two-line elements or the OMM in the file TLE.

    \b
    Example:
      beamsteer schedule pass stations.tle --select ISS --site 52.2 0.1 --out pass.csv
    """
    from controller.schedule.orbits import satellite_passes

    with working("looking for passes"):
        schedule = satellite_passes(
            tle, select, (*site, height), min_el_deg=min_el, step_s=step, **when
        )
    click.echo("\n".join(schedule.notes), err=True)
    _write(schedule, out, as_json)


@command.command()
@_output
@schedules.schedule
def convert(schedule: "Schedule", **to: Any) -> None:
    """Write SCHEDULE in the plain form.

    \b
    Example:
      beamsteer schedule convert horizons.txt --resample 10 --out plain.csv
    """
    _write(schedule, **to)
