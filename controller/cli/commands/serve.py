import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import note
from controller.cli.ending import ending
from controller.errors import LinkError

if TYPE_CHECKING:
    from controller import Rig
    from controller.verify.result import Result

_EXPOSED = "Warning: anyone who can reach {} can steer the beam. The protocol has no password."
_POSITION = (
    "Note: `p` gives where the beam went if the bank reads phases back; if not, the commanded "
    "direction, unverified. Until a beam is set, it gives the array's normal."
)


@click.command("serve")
@options.faces_and_links
@options.nulls
@click.option(
    "--rotctld",
    required=True,
    metavar="HOST:PORT",
    help="Where to listen; Hamlib's usual port is 4533. No host means 127.0.0.1; port 0 picks one.",
)
@click.option(
    "--tracker",
    is_flag=True,
    help="Answer an unreachable direction with no error, so that Gpredict stays engaged. "
    "It still gets its row, and the beam stays.",
)
@options.results_csv
@options.record
@options.as_json
def command(
    rig: "Rig",
    connect: options.Connect,
    rotctld: str,
    tracker: bool,
    out: Path | None,
    record: Path | None,
    overwrite: bool,
    remarks: dict[str, str],
    as_json: bool,
) -> int:
    """Be an antenna rotator to Hamlib clients, such as Gpredict, until Ctrl-C."""
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix
    from controller.run.record import RunRecord, check_recordable
    from controller.serve.rotator import Rotator
    from controller.serve.rotator_server import RotatorServer, parse_address
    from controller.verify.result import Judged, Results
    from firmware_proto.addresses import is_loopback

    host, port = parse_address(rotctld)
    check_suffix(out, ".csv")
    check_outputs([out, record], rig.sources)
    check_recordable(record, overwrite, remarks)
    note(*rig.notes())
    with ExitStack() as stack:
        server = stack.enter_context(RotatorServer(host, port))
        array = stack.enter_context(connect())
        model, kept = array.shifter_model, None
        if record:
            kept = RunRecord.create(
                record, rig, overwrite=overwrite, shifter_model=model, remarks=remarks
            )
            stack.callback(kept.close)
        heading = f"{rig.name} ({rig.describe()}) on {array.link}"
        outcome = stack.enter_context(Outcome(heading, out, as_json))
        outcome.summary.shifter_model = model
        started_s = time.perf_counter()
        lost: list[LinkError] = []

        def steer(az_deg: float, el_deg: float, label: str | None) -> "Result":
            time_s = round(time.perf_counter() - started_s, 6)
            result = array.steer(az_deg, el_deg, time_s=time_s, label=label)
            outcome.keep(Judged(Results.of_rows([result])), kept, array.link_counts)
            return result

        def holds_beam() -> bool:
            try:
                array.confirm()
            except LinkError as error:
                if not lost:
                    note(f"Warning: the beam's position is unknown: {error}")
                lost[:] = [error]
            else:
                lost.clear()
            return not lost

        def stop() -> None:
            server.stop()
            array.stop()

        stack.enter_context(ending.gently(stop))
        click.echo(f"listening on {server.address}", err=as_json)
        if not is_loopback(host):
            click.echo(_EXPOSED.format(server.address), err=True)
        click.echo(_POSITION, err=True)
        try:
            server.serve(Rotator(rig, steer, holds_beam, tracker=tracker).reply)
        finally:
            outcome.summary.link_counts = array.link_counts
        if lost and not holds_beam():
            raise lost[0]
    # A tracker follows its target out of view as a matter of course.
    return outcome.exit_status(skip_unreachable=True)
