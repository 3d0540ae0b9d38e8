from pathlib import Path

import click

from controller.cli import options
from controller.cli.printing import print_json


@click.command("demo")
@click.option("--out", type=options.FILE, help="The series trial's report [beamsteer-demo.html].")
@options.as_json
def command(out: Path | None, as_json: bool) -> int:
    """Show the paper's section V: one error, in a series and in a parallel feed."""
    from tempfile import TemporaryDirectory

    from controller import diagnose
    from controller.report import section_five as demo
    from controller.report.page.demo import check_demo_output, write_demo_page

    if out is not None:
        check_demo_output(out)
    with TemporaryDirectory() as folder:
        record = Path(folder) / "series.db"
        series, parallel = trials = demo.run_trial("series", record), demo.run_trial("parallel")
        report = write_demo_page(record, out)
    with demo.faulty_array("series") as array:
        found = diagnose(array)
    named = [cause.kind for cause in found.faults] == ["offset"]
    agrees = series.agrees and parallel.agrees
    lines = [
        f"A simulated 50 × 50 array of latching ferrites, tilted 45°, at {demo.BITS} bits.",
        f"Every shifter adds {demo.OFFSET_DEG:g}° too much delay. Pointing error, in degrees:",
        "",
        "      target             series feed        parallel feed",
        "   az    el  scan   simulated   eq. 37   simulated   eq. 37",
    ]
    for one, other in zip(series.results, parallel.results, strict=True):
        errors = (one.error_deg, one.eq37_deg, other.error_deg, other.eq37_deg)
        cells = [f"{'none':>8}" if value is None else f"{value:8.4f}" for value in errors]
        target = f"{one.az_deg:5.0f} {one.el_deg:5.0f} {one.scan_deg:5.1f}"
        lines.append(f"{target}    {cells[0]} {cells[1]}    {cells[2]} {cells[3]}")
    lines.append("")
    for trial in trials:
        lines.append(
            f"{trial.feed.capitalize() + ':':9} mean Δψ {trial.mean_dpsi_deg:.3f}° "
            f"({trial.expected_dpsi_deg:.3f}° from the offset alone), "
            f"worst error {trial.worst_error_deg:.4f}°"
        )
    lines.append(
        f"The simulated errors {'agree' if agrees else 'DO NOT agree'} with eq. 37, to "
        f"{demo.AGREEMENT_SHARE:.0%} or {demo.AGREEMENT_DEG}°."
    )
    lines += [
        f"Report: {report}",
        "",
        f"From {found.readbacks} readbacks of the series array, beamsteer diagnose finds:",
        *(f"{cause.kind}: {cause.description}." for cause in found.faults),
    ]
    click.echo("\n".join(lines), err=as_json)
    if as_json:
        rows = {trial.feed: [result.as_dict() for result in trial.results] for trial in trials}
        print_json({"agrees": agrees, "report": str(report), **rows, "errors": found.errors})
    return 0 if agrees and named else 1
