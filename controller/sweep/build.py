"""One build: a rig with one seed's random draws, taken through the whole schedule."""

import math
import pickle
from array import array
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import LinkError
from controller.replay.controller import Controller
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.sweep.study import VERSION

Figures = NDArray[np.float32]


class Job(NamedTuple):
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
    error_deg: Figures
    eq37_deg: Figures


def run_build(job: Job) -> Build:
    if job.version != VERSION:
        raise LinkError(f"a worker has beamsteer {VERSION}. Install {job.version} on each.")
    rig: Rig = pickle.loads(job.rig)
    faces = rig.faces or [rig]
    # Faces take consecutive seeds, so builds step past them all and share no draws.
    seeds = [_reseed(face, job.number * len(faces)) for face in faces]
    statuses, limits = Counter[str](), list[float]()
    errors, eq37s = array("f"), array("f")
    with Controller(rig, "sim") as controller:
        for results in controller.replay(Schedule(pickle.loads(job.dwells))):
            statuses.update(result.status for result in results)
            judged = [result for result in results if result.status in ("pass", "fail")]
            errors.extend(math.inf if r.error_deg is None else r.error_deg for r in judged)
            eq37s.extend(math.inf if r.eq37_deg is None else r.eq37_deg for r in judged)
            limits += [r.limit_deg for r in judged if r.limit_deg is not None]
            limits = [min(limits), max(limits)] if limits else []
    figures = np.array(errors, np.float32), np.array(eq37s, np.float32)
    return Build(job.combination, job.number, seeds[0], dict(statuses), limits, *figures)


def _reseed(rig: Rig, step: int) -> int:
    world: Any = rig.world
    seed: int = world.sim.seed + step
    rig.world = replace(world, sim=world.sim.model_copy(update={"seed": seed}))
    return seed
