"""Which dwells someone else's controller gave, and how its codes depart from ours."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from controller.antenna.columns import Marks, cells, picked
from controller.antenna.loss import loss_db
from controller.errors import InputError
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes
from controller.verify.foreign.suspects import suspects_of
from controller.verify.result import Results, predicted_to_miss

_SAMPLED = 16  # dwells that differ, and as many that do not; or up to twice that
_LISTED = 8


class _Sample:
    """Evenly spread over however many there are."""

    def __init__(self) -> None:
        self.kept: list[tuple[int, Codes]] = []
        self._seen, self._stride = 0, 1

    def add(self, dwells: list[int], codes: Codes) -> None:
        for row in range(len(dwells)):
            if self._seen % self._stride == 0:
                self.kept.append((dwells[row], codes[row].copy()))
            if len(self.kept) > 2 * _SAMPLED:
                self.kept, self._stride = self.kept[::2], 2 * self._stride
            self._seen += 1


class Ledger:
    """First its marks are set, as the codes come. Then each plan and its results pass through."""

    def __init__(self, rig: Rig, schedule: Schedule, exact: bool) -> None:
        if exact and (rig.settings.steering.closed_loop or rig.settings.shifter.model):
            raise InputError(
                f"{rig.path}: in closed loop, or with shifter.model, the codes follow from earlier "
                "beams, so none are exact. Leave out --exact-codes."
            )
        self._rig, self._schedule, self._exact = rig, schedule, exact
        marks = np.zeros((7, len(schedule)), np.bool_)
        self.came, self.repeated, self.extra, self.split = marks[:4]
        self.out_of_order, self.hurried, self.mistuned = marks[4:]
        self.strays: list[int] = []  # the first few numbers that the schedule lacks
        self.notes: list[str] = []
        self._reachable = np.zeros(len(schedule), np.bool_)
        self._differ = np.full(len(schedule), -1, np.int32)
        # What their attenuators take from the strongest element, and from all, beyond ours.
        self._dimmed_db = np.zeros((len(schedule) * bool(rig.encoder.attenuator), 2), np.float32)
        self._by_code = np.zeros(rig.encoder.planes.width, np.int64)
        self._most_steps, self._first = 0, ""
        self._samples = _Sample(), _Sample()

    def stray(self, number: int, after: int) -> None:
        """A beam that is no dwell counts against the one that it followed."""
        self.extra[max(after, 0)] = True
        self.strays += [number] * (len(self.strays) <= _LISTED)

    def recoded(self, plan: Plan, codes_of: Callable[[list[int]], Codes]) -> Plan:
        """With their codes, in element order; and with no beam for a dwell that never came."""
        dwells = plan.batch.first + np.array(plan.rows, np.intp)
        self._reachable[dwells] = True
        kept = np.flatnonzero(self.came[dwells])
        theirs = codes_of(dwells[kept].tolist())
        self._compare(dwells[kept].tolist(), theirs, plan.codes[kept])
        if (attenuator := self._rig.encoder.attenuator) is not None and len(kept):
            split = self._rig.encoder.planes.split
            ours, own = (
                attenuator.field_of(split(each)["attenuator"].astype(np.intp))
                for each in (plan.codes[kept], self._usable(theirs))
            )
            ratios = [own.max(1) / ours.max(1), own.sum(1) / ours.sum(1)]
            self._dimmed_db[dwells[kept]] = loss_db(np.transpose(ratios))
        rows = [plan.rows[place] for place in kept]
        tunings, wanted = picked(plan.tunings, kept), plan.wanted.rows(kept)
        return Plan(plan.batch, plan.aim, rows, wanted, self._usable(theirs), None, tunings, True)

    def amended(self, results: Results) -> Results:
        dwells = np.array(results["index"], np.intp)
        came, reachable, differ = self.came[dwells], self._reachable[dwells], self._differ[dwells]
        results, weak = self._dimmed(results, dwells)
        faults: dict[str, Marks] = {
            "gain": weak,
            "codes": (differ > 0) & _predicted_to_miss(results),
            "missing": reachable & ~came,
            "repeated": self.repeated[dwells],
            "extra": self.extra[dwells] | (came & ~reachable),
            "split": self.split[dwells],
            "wrong-codes": (differ > 0) & self._exact,
        }
        marks = faults | {
            "out-of-order": self.out_of_order[dwells],
            "hurried": self.hurried[dwells],
            "mistuned": self.mistuned[dwells],
        }
        statuses, flags = results["status"].copy(), results["flags"].copy()
        for row in np.flatnonzero(np.any([*marks.values(), differ > 0], axis=0)).tolist():
            own = _as_theirs(flags[row].split()) if differ[row] > 0 else flags[row].split()
            flags[row] = " ".join(dict.fromkeys([*own, *(k for k in marks if marks[k][row])]))
            statuses[row] = "fail" if any(each[row] for each in faults.values()) else statuses[row]
        counts = [None if count < 0 else count for count in differ.tolist()]
        return (
            results.replaced("status", statuses)
            .replaced("flags", flags)
            .replaced("codes_differ", counts)
        )

    def _dimmed(self, results: Results, dwells: np.ndarray) -> tuple[Results, Marks]:
        """No readback shows a loss that all elements share, but their codes do."""
        if not len(self._dimmed_db):
            return results, np.zeros(len(dwells), np.bool_)
        common_db, whole_db = self._dimmed_db[dwells].astype(float).round(4).T
        seen_db = np.array(results["gain_loss_db"], float)
        total_db = np.fmax(seen_db + common_db, whole_db)
        (known,) = cells([np.where(np.isnan(seen_db), np.nan, total_db)], 9)
        weak = total_db > self._rig.settings.verify.max_gain_loss_db
        return results.replaced("gain_loss_db", known), weak

    @cached_property
    def findings(self) -> list[str]:
        """In sentences, once every plan has passed through."""
        compared, differing = int((self._differ >= 0).sum()), int((self._differ > 0).sum())
        lines = [f"The codes of all {compared:,} dwells are the same as ours."] * bool(compared)
        if differing:
            steps = f"{self._most_steps:,} step{'s' * (self._most_steps > 1)}"
            lines = [
                f"The codes of {differing:,} of {compared:,} dwells differ from ours: "
                f"{self._by_code.sum():,} in all, by at most {steps}. {self._first}",
                *self._causes(),
            ]
        if self.strays:
            listed = ", ".join(map(str, self.strays[:_LISTED]))
            more = ", and more" * (len(self.strays) > _LISTED)
            lines.append(
                f"The schedule's dwells run from 0 to {len(self.came) - 1:,}, and beams came with "
                f"the numbers {listed}{more}."
            )
        return [*lines, *self.notes]

    def _causes(self) -> list[str]:
        named = self._rig.encoder.planes.named.items()
        planes = {name: self._by_code[plane.columns] for name, plane in named}
        lines = [
            f"{counts.sum():,} of the differences are in {name} codes."
            for name, counts in planes.items()
            if name != "phase" and counts.any()
        ]
        if not len(elements := np.flatnonzero(planes["phase"])):
            return lines
        sample = sorted((*self._samples[0].kept, *self._samples[1].kept), key=lambda pair: pair[0])
        dwells, codes = zip(*sample, strict=True)
        few = len(elements) <= min(_LISTED, len(planes["phase"]) / 4)
        if few:
            lines.append(f"Only these differ: {', '.join(map(self._named, elements.tolist()))}.")
        theirs = self._usable(np.array(codes))
        bugs = suspects_of(self._rig, self._schedule, dwells, theirs, loosely=not few)
        return [*lines, *(bugs or ["They fit none of the usual bugs."] * (not few))]

    def _compare(self, dwells: list[int], theirs: Codes, ours: Codes) -> None:
        encoder, apart = self._rig.encoder, theirs != ours
        planes, differs = encoder.planes.split(apart), apart.any(axis=1)
        by_element = planes["phase"] | planes.get("attenuator", False)
        if encoder.subarrays is not None:
            by_element |= planes["delay"][:, encoder.subarrays.lines]
        self._differ[dwells] = by_element.sum(axis=1)
        self._by_code += apart.sum(axis=0)
        for sample, marks in zip(self._samples, (differs, ~differs), strict=True):
            sample.add([dwells[row] for row in np.flatnonzero(marks)], theirs[marks])
        if not differs.any():
            return
        steps, turn = np.abs(theirs.astype(np.int32) - ours), 1 << encoder.bits
        phases = steps[:, : self._rig.aperture.count]
        if encoder.line_turns is None:
            np.minimum(phases, turn - phases, out=phases)
        self._most_steps = max(self._most_steps, int(steps.max()))
        if not self._first:
            row, column = np.argwhere(apart)[0].tolist()
            self._first = (
                f"The first is in dwell {dwells[row]:,}, where {self._named(column)} has "
                f"{theirs[row, column]} for our {ours[row, column]}."
            )

    def _named(self, column: int) -> str:
        for name, plane in self._rig.encoder.planes.named.items():
            if 0 <= (place := column - plane.start) < plane.channels and name != "delay":
                site = self._rig.arrangement.sites[:, place].tolist()
                return f"{'element' if name == 'phase' else name} {site}"
        return f"delay line {place}"

    def _usable(self, codes: Codes) -> Codes:
        """A code past the end of a table is taken to hold its last state."""
        encoder, codes = self._rig.encoder, codes.copy()
        for name, own in encoder.planes.split(codes).items():
            if count := encoder.states_by_plane.get(name):
                np.minimum(own, count - 1, out=own)
        return codes


def _predicted_to_miss(results: Results) -> Marks:
    """It is their codes that are on trial, and those are known with no readback."""
    if "unverified" not in results["status"]:
        return np.zeros(len(results), np.bool_)
    return np.array(list(map(predicted_to_miss, results.rows())))


def _as_theirs(flags: list[str]) -> list[str]:
    """With codes that are far off, chance picks the replica, which is no fault of the bank's."""
    if "rounding" in flags and {"off-model", "invisible", "grating-lobe"} & {*flags}:
        flags = [word for word in flags if word != "hardware"]
    return ["codes" if word == "rounding" else word for word in flags]
