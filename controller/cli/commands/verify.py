from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from controller.cli import options
from controller.cli.console import note
from controller.cli.options import reading

if TYPE_CHECKING:
    from controller import Rig


@click.command("verify")
@click.argument("file", type=options.FILE)
@options.rig
@click.option(
    "--phases",
    type=click.Choice(["s21", "delay"]),
    help="What columns named phase hold. S21's phase falls as the delay grows.",
)
@options.group(reading.OPTIONS, lambda arguments: None)
@options.results_csv
@options.skip_unreachable
@options.as_json
def command(
    file: Path,
    rig: "Rig",
    phases: Literal["s21", "delay"] | None,
    out: Path | None,
    skip_unreachable: bool,
    as_json: bool,
    **how: Any,
) -> int:
    """Judge element phases that were measured by other means.

    FILE is a CSV with az_deg, el_deg, and s21_deg_0, s21_deg_1, ... (or delay_deg_0, ...).
    """
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix
    from controller.files.source import Options, Source
    from controller.run.run import Keepers
    from controller.verify.phase_file import PhaseFile

    check_suffix(out, ".csv")
    check_outputs([out], [*rig.sources, file])
    measured = PhaseFile(Source(file, Options(**how)), rig, phases)
    note(*measured.notes, *rig.notes())
    with Outcome(f"{rig.name} ({rig.describe()}), phases from {file}", out, as_json) as outcome:
        keepers = Keepers(outcome.keepers)
        for results in measured.results():
            keepers.add(results)
            keepers.check()
    return outcome.exit_status(skip_unreachable=skip_unreachable)
