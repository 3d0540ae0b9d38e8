"""Diagnosing and calibrating the face that is shown."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from controller.errors import InputError, LinkError
from controller.report.calibration import calibration_lines
from controller.report.diagnosis import diagnosis_lines
from controller.rig.calibration.point import Method
from controller.run.controller import Controller
from controller.serve.console.hand import Hand
from controller.serve.console.operator import Errand
from controller.serve.console.setup import Setup
from controller.serve.console.shelf import Shelf


class Mending:
    def __init__(self, setup: Setup, hand: Hand, shelf: Shelf) -> None:
        self._setup, self._hand, self._shelf = setup, hand, shelf
        self._found: dict[int, dict[str, Any]] = {}  # by face: the last report, and if it is dated
        self._up_to_date: set[Path] = set()  # calibrations of the bank as it now is

    def diagnose(self, face: int, errand: Errand) -> None:
        from controller.tools.diagnosis.procedure import diagnose

        with self._putting_back(face, errand), self._alone(face) as array:
            found = diagnose(array, on_progress=partial(_advance, errand))
            self._report(face, "Diagnosis", diagnosis_lines(found.as_dict()))

    def calibrate(self, face: int, method: Method, errand: Errand) -> None:
        """The new calibration is turned on."""
        from controller.tools.calibration.procedure import calibrate

        path = self._shelf.new("calibration").with_suffix(".json")
        with self._putting_back(face, errand):
            with self._alone(face) as array:
                found = calibrate(array, path, method=method, on_progress=partial(_advance, errand))
            self._shelf.offer(path, precious=not self._setup.own)
            self._up_to_date.add(path)
            self._setup.calibrate_by(array.rig, path, on=True)
            self._report(face, "Calibration", calibration_lines(found.as_dict()))

    def outdate(self) -> None:
        """The bank has been changed."""
        self._up_to_date.clear()
        for found in self._found.values():
            found["dated"] = True

    def state(self, face: int) -> dict[str, Any]:
        path, on = self._setup.calibration(self._setup.array.faces[face].rig)
        made = path is not None and path.parent == self._shelf.folder
        return {
            "found": self._found.get(face),
            "calibration": path and {"name": path.name, "on": on, "made": made},
            "dated": on and made and path not in self._up_to_date,
        }

    def _report(self, face: int, title: str, lines: list[tuple[str, str]]) -> None:
        self._found[face] = {"title": title, "lines": lines, "dated": False}

    @contextmanager
    def _alone(self, face: int) -> Iterator[Controller]:
        with self._setup.unfenced():
            yield self._setup.array.only(self._setup.array.faces[face])

    @contextmanager
    def _putting_back(self, face: int, errand: Errand) -> Iterator[None]:
        """However the work ends, no trial beam is left: the beam from before returns, or else the
        safe one."""
        held, own = self._hand.held(), self._setup.array.faces[face]
        before = own.latest.glimpse()
        try:
            yield
        except LinkError:
            errand.check()  # A measurement that is stopped says so as a link's failure.
            raise
        finally:
            if own.latest.glimpse() is not before and not own.link.down:
                errand.halted = False
                self._put_back(face, held if before and before.result else [])

    def _put_back(self, face: int, held: list[Any]) -> None:
        array = self._setup.array
        try:
            self._hand.again(held)
        except InputError:
            return  # A park has come between.
        if (seen := array.faces[face].latest.glimpse()) and not (seen.result or seen.safe):
            array.only(array.faces[face]).park()


def _advance(errand: Errand, done: int, planned: int) -> None:
    errand.check()
    if errand.task is not None:
        errand.task.done, errand.task.planned = done, planned
