"""Each element's S21, from a table or from a network analyser's Touchstone files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Complexes, Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ANGLE, DECIBELS, ELEMENT, FREQUENCY, Role, Unit
from controller.files.source import Source
from controller.files.table import Layout, Table
from controller.rig.files import NEAR, entries_of, varying_numbers
from controller.rig.touchstone import read_network

_CELSIUS = dict.fromkeys(("c", "degc", "deg_c", "celsius"), Unit("°C", 1.0))
_LAYOUT = Layout(
    "element,s21_deg,s21_db",
    (
        ELEMENT,
        Role("code", "code", "code|state"),
        FREQUENCY,
        Role("temperature", "temperature", "temp(?:erature)?", _CELSIUS, needs_unit=True),
        Role("re", "real part of S21", "(?:s21_)?(?:re|real)"),
        Role("im", "imaginary part of S21", "(?:s21_)?(?:im|imag|imaginary)"),
        Role("s21", "phase of S21", "s21(?:_phase)?", ANGLE, needs_unit=True, phase=True),
        Role("delay", "delay", "delay", ANGLE, needs_unit=True, phase=True),
        Role("level", "level", "s21(?:_mag)?|gain|mag(?:nitude)?", DECIBELS, needs_unit=True),
        Role("loss", "loss", "(?:insertion_)?loss", DECIBELS, needs_unit=True),
        Role("unclear", "phase of S21", "phase", ANGLE, phase=True),
        Role("unitless", "level", "temp(?:erature)?|loss|gain|s21|mag(?:nitude)?"),
    ),
    needs=(("s21", "delay", "re", "unclear"),),
)
_TOUCHSTONE = re.compile(r"\.s\d+p", re.IGNORECASE)
_FEW = 16  # With more frequencies than this, a file is a sweep, and not a list of points.
_JAGGED = 0.6  # radians: the median bend of a trace's phase. Noise has 1.6.


class Sweep(NamedTuple):
    """Every shifter is at each of the `codes` in turn. `hertz` is empty if none is stated."""

    codes: list[int]
    hertz: Floats
    s21: Complexes  # frequencies × elements × codes
    temperature_c: float | None = None

    def listed_hz(self) -> list[float]:
        """The frequencies that the file means as points of a calibration."""
        return list(map(float, self.hertz)) if len(self.hertz) <= _FEW else []

    def at(self, frequency_hz: float, path: Path) -> Complexes:
        """Elements × codes. A trace that is only noise is 0."""
        hertz = self.hertz if len(self.hertz) else np.array([frequency_hz])
        if not hertz[0] * (1 - NEAR / 10) <= frequency_hz <= hertz[-1] * (1 + NEAR / 10):
            raise InputError(
                f"{path}: covers {hertz[0]:.6g} to {hertz[-1]:.6g} Hz, which leaves out "
                f"{frequency_hz:.6g} Hz. Check the unit in its heading, or give --frequencies."
            )
        place = float(np.interp(frequency_hz, hertz, np.arange(len(hertz))))
        low, high = self.s21[int(place)], self.s21[int(np.ceil(place))]
        # What all elements share, as a long cable, may turn by any amount between two samples.
        turns = high * low.conj()
        turns = np.angle(turns * turns.sum().conjugate())
        sizes = np.abs(low) + place % 1 * (np.abs(high) - np.abs(low))
        if len(hertz) > _FEW:
            near = self.s21[max(0, min(int(place) - _FEW // 2, len(hertz) - _FEW)) :][:_FEW]
            bends = np.angle(near[2:] * near[:-2] * near[1:-1].conj() ** 2)
            sizes *= np.median(np.abs(bends), axis=(0, 2))[:, None] < _JAGGED
        return np.asarray(sizes * np.exp(1j * (np.angle(low) + place % 1 * turns)))


def read_sweeps(source: Source, count: int) -> tuple[list[Sweep], list[Path], list[str]]:
    """One for each temperature; the files that they came from; and how those were read."""
    path = source.path
    if not (path.is_dir() or _TOUCHSTONE.fullmatch(path.suffix)):
        block = Table(source, _LAYOUT).whole()
        return _from_table(block, count), [path], source.notes(len(block), "row")
    if path.is_dir():
        sweep, files = _from_folder(path, count)
        first, last = (each.relative_to(path) for each in (files[0], files[-1]))
        return (
            [sweep],
            files,
            [f"Read {len(files):,} files, with {first} as element 0's, and {last} last."],
        )
    hertz, matrices = read_network(path)
    if matrices.shape[1] != count + 1:
        raise InputError(
            f"{path}: has {matrices.shape[1]} ports. Give {count + 1}, with the common port first; "
            "or a folder with an .s2p file for each element."
        )
    note = f"Read {path.name}, with port 1 as the common port, and port 2 as element 0."
    return [Sweep([0], hertz, matrices[:, 1:, :1])], [path], [note]


def _from_folder(folder: Path, count: int) -> tuple[Sweep, list[Path]]:
    """The names hold each file's element, and perhaps its code."""
    entries = [
        each
        for entry in entries_of(folder)
        for each in (entries_of(entry) if entry.is_dir() else [entry])
    ]
    files = [each for each in entries if each.suffix.lower() == ".s2p"]
    numbers = varying_numbers([str(file.relative_to(folder).with_suffix("")) for file in files])
    numbers.sort(key=lambda values: len(set(values)) != count)
    numbers += [[0.0] * len(files)] * (len(numbers) == 1)
    sizes = [len(set(values)) for values in numbers]
    named = dict(zip(zip(*numbers, strict=True), files, strict=False))
    if len(sizes) != 2 or sizes[0] != count or not len(files) == len(named) == count * sizes[1]:
        raise InputError(
            f"{folder}: has {len(files):,} .s2p files, and needs one for each of {count:,} "
            "elements, named alike, as in element3.s2p. For several codes, give each element the "
            "same ones, as in element3_code16.s2p."
        )
    if any(code % 1 for code in numbers[1]):
        raise InputError(f"{folder}: the codes in its names must be whole numbers.")
    files = [named[key] for key in sorted(named)]
    networks = list(map(read_network, files))
    for file, (hertz, _) in zip(files, networks, strict=True):
        if hertz.shape != networks[0][0].shape or not np.allclose(hertz, networks[0][0], 1e-6):
            raise InputError(
                f"{file}: has other frequencies than {files[0].name}. Sweep all alike."
            )
    s21 = np.stack([matrices[:, 1, 0] for _, matrices in networks], axis=1)
    codes = sorted(set(map(int, numbers[1])))
    return Sweep(codes, networks[0][0], s21.reshape(len(s21), count, -1)), files


def _from_table(block: Block, count: int) -> list[Sweep]:
    s21, elements = _s21(block), _elements(block, count)
    warmth, hertz, codes = (
        block.numbers(role) if role in block else np.zeros(len(block))
        for role in ("temperature", "frequency", "code")
    )
    block.refuse((codes < 0) | (codes % 1 > 0), "code", "A code is a whole number from 0.")
    block.refuse((warmth < -273.15) | (warmth > 1000), "temperature", "Give degrees Celsius.")
    sweeps = []
    for temperature_c in np.unique(warmth).tolist():
        rows = np.flatnonzero(warmth == temperature_c)
        (own_hz, down), (own_codes, across) = (
            np.unique(c[rows], False, True) for c in (hertz, codes)
        )
        shape, places = (len(own_hz), count, len(own_codes)), (down, elements[rows], across)
        keys, firsts = np.unique(np.ravel_multi_index(places, shape), True)
        for again in np.setdiff1d(np.arange(len(rows)), firsts)[:1]:
            raise InputError(f"{block.where(rows[again])}: element {places[1][again]} comes twice.")
        if len(keys) < np.prod(shape):
            first = int(np.append(keys != np.arange(len(keys)), True).argmax())
            row, element, column = np.unravel_index(first, shape)
            where = f" at code {own_codes[column]:g}" * ("code" in block)
            where += f" at {own_hz[row]:.9g} Hz" * ("frequency" in block)
            where += f" at {temperature_c:g} °C" * ("temperature" in block)
            raise InputError(f"{block.source.path}: has no row for element {element}{where}.")
        sweep = Sweep(
            own_codes.astype(int).tolist(), own_hz[own_hz != 0], s21[rows[firsts]].reshape(shape)
        )
        sweeps.append(
            sweep._replace(temperature_c=temperature_c if "temperature" in block else None)
        )
    return sweeps


def _elements(block: Block, count: int) -> NDArray[np.intp]:
    if "element" not in block:
        if len(block) != count:
            raise InputError(
                f"{block.source.path}: has {len(block):,} rows for {count:,} elements. Give one "
                "for each, or a column named element."
            )
        return np.arange(count)
    elements = block.numbers("element")
    if np.array_equal(np.unique(elements), np.arange(1, count + 1)):
        block.source.form.append("its elements counted from 1")
        elements = elements - 1
    block.refuse(
        ~np.isin(elements, np.arange(count)), "element", f"Elements run from 0 to {count - 1}."
    )
    return elements.astype(np.intp)


def _s21(block: Block) -> Complexes:
    path = block.source.path
    if "unitless" in block:
        name = block.plan["unitless"].name
        raise InputError(f"{path}: give {name} its unit, as in s21_db, s21_deg or temperature_c.")
    if "re" in block and "im" in block:
        return np.asarray(block.numbers("re") + 1j * block.numbers("im"))
    if ("s21" in block) == ("delay" in block):
        raise InputError(
            f"{path}: needs one column named s21_deg or delay_deg, so that the sign is certain: "
            f"S21's phase falls as the delay grows. Rename it, or give "
            f"{block.source.columns_option}."
        )
    role, level_db = "s21" if "s21" in block else "delay", np.zeros(len(block))
    block.refuse(np.abs(block.numbers(role)) > 1e9, role, "That is no phase. Measure it again.")
    for name, sign in (("level", 1), ("loss", -1)):
        if name in block:
            block.refuse(np.abs(level_db := sign * block.numbers(name)) > 300, name, "Give dB.")
    if "loss" in block and level_db.min() > 0:
        raise InputError(f"{path}: every loss is negative. If these are levels, name them s21_db.")
    stated = block.plan[role].unit == ANGLE["deg"]
    if stated and np.ptp(degrees := block.numbers(role)) > 2 and np.abs(degrees).max() <= 2 * np.pi:
        block.source.warn("every phase is within ±2π, as radians are. They are taken as degrees.")
    phase = np.radians(block.numbers(role)) * (1 if role == "s21" else -1)
    return np.asarray(10 ** (level_db / 20) * np.exp(1j * phase))
