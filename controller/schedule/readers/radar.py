"""Radar beam tables: beam number, azimuth, elevation and a gain constant, with no header."""

from controller.files.cells import count_numbers, to_number
from controller.files.delimited import Row

COLUMNS = ("label", "az_deg", "el_deg", "-")


def matches(sample: list[Row]) -> bool:
    """Time, azimuth, elevation and range has four columns too, but no range is this small."""
    rows = [cells for _, cells in sample if len(cells) == count_numbers(cells) == 4]
    try:
        return 2 * len(rows) > len(sample) and (
            all(cells[0].strip().isdigit() and abs(to_number(cells[3])) < 1e-9 for cells in rows)
            and any(to_number(cells[3]) or int(cells[0]) > 9999 for cells in rows[:2])
        )
    except ValueError:
        return False
