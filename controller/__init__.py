"""Steer a phased array, and verify where its beam went. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.calibration.procedure import calibrate
    from controller.design.beams import BeamCluster, stacked_beams
    from controller.design.figures import design_figures
    from controller.errors import InputError, LinkError
    from controller.replay.bench import Readback
    from controller.replay.controller import Controller
    from controller.replay.pace import Pace
    from controller.replay.record import read_record
    from controller.report.page.writing import write_report
    from controller.rig.loader import load_rig
    from controller.rig.rig import Rig
    from controller.schedule.reading import read_schedule
    from controller.schedule.schedule import Schedule
    from controller.schedule.shaping import shape_schedule
    from controller.sweep.run import run_sweep
    from controller.verify.measured import verify_phases
    from controller.verify.result import Result

__all__ = [
    "BeamCluster",
    "Controller",
    "InputError",
    "LinkError",
    "Pace",
    "Readback",
    "Result",
    "Rig",
    "Schedule",
    "calibrate",
    "design_figures",
    "load_rig",
    "read_record",
    "read_schedule",
    "run_sweep",
    "shape_schedule",
    "stacked_beams",
    "verify_phases",
    "write_report",
]

# Imported on first use, so that `beamsteer --help` does not wait for numpy.
_HOMES = {
    "BeamCluster": "design.beams",
    "Controller": "replay.controller",
    "InputError": "errors",
    "LinkError": "errors",
    "Pace": "replay.pace",
    "Readback": "replay.bench",
    "Result": "verify.result",
    "Rig": "rig.rig",
    "Schedule": "schedule.schedule",
    "calibrate": "calibration.procedure",
    "design_figures": "design.figures",
    "load_rig": "rig.loader",
    "read_record": "replay.record",
    "read_schedule": "schedule.reading",
    "run_sweep": "sweep.run",
    "shape_schedule": "schedule.shaping",
    "stacked_beams": "design.beams",
    "verify_phases": "verify.measured",
    "write_report": "report.page.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    return getattr(import_module(f"controller.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
