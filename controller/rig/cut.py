"""An element's pattern in one plane, from a range's or a field solver's table."""

import re

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.elements import MeasuredCut
from controller.errors import InputError
from controller.files.columns import Block, Column
from controller.files.headings import ANGLE, DECIBELS, FREQUENCY, HERTZ, Role
from controller.files.source import Source
from controller.files.table import Layout, Table
from controller.rig.files import at_frequency

# HFSS names a quantity, and then what it holds fixed: dB(GainTotal) [] - Freq='5GHz' Phi='0deg'.
_TOTAL = r"(?:realized_?)?(?:gain|dir)_?total"
_FIXED = r"(?:_(?:.*_)?(?:freq|phi|setup).*)?"
_CST = "abs_(?:dir|gain|grlz)"
_LEVELS = ("level", "solver_db", "power", "field")
CUT = Layout(
    "theta_deg,gain_db",
    (
        Role("theta", "angle from the normal", "theta|θ", ANGLE),
        Role("phi", "plane's angle", "phi|φ|ϕ", ANGLE),
        FREQUENCY,
        Role(
            "level",
            "gain",
            rf"{_TOTAL}|(?:reali[sz]ed_)?gain|level|directivity|{_CST}|abs_e",
            DECIBELS,
            needs_unit=True,
        ),
        Role("solver_db", "gain in dB", rf"db(?:\d0normalize)?_(?:{_TOTAL}|re_?total){_FIXED}"),
        Role(
            "power",
            "gain as a ratio of powers",
            rf"(?:mag_)?{_TOTAL}{_FIXED}|gain_lin(?:ear)?|{_CST}",
        ),
        Role("field", "field strength", rf"field|abs_e_v_m|(?:mag_)?re_?total(?:_m?v)?{_FIXED}"),
    ),
    needs=(("theta",), _LEVELS),
)
_SAME_DB = 0.05


def read_cut(source: Source, axis: int, frequency_hz: float) -> tuple[MeasuredCut, list[str]]:
    """The cut in the plane of that axis, and how it was read."""
    traces: list[Column] = []

    def rivals(role: str, columns: list[Column]) -> Column | None:
        if role not in _LEVELS or len({_fixed(each) for each in columns}) < len(columns):
            return None
        traces.extend(columns)
        return columns[0]

    table = Table(source, CUT, rivals)
    role = next(role for role in _LEVELS if role in table.plan)
    wanted_deg = _plane_of(table.spend_select(), source)
    if traces:
        table.series[role] = traces
        del table.plan[role]
    block = table.whole()
    theta_deg, level_db, phi_deg, hertz = _points(block, role)
    kept = np.ones(len(theta_deg), bool)
    if hertz is not None:
        kept = at_frequency(source, hertz, frequency_hz)
    if phi_deg is not None:
        turn_deg = np.round(phi_deg - _plane(source, phi_deg[kept], wanted_deg, axis), 3) % 360
        kept &= turn_deg % 180 == 0
        theta_deg = np.where(turn_deg == 180, 0.0 - theta_deg, theta_deg)
    elif wanted_deg is not None:
        raise InputError(f"{source.path}: has no phi for {source.select_option} to choose by.")
    kept &= np.abs(theta_deg) <= 90
    cut = MeasuredCut(axis, *_checked(source, theta_deg[kept], level_db[kept]))
    return cut, source.notes(len(block), "row")


def _fixed(column: Column) -> tuple[float | None, float | None]:
    """The plane and the frequency that a trace's heading states."""
    phi = re.search(r"phi\W*?=\W*?(-?[\d.]+) ?(deg|rad)", column.name, re.IGNORECASE)
    hertz = re.search(r"freq\w*=\W*?([\d.]+) ?([kmg]?hz)", column.name, re.IGNORECASE)
    return (
        float(phi[1]) * ANGLE[phi[2].lower()].scale if phi else None,
        float(hertz[1]) * HERTZ[hertz[2].lower()].scale if hertz else None,
    )


def _points(block: Block, role: str) -> tuple[Floats, Floats, Floats | None, Floats | None]:
    """Theta from -180°, the level in dB, phi and the frequency, of every row in every trace."""
    columns = block.series.get(role) or [block.plan[role]]
    level = block.numbered(role) if role in block.series else block.numbers(role)[:, None]
    linear = {"power": 10, "field": 20}.get(role)
    theta_deg = (block.numbers("theta")[:, None] + 180) % 360 - 180
    # A solver writes a level below -200 dB behind a ground plane, where it is no dropout.
    wrong = level < 0 if linear else (level < -200) & (np.abs(theta_deg) < 90)
    for row, trace in np.argwhere(wrong)[:1]:
        fix = "If it is in dB, name it gain_db" if linear else "If no level was read, omit the row"
        raise InputError(
            f"{block.where(row)}: {columns[trace].name} is {level[row, trace]:g}. {fix}."
        )
    if linear:
        level = linear * np.log10(np.maximum(level, 10 ** (-80 / linear) * level.max() + 1e-300))

    def spread(values: Floats) -> Floats:
        return np.broadcast_to(values, level.shape).ravel()

    def held(name: str, place: int) -> Floats | None:
        stated = [_fixed(column)[place] for column in columns]
        if name in block:
            return spread(block.numbers(name)[:, None])
        return None if None in stated else spread(np.array(stated))

    return spread(np.round(theta_deg, 9)), level.ravel(), held("phi", 0), held("frequency", 1)


def _plane_of(select: str | None, source: Source) -> float | None:
    if select is None:
        return None
    if not (
        match := re.fullmatch(r"\s*(?:phi\s*=?\s*)?(-?\d+\.?\d*)\s*(?:deg|°)?\s*", select.lower())
    ):
        raise InputError(
            f"{source.path}: {source.select_option} is {select!r}, which is no sheet of it and no "
            'plane. Name a plane like "phi=90".'
        )
    return float(match[1])


def _plane(source: Source, phi_deg: Floats, wanted_deg: float | None, axis: int) -> float:
    """The plane to take: the one asked for, or that of the rig's axis, or the file's only one."""
    planes = np.unique(np.round(phi_deg, 3) % 180).tolist()
    plane = 90.0 * axis if wanted_deg is None else wanted_deg
    if plane % 180 in planes:
        why = f"the plane of the rig's {'xy'[axis]} axis" if wanted_deg is None else "as selected"
        source.form.append(f"only the cut at phi = {plane:g}°, {why}")
        return plane
    if wanted_deg is None and len(planes) == 1:
        source.warn(f"its only cut, at phi = {planes[0]:g}°, is taken for the rig's {plane:g}°.")
        return float(planes[0])
    listed = ", ".join(f"{each:g}" for each in planes[:20])
    raise InputError(
        f"{source.path}: has no cut at phi = {plane:g}°, but only at {listed}. "
        f'Choose one, as in {source.select_option} = "phi={planes[0]:g}".'
    )


def _checked(source: Source, theta_deg: Floats, level_db: Floats) -> tuple[Floats, Floats]:
    angles, places, back = np.unique(theta_deg, return_index=True, return_inverse=True)
    levels = np.maximum(level_db, level_db.max(initial=-np.inf) - 80)
    if (np.abs(levels[places][back] - levels) > _SAME_DB).any():
        raise InputError(
            f"{source.path}: an angle comes twice, with different levels. Give one cut, or "
            "columns named phi_deg and frequency_hz that tell the cuts apart."
        )
    if len(angles) < 5 or angles[0] > 0 or angles[-1] < 5:
        raise InputError(
            f"{source.path}: needs five or more angles, in degrees and not radians, from 0 out."
        )
    if np.interp(0, angles, levels[places]) < levels.max() - 10:
        raise InputError(
            f"{source.path}: is over 10 dB down at theta_deg = 0, which must be the normal."
        )
    return angles, levels[places]
