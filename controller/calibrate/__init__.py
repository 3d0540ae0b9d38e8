"""Measuring a bank, to steer it better."""

from controller.calibrate.procedure import CalibrationReport, calibrate

__all__ = ["CalibrationReport", "calibrate"]
