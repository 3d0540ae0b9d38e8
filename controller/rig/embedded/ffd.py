"""HFSS's far-field data: one element's pattern on a grid of θ and φ, at one or more frequencies."""

from pathlib import Path

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.source import MAX_BYTES
from controller.files.text import numbered_lines
from controller.rig.embedded.samples import Samples

_MOST_ANGLES = 36_001


def read_ffd(path: Path) -> list[Samples]:
    axes: list[Floats] = []
    stated, line_number = None, 0
    blocks: list[tuple[float | None, list[list[float]]]] = []
    try:
        for line_number, line in numbered_lines(path, MAX_BYTES):  # noqa: B007
            if not (words := line.lower().split()):
                continue
            if len(axes) < 2:
                start, stop, count = map(float, words)
                if not (1 <= count <= _MOST_ANGLES and np.isfinite([start, stop]).all()):
                    raise ValueError
                axes.append(np.linspace(start, stop, int(count)))
            elif words[0] == "frequencies":
                stated = int(words[-1])
            elif words[0] == "frequency":
                if not 0 <= (hertz := float(words[-1])) < np.inf:
                    raise ValueError
                blocks.append((hertz, []))
            elif len(numbers := list(map(float, words))) == 4 and abs(sum(numbers)) < np.inf:
                blocks = blocks or [(None, [])]
                blocks[-1][1].append(numbers)
            else:
                raise ValueError
    except InputError:
        raise
    except ValueError:
        due = "an angle's start, stop and count" if len(axes) < 2 else "Eθ and Eφ, as four numbers"
        if len(axes) == 2 and words[0] in ("frequencies", "frequency"):
            due = "a frequency in hertz" if words[0] == "frequency" else "a count of frequencies"
        raise InputError(
            f"{path}, line {line_number}: should hold {due}. Export it again."
        ) from None
    count = len(axes[0]) * len(axes[1]) if len(axes) == 2 else 0
    if not blocks or stated not in (None, len(blocks)) or any(len(b[1]) != count for b in blocks):
        raise InputError(
            f"{path}: its first lines promise {count:,} rows at each of {stated or 1} frequencies, "
            f"and it has {sum(len(rows) for _, rows in blocks):,} in all. Export it again."
        )
    theta_deg, phi_deg = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    return [
        Samples(str(path), hertz, theta_deg, phi_deg, np.array(rows).view(complex))
        for hertz, rows in blocks
    ]
