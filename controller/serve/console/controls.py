"""The page's controls: what each asks of the console, and what each shows."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import IO, Any, get_args

from controller.antenna.angles import checked_frequency, finite_columns
from controller.antenna.tapers import Taper
from controller.errors import InputError
from controller.rig.calibration.point import Method
from controller.rig.overrides import parse_value
from controller.serve.console.asking import Asked, choice, hertz, hertz_text, number, text
from controller.serve.console.console import Console
from controller.serve.console.operator import Task
from controller.serve.console.playback import PACES, READING
from controller.steering.encoder import Rounding
from firmware_proto.description import FEEDS

Outcome = Future[Any] | None  # None for what is done, or has begun

_RIGS_OWN = "the rig's list"


class Controls:
    def __init__(self, console: Console) -> None:
        self._console = console
        console.view.controls = partial(_state, console)

    def act(self, name: str, asked: Asked) -> Outcome:
        if name not in _ACTIONS:
            raise InputError(f"there is no action {name}.")
        return _ACTIONS[name](self._open(), asked)

    def upload(self, content: IO[bytes], asked: Asked) -> Outcome:
        console, reading = self._open(), {name: text(asked, name) or None for name in READING}
        name, folder = text(asked, "name"), console.shelf.new("upload")
        return _load(console, lambda: console.playback.take_in(content, name, folder, **reading))

    def download(self, name: str) -> Future[Path]:
        return self._open().files.submit(self._console.shelf.fetch, name)

    def _open(self) -> Console:
        if self._console.operator.closed:
            raise InputError("the console is stopping.")
        return self._console


def _steer(console: Console, asked: Asked) -> Outcome:
    az_deg, el_deg = number(asked, "az_deg"), number(asked, "el_deg")
    finite_columns(az_deg=az_deg, el_deg=el_deg)
    return console.move(
        lambda _: console.hand.steer(az_deg, el_deg), asked.get("parks"), unparks=True
    )


def _tune(console: Console, asked: Asked) -> Outcome:
    frequency_hz = checked_frequency(hertz(asked, "frequency_hz"))
    return console.move(lambda _: console.hand.tune(frequency_hz), asked.get("parks"))


def _shape(console: Console, asked: Asked) -> Outcome:
    setup, keys = console.setup, dict[str, Any]()
    if "taper" in asked or "sidelobe_db" in asked:
        if why := setup.fixed_taper:
            raise InputError(why)
        taper = choice(asked, "taper", _tapers(console))
        keys["array.taper"] = setup.own_taper() if taper == _RIGS_OWN else taper
    if "sidelobe_db" in asked:
        keys["array.sidelobe_db"] = parse_value(text(asked, "sidelobe_db"))
    if "rounding" in asked:
        keys["steering.rounding"] = text(asked, "rounding")
    if isinstance(nulls := asked.get("nulls"), list):
        keys["steering.nulls"] = [
            {key: number(null, key) for key in ("az_deg", "el_deg")}
            for null in nulls
            if isinstance(null, dict)
        ]
    return console.rerig(partial(setup.change, keys), asked.get("parks"))


def _add_null(console: Console, asked: Asked) -> Outcome:
    def add() -> None:
        nulls = console.setup.array.faces[console.view.face].rig.settings.steering.nulls
        az_deg, el_deg = console.hand.beside_the_beam(len(nulls))
        added = [*(null.model_dump() for null in nulls), {"az_deg": az_deg, "el_deg": el_deg}]
        console.setup.change({"steering.nulls": added})

    return console.rerig(add, asked.get("parks"))


def _show(console: Console, asked: Asked) -> None:
    names = [str(face.rig.face_name) for face in console.setup.array.faces]
    console.view.face = names.index(choice(asked, "face", names))


def _load_shipped(console: Console, asked: Asked) -> Outcome:
    playback = console.playback
    path = playback.shipped[choice(asked, "name", playback.shipped)]
    return _load(console, partial(playback.load, path))


def _load(console: Console, load: Callable[[], None]) -> Outcome:
    console.said.pop("play", None)
    return console.operator.ask(lambda _: load(), Task("load", "a file is being read"))


def _pace(console: Console, asked: Asked) -> None:
    console.playback.pace = choice(asked, "pace", PACES)


def _play(console: Console, asked: Asked) -> None:
    task, work = Task("play", "a schedule is playing"), partial(console.playback.play, singly=False)
    console.begin(task, work, asked.get("parks"), unparks=True)


def _step(console: Console, asked: Asked) -> Outcome:
    console.said.pop("play", None)
    return console.move(
        partial(console.playback.play, singly=True), asked.get("parks"), unparks=True
    )


def _rewind(console: Console, asked: Asked) -> Outcome:
    if (task := console.operator.task) and task.name == "play":
        console.pause()
    return console.operator.ask(lambda _: console.playback.stop())


def _record(console: Console, asked: Asked) -> Outcome:
    recorder = console.recorder
    if asked.get("on") is not True:
        return console.files.submit(recorder.stop)
    if not recorder.on and (console.playback.place or console.operator.task):
        raise InputError("a record starts at a schedule's first dwell. Stop the schedule first.")
    recorder.on = True
    return None


def _add_fault(console: Console, asked: Asked) -> Outcome:
    given, kind = asked.get("keys"), text(asked, "kind")
    fields = {key: text(given, key) for key in given} if isinstance(given, dict) else {}
    return console.spoil(lambda face: console.faults.add(face, kind, fields))


def _remove_fault(console: Console, asked: Asked) -> Outcome:
    which = parse_value(text(asked, "number"))
    return console.spoil(lambda face: console.faults.remove(face, which))


def _break_element(console: Console, asked: Asked) -> Outcome:
    kind, element = choice(asked, "kind", ("stuck", "dead")), parse_value(text(asked, "element"))
    return console.spoil(lambda face: console.faults.toggle(face, kind, element))


def _feed(console: Console, asked: Asked) -> Outcome:
    switch = partial(console.switch_feed, choice(asked, "feed", FEEDS))
    return console.rerig(switch, asked.get("parks"))


def _diagnose(console: Console, asked: Asked) -> None:
    work = partial(console.mending.diagnose, console.view.face)
    console.begin(Task("mend", "the bank is being diagnosed"), work, asked.get("parks"))


def _calibrate(console: Console, asked: Asked) -> None:
    console.recorder.check_idle()
    by_power = choice(asked, "method", ("readback", "power")) == "power"
    method: Method = "power" if by_power else "readback"
    work = partial(console.mending.calibrate, console.view.face, method)
    console.begin(Task("mend", "the bank is being calibrated"), work, asked.get("parks"))


def _use_calibration(console: Console, asked: Asked) -> Outcome:
    face, on = console.setup.array.faces[console.view.face].rig, asked.get("on") is True
    return console.rerig(partial(console.setup.calibrate_by, face, None, on), asked.get("parks"))


_ACTIONS: dict[str, Callable[[Console, Asked], Outcome]] = {
    "steer": _steer,
    "tune": _tune,
    "shape": _shape,
    "add-null": _add_null,
    "park": lambda console, asked: console.park(),
    "reconnect": lambda console, asked: console.reconnect(),
    "show": _show,
    "load": _load_shipped,
    "pace": _pace,
    "play": _play,
    "step": _step,
    "pause": lambda console, asked: console.pause(),
    "rewind": _rewind,
    "record": _record,
    "add-fault": _add_fault,
    "remove-fault": _remove_fault,
    "remove-faults": lambda console, asked: console.spoil(console.faults.remove_all),
    "break-element": _break_element,
    "feed": _feed,
    "diagnose": _diagnose,
    "calibrate": _calibrate,
    "use-calibration": _use_calibration,
}


def _tapers(console: Console) -> list[str]:
    return [*get_args(Taper), *[_RIGS_OWN] * isinstance(console.setup.own_taper(), list)]


def _state(console: Console) -> dict[str, Any]:
    setup, face, task = console.setup, console.view.face, console.operator.task
    rig = setup.array.faces[face].rig
    array, steering = rig.settings.array, rig.settings.steering
    return {
        "parks": console.parks,
        "parked": console.hand.parked,
        "park_owed": console.park_owed,
        "safe": rig.settings.safe.beam_deg,
        "task": task and vars(task),
        "said": dict(console.said),
        "frequency": hertz_text(console.hand.frequency_hz or array.frequency_hz),
        "tapers": _tapers(console),
        "taper": array.taper if isinstance(array.taper, str) else _RIGS_OWN,
        "fixed_taper": setup.fixed_taper,
        "sidelobe_db": array.sidelobe_db,
        "roundings": get_args(Rounding),
        "rounding": steering.rounding,
        "nulls": [[null.az_deg, null.el_deg] for null in steering.nulls],
        "feeds": list(FEEDS) if setup.own else None,
        "feed": rig.feed.kind,
        "own": setup.own,
        "faults": console.faults.state(face),
        "play": console.playback.state(),
        "record": console.recorder.state(),
        "mend": console.mending.state(face),
    }
