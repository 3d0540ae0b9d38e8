"""One build: a rig with one seed's random draws, taken through the whole schedule."""

import math
import pickle
from array import array
from collections import Counter
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import LinkError
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.schedule.schedule import Schedule
from controller.tools.sweep.study import VERSION

DwellFigures = NDArray[np.float32]
LEVELS = ("gain_loss_db", "pointing_loss_db", "sidelobe_db", "null_db")


class Task(NamedTuple):
    combination: int
    number: int
    rig: bytes
    dwells: bytes
    version: str = VERSION


@dataclass(frozen=True)
class Build:
    """Figures are those of the dwells that have a verdict, and infinite where there is none."""

    combination: int
    number: int
    seed: int
    statuses: dict[str, int]
    limit_deg: list[float]  # the least and the greatest, or empty
    error_deg: DwellFigures
    eq37_deg: DwellFigures
    # A progress file of format 1 has none of these.
    flags: dict[str, int] | None = None
    worst_db: dict[str, float] | None = None  # by column, where any dwell has a figure
    shifter_model: str | None = None


def run_build(task: Task) -> Build:
    if task.version != VERSION:
        raise LinkError(f"a worker has beamsteer {VERSION}. Install {task.version} on each.")
    rig: Rig = pickle.loads(task.rig)
    faces = rig.faces or [rig]
    # Faces take consecutive seeds, so builds step past them all and share no draws.
    seeds = [_reseed(face, task.number * len(faces)) for face in faces]
    statuses, limits = Counter[str](), list[float]()
    errors, eq37s = array("f"), array("f")
    flags, worst_db = Counter[str](), dict[str, float]()
    with Controller(rig, "sim") as controller:
        for results in controller.replay(Schedule(pickle.loads(task.dwells))):
            statuses.update(result.status for result in results)
            judged = [result for result in results if result.status in ("pass", "fail")]
            errors.extend(math.inf if r.error_deg is None else r.error_deg for r in judged)
            eq37s.extend(math.inf if r.eq37_deg is None else r.eq37_deg for r in judged)
            limits += [r.limit_deg for r in judged if r.limit_deg is not None]
            limits = [min(limits), max(limits)] if limits else []
            flags.update(word for result in judged for word in result.flags.split())
            for name in LEVELS:
                levels = [worst_db.get(name), *map(attrgetter(name), judged)]
                if known := [level for level in levels if level is not None]:
                    worst_db[name] = max(known)
    figures = np.array(errors, np.float32), np.array(eq37s, np.float32)
    return Build(
        task.combination,
        task.number,
        seeds[0],
        dict(statuses),
        limits,
        *figures,
        dict(flags),
        worst_db,
        controller.shifter_model,
    )


def _reseed(rig: Rig, step: int) -> int:
    spec: Any = rig.bank_spec
    seed: int = spec.sim.seed + step
    rig.bank_spec = replace(spec, sim=spec.sim.model_copy(update={"seed": seed}))
    return seed
