"""What a sweep cannot tell."""

from collections.abc import Iterator

import numpy as np

from controller.antenna.columns import Floats
from controller.rig.ferrite_file import FerriteModel
from controller.rig.rig import Rig
from controller.tools.fitting.samples import Sweep

_END, _FEWEST_TURNS = 0.05, 4


def turning_points(sweep: Sweep) -> Floats:
    """The drives at which a run turned back."""
    found = []
    for run in sweep.runs:
        drives = run.drives[np.append(True, np.diff(run.drives) != 0)]
        found.append(drives[1:-1][np.diff(np.diff(drives) > 0)])
    return np.concatenate(found)


def shows_memory(sweep: Sweep) -> bool:
    """Whether any part was driven far both up and down."""
    steps = np.concatenate([np.diff(run.drives) for run in sweep.runs])
    return all(
        min((way * steps).clip(0).sum() - 0.5, (way * steps > 0).sum() - 4) > 0 for way in (1, -1)
    )


def of_the_steering(sweep: Sweep, model: FerriteModel, rig: Rig) -> Iterator[str]:
    """Those that bear on every run, and so go into the file."""
    turns, drives = turning_points(sweep), sweep.joined("drives")
    if not shows_memory(sweep):
        yield "The sweep goes only one way, so it shows no hysteresis, and the model has none."
    elif len(np.unique(turns[np.abs(turns - 0.5) < 0.5 - _END].round(2))) < _FEWEST_TURNS:
        yield (
            "The sweep has the major loop, but hardly turns back inside it. Minor loops are a "
            "guess, which the held-out error does not test. Measure the sweep of fit --plan."
        )
    if np.ptp(drives) < 0.98:
        yield f"The sweep covers {np.ptp(drives):.0%} of the driver's range. The ends are a guess."
    if (span_deg := abs(signed_span_deg(model, rig))) < 340:
        yield f"The part spans only {span_deg:.0f}° of the 360° that steering needs."


def of_the_sweep(sweep: Sweep, model: FerriteModel, rig: Rig) -> Iterator[str]:
    if model.sense != (sense := rig.settings.shifter.sense):
        yield (
            f"The sweep's codes {model.sense} the phase, and shifter.sense is "
            f'"{sense}", so this rig will refuse the model. Check the sign of the phase column, '
            "since the wrong one mirrors every beam."
        )
    if not model.delay_deg_per_c:
        yield "The sweep has one temperature, so the model does not follow temperature."
    elif not model.delay_deg_per_c2:
        yield "The sweep has two temperatures, so the model is a straight line between them."
    if len({run.part for run in sweep.runs}) < 2:
        yield "The sweep has one part, so the spread of parts is not known. Calibrate the bank."
    lacked = ["frequency"] * (not model.delay_deg_per_ghz) + ["loss"] * (not model.loss_db)
    if lacked:
        yield f"The sweep tells nothing of {' or '.join(lacked)}."


def signed_span_deg(model: FerriteModel, rig: Rig) -> float:
    midline = model.at(8, rig.parts.design_hz, None).midline
    return 360 * float(midline[-1] - midline[0])
