"""A whole fit: read the sweep, refuse what is no ferrite's, and only then write the model."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.angles import finite_columns
from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix
from controller.files.source import Options
from controller.rig.ferrite_file import FerriteModel, write_model
from controller.rig.rig import Rig
from controller.tools.calibration.findings import Progress
from controller.tools.fitting import caveats
from controller.tools.fitting.samples import Sweep, read_sweep
from controller.tools.fitting.solving import STAGES, Solution, solve

File = str | os.PathLike[str]
_LEAST_SPAN_DEG, _WORST_DEG, _OUTLIER_DEG = 45.0, 8.0, 6.0
_MOST_BACK_DEG, _LISTED = 10.0, 3


@dataclass(frozen=True)
class FitReport:
    """docs/shifters.md defines each field."""

    samples: int
    parts: int
    held_out: int
    rms_deg: float
    worst_deg: float
    static_rms_deg: float
    span_deg: float
    loop_deg: float
    span_spread: float
    temperature_range_c: list[float] | None
    drive_range: list[float] | None
    caveats: list[str]
    notes: list[str]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def fit_ferrite(
    files: File | Sequence[File],
    rig: Rig,
    out: File,
    *,
    plot: File | None = None,
    drive_range: Sequence[float] | None = None,
    columns: Sequence[str] | str | None = None,
    select: str | None = None,
    on_progress: Progress | None = None,
) -> FitReport:
    """Fit a model to a sweep in one file or several, and write it for `shifter.model`."""
    paths = list(map(Path, [files] if isinstance(files, str | os.PathLike) else files))
    model_path, picture = Path(out), None if plot is None else Path(plot)
    check_fittable(rig, model_path, picture, paths, drive_range)
    if not paths:
        raise InputError("give at least one file with a sweep.")
    sweep, where = (
        read_sweep(paths, rig, Options(columns, select), drive_range),
        ", ".join(map(str, paths)),
    )
    if (span_deg := float(np.ptp(sweep.joined("delays_deg")))) < _LEAST_SPAN_DEG:
        raise InputError(
            f"{where}: its phases span only {span_deg:.2g}°. Check that the part was driven; or, "
            "if they are radians, put _rad in the heading."
        )
    progress = on_progress or (lambda done, planned: None)
    found = solve(sweep, rig, caveats.shows_memory(sweep), lambda done: progress(done, STAGES))
    if picture is not None:
        from controller.tools.fitting.plot import draw_fit

        draw_fit(picture, sweep, found, ", ".join(path.name for path in paths))
    if why := _unfit(sweep, found, rig):
        raise InputError(
            f"{where}: {why} No model was written{f'; see {picture}' * bool(picture)}."
        )
    lasting = [*caveats.of_the_steering(sweep, found.model, rig), *_outliers(sweep, found)]
    model = FerriteModel.model_validate(dict(found.model) | {"caveats": lasting})
    write_model(model_path, model)
    errors_deg = found.errors_deg[found.held_out]
    return FitReport(
        len(found.held_out),
        len({run.part for run in sweep.runs}),
        len(errors_deg),
        _rms(errors_deg),
        round(float(np.abs(errors_deg).max()), 4),
        _rms(found.static_errors_deg[found.held_out]),
        round(abs(caveats.signed_span_deg(model, rig)), 2),
        round(
            360 * float(np.ptp(model.at(8, rig.parts.design_hz, None).major_loop, axis=0).max()), 2
        ),
        model.span_spread,
        model.temperature_range_c,
        model.drive_range,
        [*lasting, *caveats.of_the_sweep(sweep, model, rig)],
        sweep.notes,
    )


def check_fittable(
    rig: Rig, out: Path, plot: Path | None, inputs: list[Path], drive_range: Sequence[float] | None
) -> None:
    if (shifter := rig.alone().settings.shifter).delay_step_s:
        raise InputError(f"{rig.path}: its shifters are delay lines, and no ferrites.")
    if drive_range is not None and finite_columns(drive_range=drive_range)[0].shape != (2,):
        raise InputError("drive_range is the drive at code 0, and that at the top code.")
    check_suffix(out, ".json")
    check_suffix(plot, ".png", ".svg")
    in_use = rig.file("shifter.model") if shifter.model else None
    check_outputs([out, plot], [*inputs, *(each for each in rig.sources if each != in_use)])


def _unfit(sweep: Sweep, found: Solution, rig: Rig) -> str | None:
    if not (rms_deg := _rms(found.errors_deg[found.held_out])) <= _WORST_DEG:
        return (
            f"the phase does not follow the drive: a fit misses by {rms_deg:.0f}° rms. Check the "
            "signal, that the rows are in the order measured, and that each part and temperature "
            "is told apart by a column."
        )
    steps_deg = 360 * np.diff(found.model.at(8, rig.parts.design_hz, None).midline)
    if (back_deg := (np.abs(steps_deg).sum() - abs(steps_deg.sum())) / 2) > _MOST_BACK_DEG:
        return (
            f"the phase turns back by {back_deg:.0f}° as the drive grows, as a rod's does when its "
            f"current changes sign. Sweep {sweep.drive_name} over one side."
        )
    return None


def _outliers(sweep: Sweep, found: Solution) -> Iterator[str]:
    where, sizes_deg = sweep.joined("where"), np.nan_to_num(np.abs(found.errors_deg))
    if found.wild.any():
        listed = "; ".join(Path(each).name for each in where[found.wild][:_LISTED])
        yield f"Wild readings that were left out: {found.wild.sum():,}, as at {listed}."
    if (far := sizes_deg > max(12 * float(np.median(sizes_deg)), _OUTLIER_DEG)).any():
        yield (
            f"Samples far off the fit: {far.sum():,}, by up to {sizes_deg.max():.1f}° at "
            f"{Path(where[sizes_deg.argmax()]).name}. Look at the picture."
        )


def _rms(values: Floats) -> float:
    return round(float(np.sqrt(np.square(values).mean())), 4)
