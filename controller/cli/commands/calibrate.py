import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.options import reading
from controller.cli.printing import Bars, note, print_json, print_lines, working
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig
    from controller.tools.calibration.outcome import CalibrationReport

_OF_A_BENCH = ("link", "method", "average", "probe", "instrument", "query", "unit", "positioner")


@command_named("calibrate", own="--from", context_settings={"allow_extra_args": True})
@options.rig_and_link
@click.option("--out", type=options.FILE, required=True, help="The .json file to write.")
@click.option(
    "--method",
    type=click.Choice(["readback", "power"]),
    help="From aperture phases, or from one far-field probe [readback].",
)
@click.option(
    "--from",
    "sources",
    type=options.FILE,
    multiple=True,
    help="Measure nothing, and take each element's S21 from a table, Touchstone files, or a "
    "Phaser's lists.",
)
@options.group(reading.OPTIONS[:2], lambda arguments: None)
@click.option(
    "--frequencies",
    multiple=True,
    metavar="HZ,HZ,…",
    help="Calibrate at each of these [the design frequency].",
)
@click.option("--add", is_flag=True, help="Keep what --out has for other conditions.")
@click.option("--average", type=click.IntRange(1, 1000), help="Take each reading N times.")
@click.option(
    "--probe", type=(float, float), metavar="AZ EL", help="Where the probe stands [broadside]."
)
@options.instrument
@options.as_json
def command(
    rig: "Rig",
    connect: options.Connect,
    out: Path,
    method: Literal["readback", "power"] | None,
    sources: tuple[Path, ...],
    frequencies: tuple[str, ...],
    add: bool,
    average: int | None,
    probe: tuple[float, float] | None,
    as_json: bool,
    **how: Any,
) -> int:
    """Measure the bank's errors, and write a file for --calibration.

    --temperature says how warm the shifters are meanwhile, and is kept in the file.

    \b
    Examples:
      beamsteer calibrate --rig bench-8 --out calibration.json
      beamsteer run bench-sweep --rig bench-8 --calibration calibration.json
    """
    from controller import calibrate, calibrate_from
    from controller.files.claims import check_unclaimed
    from controller.report.calibration import calibration_lines

    context = click.get_current_context()
    if context.args and not frequencies:
        context.fail(f"Got unexpected extra argument ({context.args[0]})")
    shared: dict[str, Any] = {"frequencies_hz": _hertz(*frequencies, *context.args), "add": add}
    given = [name for name in _OF_A_BENCH if context.params.get(name) is not None]
    check_unclaimed(out)
    report: CalibrationReport
    if sources:
        if given:
            raise InputError(f"--from measures nothing, so --{given[0]} has no use. Remove it.")
        with working("reading the sweeps"):
            report = calibrate_from(sources, rig, out, **shared, **how, on_note=note)
    else:
        if any(how.values()):
            raise InputError("--columns and --select are for the file of --from.")
        if method != "power" and "instrument" in given:
            raise InputError("a probe or an instrument is only for --method power.")
        with connect() as array, ExitStack() as bars:
            shared |= {"method": method or "readback", "average": average or 1, "probe_deg": probe}
            report = calibrate(array, out, **shared, on_progress=Bars(bars).show)
    print_lines([*calibration_lines(report.as_dict()), ("Wrote", str(out))], err=as_json)
    if as_json:
        print_json(report.as_dict())
    return 0


def _hertz(*texts: str) -> list[float] | None:
    try:
        return [float(each) for text in texts for each in re.split("[,; ]+", text.strip())] or None
    except ValueError:
        raise InputError("--frequencies takes hertz, as in 9e9,9.5e9,10e9.") from None
