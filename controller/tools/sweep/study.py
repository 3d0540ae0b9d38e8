"""A study: every combination of the varied keys, loaded and checked."""

import hashlib
import itertools
import json
import math
import os
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.rig.identity import former_identity_of, without_element_names
from controller.rig.loader import load_rig
from controller.rig.plan import check_playable
from controller.run.controller import Controller
from controller.schedule.schedule import Schedule
from controller.tools.sweep.axes import MAX_COMBINATIONS, parse_values

Vary = Mapping[str, str | Iterable[Any]]
VERSION = version("beamsteer")
_MAX_BUILDS = 10_000_000
_NO_HARDWARE: dict[str, Any] = {"link": {}, "safe": {}, "boards": []}


@dataclass(frozen=True)
class Study:
    """Rigs and dwells are held pickled: a worker needs no file, and each build starts afresh."""

    title: str
    combinations: list[dict[str, Any]]
    rigs: list[bytes]
    dwells: bytes
    seeds: int
    identity: dict[str, str]  # Without the count of seeds, so that a study can be given more.
    former_rigs: str  # the digest of the rigs, as progress files of format 1 have it
    sources: list[Path]


def plan_study(
    rig: str | os.PathLike[str],
    schedule: Schedule,
    vary: Vary,
    seeds: int,
    overrides: Mapping[str, Any],
    face: str | None,
) -> Study:
    combinations = _combinations(vary, overrides)
    if not 1 <= seeds <= _MAX_BUILDS // len(combinations):
        raise InputError(f"seeds must be from 1 to {_MAX_BUILDS // len(combinations):,} here.")
    if not len(schedule):
        raise InputError("the schedule has no dwells.")
    rigs, sources = [], dict.fromkeys(schedule.sources)
    digest, former = hashlib.sha256(), hashlib.sha256()
    for combination in combinations:
        varied = {key: value for axis, value in combination.items() for key in _keys(axis)}
        try:
            loaded = load_rig(rig, {**overrides, **varied, **_NO_HARDWARE})
            sources |= dict.fromkeys(loaded.sources)
            loaded = loaded.face(face) if face else loaded
            check_playable(loaded, schedule)
            rigs.append(pickle.dumps(loaded))
            Controller(loaded, "sim").close()
        except InputError as error:
            if not combination:
                raise
            given = ", ".join(f"{axis}={value}" for axis, value in combination.items())
            raise InputError(f"With {given}: {error}") from None
        named = former_identity_of(loaded)
        former.update(json.dumps(named, sort_keys=True).encode())
        digest.update(json.dumps(without_element_names(named), sort_keys=True).encode())
    return Study(
        f"{loaded.name} over {schedule.name}, {seeds:,} builds each",
        combinations,
        rigs,
        pickle.dumps(list(schedule.blocks())),
        seeds,
        {"version": VERSION, "rigs": digest.hexdigest(), "schedule": schedule.digest()},
        former.hexdigest(),
        list(sources),
    )


def _keys(axis: str) -> list[str]:
    return [key.strip() for key in axis.split("+")]


def _combinations(vary: Vary, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    keys = [*overrides, *(key for axis in vary for key in _keys(axis))]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key}: is set or varied twice. Give it once.")
        if key.split(".")[0] in _NO_HARDWARE:
            raise InputError(f"{key}: has no effect, since a sweep is simulated. Leave it out.")
    axes = []
    for axis, given in vary.items():
        values = parse_values(axis, given) if isinstance(given, str) else given
        if not isinstance(values, Iterable) or not (values := list(values)):
            raise InputError(f"{axis}: give a list of one or more values.")
        axes.append([each.tolist() if hasattr(each, "tolist") else each for each in values])
    if (count := math.prod(map(len, axes))) > MAX_COMBINATIONS:
        raise InputError(f"{count:,} combinations are over {MAX_COMBINATIONS:,}. Vary less.")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]
