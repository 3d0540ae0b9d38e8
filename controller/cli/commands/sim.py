import gc
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.options import schedules
from controller.cli.printing import note, progress
from controller.errors import InputError, LinkError

if TYPE_CHECKING:
    from controller import Referee, Rig, Schedule
    from controller.cli.outcome import Outcome
    from controller.run.record import RunRecord
    from hwsim.service import Service

_SILENCE_S = 30.0
_ANY_PORT = "tcp://127.0.0.1:0"


@command_named("sim")
@options.rig
@click.option(
    "--listen",
    metavar="WHERE",
    help="tcp://HOST:PORT (port 0 picks one), ipc://PATH, pty, a serial port, or "
    "iio://HOST:PORT for a board of ADAR1000s "
    "[tcp://127.0.0.1:5555, or a board's own link].",
)
@click.option(
    "--board", type=click.IntRange(0), metavar="K", help="Serve only this board, counted from 0."
)
@click.option(
    "--baud",
    "rate",
    type=click.IntRange(50),
    help="A serial port's rate [115200]. Any other link is slowed to it.",
)
@click.option("--turntable", metavar="HOST:PORT", help="Stand on a table that speaks rotctld.")
@click.option("--control", metavar="WHERE", help="Take beamsteer inject's faults on this tcp://.")
@click.option("--log", type=options.FILE, help="Write a CSV of where each beam went.")
@click.option("--curve-keys", "keys", type=options.FILE, help="This server's .key_secret file.")
@options.allow
@click.option(
    "--insecure", "open_to_all", is_flag=True, help="Listen beyond loopback with no keys."
)
@options.nulls
@schedules.expected
@options.exact_codes
@click.option(
    "--timeout",
    type=options.Number("seconds", 0, 1e9, low_open=True),
    help="With --expect, end after this much silence [30 more than the longest gap].",
)
@options.results_csv
@options.junit
@options.record
@options.skip_unreachable
@options.require_verified
@options.watch
@options.as_json
def command(
    rig: "Rig",
    listen: str | None,
    board: int | None,
    rate: int | None,
    turntable: str | None,
    control: str | None,
    log: Path | None,
    keys: Path | None,
    allow: tuple[Path, ...],
    open_to_all: bool,
    expect: "Schedule | None",
    watch: str | None,
    **judging: Any,
) -> int:
    """Serve a simulated bank, or each board of a rig, until Ctrl-C.

    With --expect, judge the controller that steers it, and end with the exit status of run.

    \b
    Examples:
      beamsteer sim --rig bench-8 --listen tcp://127.0.0.1:5555
      beamsteer sim --rig bench-8 --expect bench-sweep --junit verdict.xml
    """
    from controller.cli.listening import listening, security_of
    from controller.cli.watching import Watching
    from controller.files.output import check_outputs, check_suffix
    from controller.report.beam_log import BeamLog
    from hwsim.service import Service

    check_suffix(log, ".csv")
    check_suffix(judging["out"], ".csv")
    outputs = [log, *(judging[name] for name in ("out", "record", "junit"))]
    check_outputs(outputs, [*rig.sources, keys, *allow, *(expect.sources if expect else ())])
    referee = _referee(rig, expect, board, judging)
    with ExitStack() as stack:
        service = stack.enter_context(closing(Service(security_of(keys, allow, open_to_all))))
        with listening():
            lines = _start(service, rig, _addresses(rig, listen, board), rate, control, turntable)
            umpire = service.watched_by(referee) if referee else None
        watching, link = Watching(stack, watch), lines[0].split()[-1]
        keepers = watching.simulated(rig, link, _model_of(rig), service)
        lines += watching.lines
        if log:
            beams = stack.enter_context(closing(BeamLog(rig, log, events=control is not None)))
            service.on_beams(
                lambda bank, own, flags: beams.add(
                    own.commits,
                    own.delays_deg,
                    own.amplitudes,
                    bank.tuned_hz,
                    bank.spec.place,
                    flags,
                )
            )
            service.on_event(
                lambda bank, time_s, words: beams.event(time_s, words, bank.spec.place)
            )
        if referee is None or umpire is None or expect is None:
            _serve(service, lines, None, err=False)
            return 0
        outcome, kept = _outputs(stack, rig, expect, link, judging)
        outcome.keepers += keepers
        timeout_s = judging["timeout"] or _SILENCE_S + referee.longest_gap_s
        over = partial(umpire.ending, timeout_s, from_start=judging["timeout"] is not None)
        _serve(service, lines, over, err=judging["as_json"])
        note(f"Ended, since {'it was stopped' if ending.causes else over()}.")
        _judge(referee, outcome, kept, len(expect))
    return outcome.exit_status(**outcome.allowances)


def _referee(
    rig: "Rig", expect: "Schedule | None", board: int | None, judging: dict[str, Any]
) -> "Referee | None":
    from controller import Referee
    from controller.run.record import check_recordable

    if expect is None:
        names = {"as_json": "json", "remarks": "note"}
        for name in (names.get(name, name) for name, value in judging.items() if value):
            raise InputError(f"--{name.replace('_', '-')} needs --expect SCHEDULE.")
        return None
    if board is not None and len(rig.boards) > 1:
        raise InputError("--expect judges the whole face's beam. Leave out --board.")
    check_recordable(judging["record"], judging["overwrite"], judging["remarks"])
    note(*rig.notes())
    return Referee(rig, expect, exact_codes=judging["exact_codes"])


def _start(
    service: "Service",
    rig: "Rig",
    addresses: dict[int | None, str],
    rate: int | None,
    control: str | None,
    turntable: str | None,
) -> list[str]:
    """Gives the lines that say where each part listens."""
    from controller.cli.listening import listening
    from controller.rig.chips import chips_of
    from hwsim.spec import BankSpec
    from hwsim.turntable import Turntable

    spec = rig.bank_spec
    assert isinstance(spec, BankSpec)
    lines, others = [], []
    if control is not None:
        spec = replace(spec, injectable=True)
        others.append(f"control on {service.add_control(control)}")
    if turntable is not None:
        spec = replace(spec, stand=(table := Turntable(spec.sim.turntable)))
        others.append(f"turntable on {service.add_turntable(table, turntable)}")
    for place, where in addresses.items():
        part = None if place is None else rig.boards[place]
        own = spec.board(part.place, part.members, part.shape) if part else spec
        with listening(f"board {place}: " if part else ""):
            if not where.startswith("iio://"):
                link = service.add_bank(own, where, (part or rig.settings).link.baud, rate)
            elif rate:
                raise InputError(f"{where} has no rate. Remove --baud.")
            else:
                link = service.add_chips(own, where, chips_of(rig, part).chips)
        lines.append(f"listening on {link}")
    return [*lines, *others]


def _serve(
    service: "Service", lines: list[str], until: Callable[[], object] | None, *, err: bool
) -> None:
    gc.freeze()  # A full collection over every imported module would make queued beams late.
    try:
        with ending.gently(service.stop):
            click.echo("\n".join(lines), err=err)
            service.serve(until)
    except OSError as error:
        if error.filename is not None:
            raise
        raise LinkError(f"stopped {', '.join(lines)}: {error}.") from None


def _outputs(
    stack: ExitStack, rig: "Rig", expect: "Schedule", link: str, judging: dict[str, Any]
) -> "tuple[Outcome, RunRecord | None]":
    from controller.cli.outcome import Outcome
    from controller.run.record import measurement_record

    model = _model_of(rig)
    how = judging["overwrite"], judging["remarks"], model
    kept = stack.enter_context(measurement_record(judging["record"], rig, expect, *how))
    heading = f"{rig.name} ({rig.describe()}), steered by the controller on {link}"
    outcome = Outcome(heading, judging["out"], judging["as_json"], judging["junit"])
    outcome.summary.shifter_model = model
    outcome.allowances = {name: judging[name] for name in ("skip_unreachable", "require_verified")}
    return stack.enter_context(outcome), kept


def _model_of(rig: "Rig") -> str:
    from hwsim.spec import BankSpec

    assert isinstance(rig.bank_spec, BankSpec)
    return rig.bank_spec.sim.shifter.model


def _judge(referee: "Referee", outcome: "Outcome", kept: "RunRecord | None", dwells: int) -> None:
    from controller.verify.result import Judged

    with progress(dwells, "dwells") as advance:
        for results in referee.judged():
            outcome.keep(Judged(results), kept, {})
            advance(len(results))
    outcome.summary.findings = referee.findings()
    if kept is not None:
        kept.annotate(outcome.summary.findings)


def _addresses(rig: "Rig", listen: str | None, board: int | None) -> dict[int | None, str]:
    """Where to serve each board; or the one bank, as None."""
    if board is not None and board >= len(rig.boards):
        have = f"they run from 0 to {len(rig.boards) - 1}" if rig.boards else "it has no [[boards]]"
        raise InputError(f"{rig.path}: there is no board {board}; {have}.")
    if not rig.boards:
        return {None: listen or "tcp://127.0.0.1:5555"}
    if board is None and listen and listen != "pty" and not listen.endswith(":0"):
        raise InputError(
            f"--listen {listen} is one address, and the rig has {len(rig.boards)} boards. Give "
            "--board too, or pty, or port 0; or leave it out to use each board's link."
        )
    addresses: dict[int | None, str] = {}
    for place in range(len(rig.boards)) if board is None else [board]:
        own = str(rig.boards[place].link.url)
        addresses[place] = listen or (
            own if own.startswith(("tcp:", "ipc:", "iio:")) else _ANY_PORT
        )
    return addresses
