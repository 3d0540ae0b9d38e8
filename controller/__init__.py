"""Steer a phased array, and verify where its beam went. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.errors import InputError, LinkError
    from controller.link.driver import Capabilities, Driver, Reading
    from controller.report.page.writing import write_report
    from controller.rig.loader import load_rig
    from controller.rig.rig import Rig
    from controller.run.bench import Readback
    from controller.run.controller import Controller
    from controller.run.pace import Pace
    from controller.run.record import read_record
    from controller.schedule.reading import read_schedule
    from controller.schedule.schedule import Schedule
    from controller.schedule.shaping import shape_schedule
    from controller.tools.bench.measuring import measure_beams
    from controller.tools.calibration.imported.procedure import calibrate_from
    from controller.tools.calibration.procedure import calibrate
    from controller.tools.compare import compare_records
    from controller.tools.design.beams import BeamCluster, stacked_beams
    from controller.tools.design.budget import error_budget
    from controller.tools.design.figures import design_figures
    from controller.tools.diagnosis.procedure import diagnose
    from controller.tools.fitting.planning import ferrite_sweep, measure_ferrite
    from controller.tools.fitting.procedure import fit_ferrite
    from controller.tools.referee import Referee
    from controller.tools.sweep.run import run_sweep
    from controller.verify.farfield.cut_file import verify_cuts
    from controller.verify.phase_file import verify_phases
    from controller.verify.result import Result

__all__ = [
    "BeamCluster",
    "Capabilities",
    "Controller",
    "Driver",
    "InputError",
    "LinkError",
    "Pace",
    "Readback",
    "Reading",
    "Referee",
    "Result",
    "Rig",
    "Schedule",
    "calibrate",
    "calibrate_from",
    "compare_records",
    "design_figures",
    "diagnose",
    "error_budget",
    "ferrite_sweep",
    "fit_ferrite",
    "load_rig",
    "measure_beams",
    "measure_ferrite",
    "read_record",
    "read_schedule",
    "run_sweep",
    "shape_schedule",
    "stacked_beams",
    "verify_cuts",
    "verify_phases",
    "write_report",
]

# Imported on first use, so that `beamsteer --help` does not wait for numpy.
_HOMES = {
    "BeamCluster": "tools.design.beams",
    "Controller": "run.controller",
    "Capabilities": "link.driver",
    "Driver": "link.driver",
    "Reading": "link.driver",
    "InputError": "errors",
    "LinkError": "errors",
    "Pace": "run.pace",
    "Readback": "run.bench",
    "Result": "verify.result",
    "Rig": "rig.rig",
    "Schedule": "schedule.schedule",
    "calibrate": "tools.calibration.procedure",
    "calibrate_from": "tools.calibration.imported.procedure",
    "compare_records": "tools.compare",
    "diagnose": "tools.diagnosis.procedure",
    "ferrite_sweep": "tools.fitting.planning",
    "measure_ferrite": "tools.fitting.planning",
    "fit_ferrite": "tools.fitting.procedure",
    "Referee": "tools.referee",
    "measure_beams": "tools.bench.measuring",
    "verify_cuts": "verify.farfield.cut_file",
    "design_figures": "tools.design.figures",
    "error_budget": "tools.design.budget",
    "load_rig": "rig.loader",
    "read_record": "run.record",
    "read_schedule": "schedule.reading",
    "run_sweep": "tools.sweep.run",
    "shape_schedule": "schedule.shaping",
    "stacked_beams": "tools.design.beams",
    "verify_phases": "verify.phase_file",
    "write_report": "report.page.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    return getattr(import_module(f"controller.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
