from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.printing import note
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig
    from controller.serve.desk import Desk
    from controller.serve.rotator_server import RotatorServer
    from controller.verify.result import Result
    from hwsim.answering import Answerer

_EXPOSED = "Warning: anyone who can reach {} can steer the beam. The protocol has no password."
_POSITION = (
    "Note: `p` gives where the beam went if the bank reads phases back; if not, the commanded "
    "direction, unverified. Until a beam is set, it gives the array's normal."
)


def _gather_security(arguments: dict[str, Any]) -> None:
    """With --allow, our keys are the port's; and the link's too, only if it has a server's key."""
    own = bool(arguments["allow"]) or (arguments["requests"] and not arguments["curve_server"])
    arguments["keys"] = arguments["curve_keys"] if own else None
    arguments["open_to_all"] = bool(arguments["insecure"])
    if own and not arguments["curve_server"]:
        arguments["curve_keys"] = None


@command_named("serve")
@options.group((options.allow,), _gather_security)
@options.faces_and_links
@options.nulls
@click.option(
    "--rotctld",
    metavar="HOST:PORT",
    help="Be a Hamlib rotator there; its usual port is 4533. No host means 127.0.0.1.",
)
@click.option(
    "--requests", metavar="WHERE", help="Answer JSON requests on tcp://HOST:PORT, or ipc://PATH."
)
@click.option(
    "--tracker",
    is_flag=True,
    help="Answer an unreachable direction with no error, so that Gpredict stays engaged. "
    "It still gets its row, and the beam stays.",
)
@options.results_csv
@options.record
@options.watch
@options.as_json
def command(
    rig: "Rig",
    connect: options.Connect,
    rotctld: str | None,
    requests: str | None,
    tracker: bool,
    keys: Path | None,
    allow: tuple[Path, ...],
    open_to_all: bool,
    out: Path | None,
    record: Path | None,
    overwrite: bool,
    remarks: dict[str, str],
    watch: str | None,
    as_json: bool,
) -> int:
    """Steer for other programs, until Ctrl-C: as a Hamlib rotator, or on JSON requests.

    Port 0 picks a free one.

    \b
    Example:
      beamsteer serve --rig four-faces --rotctld 127.0.0.1:4533 --tracker
    """
    from controller.cli.listening import listening, security_of
    from controller.cli.outcome import Outcome
    from controller.cli.watching import Watching
    from controller.files.output import check_outputs, check_suffix
    from controller.run.record import RunRecord, check_recordable
    from controller.serve.desk import Desk
    from controller.serve.rotator_server import RotatorServer, parse_address
    from controller.verify.result import Judged
    from hwsim.answering import Answerer

    if (rotctld is None) == (requests is None):
        raise InputError("give either --rotctld HOST:PORT, or --requests tcp://HOST:PORT.")
    if (tracker and requests) or (allow and rotctld):
        raise InputError("--tracker is for --rotctld, and --allow for --requests.")
    check_suffix(out, ".csv")
    check_outputs([out, record], [*rig.sources, keys, *allow])
    check_recordable(record, overwrite, remarks)
    note(*rig.notes())
    with ExitStack() as stack:
        server: RotatorServer | Answerer
        if rotctld is not None:
            server = stack.enter_context(RotatorServer(*parse_address(rotctld)))
        else:
            with listening():
                server = Answerer(str(requests), security_of(keys, allow, open_to_all))
            stack.callback(server.close)
        watching = Watching(stack, watch)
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
        outcome.keepers += watching.steered(array)
        desk = Desk(
            array,
            lambda results: outcome.keep(Judged(results), kept, array.link_counts),
            partial(click.echo, err=True),
        )

        def stop() -> None:
            server.stop()
            array.stop()

        stack.enter_context(ending.gently(stop))
        where = server.address if isinstance(server, RotatorServer) else server.link
        try:
            click.echo("\n".join([f"listening on {where}", *watching.lines]), err=as_json)
            if isinstance(server, RotatorServer):
                _be_a_rotator(server, desk, tracker)
            else:
                _answer_requests(server, desk)
        finally:
            outcome.summary.link_counts = array.link_counts
            desk.flush()
    # A tracker follows its target out of view as a matter of course.
    return outcome.exit_status(skip_unreachable=True)


def _be_a_rotator(server: "RotatorServer", desk: "Desk", tracker: bool) -> None:
    from controller.serve.rotator import Rotator
    from firmware_proto.addresses import host_and_port, is_loopback

    def steer(az_deg: float, el_deg: float, label: str | None) -> "Result":
        desk.keep(result := desk.steer(az_deg=az_deg, el_deg=el_deg, label=label))
        desk.flush()
        return result

    if not is_loopback(host_and_port(server.address)[0]):
        click.echo(_EXPOSED.format(server.address), err=True)
    click.echo(_POSITION, err=True)
    server.serve(Rotator(desk.rig, steer, desk.holds_beam, tracker=tracker).reply)
    if desk.lost is not None and not desk.holds_beam():
        raise desk.lost


def _answer_requests(server: "Answerer", desk: "Desk") -> None:
    from controller.serve.requests import Requests

    requests = Requests(desk.steer, desk.keep)

    def now_and_then() -> None:
        desk.flush()
        if requests.failure is not None:
            raise requests.failure

    try:
        server.serve(requests.answer, now_and_then)
        now_and_then()
    finally:
        if requests.refused:
            note(f"Requests that were refused: {requests.refused:,}.")
