from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import Bars, notes, print_json, print_lines
from controller.errors import OtherSense

if TYPE_CHECKING:
    from controller import Rig


@command_named("diagnose")
@options.rig_and_link
@click.option(
    "--out", type=options.FILE, help="Write a twin: a .toml rig that simulates this bank."
)
@click.option(
    "--duration", type=options.SECONDS, help="Spread the readbacks over this long, to show a drift."
)
@options.as_json
def command(
    rig: "Rig", connect: options.Connect, out: Path | None, duration: float | None, as_json: bool
) -> None:
    """Name a bank's faults, with their sizes, from a few hundred readbacks.

    \b
    Example:
      beamsteer diagnose --rig bench-8 --out twin.toml
    """
    from controller.report.diagnosis import diagnosis_lines
    from controller.rig.loader import variant_of
    from controller.tools.diagnosis.procedure import check_diagnosable, diagnose_against

    check_diagnosable(rig, out, duration)
    with ExitStack() as stack:
        try:
            array = stack.enter_context(connect())
        except OtherSense:
            sense = {"shifter.sense": "advance" if rig.encoder.sense == "delay" else "delay"}
            array = stack.enter_context(
                connect(rig=variant_of(rig, sense, ["shifter.calibration"]))
            )
        bars = Bars(stack.enter_context(ExitStack()))
        found = diagnose_against(rig, array, out, duration, bars.show).as_dict()
    lines = [("Rig", f"{rig.name} ({rig.describe()}) on {array.link}"), *diagnosis_lines(found)]
    print_lines([*lines, *[("Wrote", str(out))] * bool(out)], err=as_json)
    if as_json:
        print_json(found | {"notes": [*notes, *found["notes"]]})
