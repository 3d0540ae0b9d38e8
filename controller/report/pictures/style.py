"""What all pictures share: colours that suit the colour-blind, and saving."""

from pathlib import Path
from typing import Any

from matplotlib import patheffects, rc_context
from matplotlib.figure import Figure

from controller.files.output import replacing

# From Okabe and Ito's palette.
BLUE, SKY, ORANGE, VERMILION = "#0072B2", "#56B4E9", "#E69F00", "#D55E00"
LEVELS, SCANS, PHASES = "viridis", "cividis", "twilight"
HALO = [patheffects.withStroke(linewidth=2.5, foreground="black")]
DPI = 100
_HOLLOW = {"linestyle": "", "mfc": "none", "ms": 12}
MARKS: dict[str, dict[str, Any]] = {
    "Target": _HOLLOW | {"marker": "o", "color": VERMILION, "ms": 14},
    "Peak": _HOLLOW | {"marker": "+", "color": VERMILION},
    "Null": _HOLLOW | {"marker": "s", "color": ORANGE, "mew": 1.5},
    "Grating lobe": _HOLLOW | {"marker": "D", "color": VERMILION},
}


def titled_figure(title: str, width_in: float, height_in: float) -> Figure:
    """The title may hold a user's names, so a $ in it is only a $."""
    figure = Figure((width_in, height_in), dpi=DPI, layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize=11)
    return figure


def save(figure: Figure, path: Path) -> None:
    """As SVG if the name says so, or else as PNG. The same figure gives the same bytes."""
    svg = path.suffix.lower() == ".svg"
    with replacing(path) as scratch, rc_context({"svg.hashsalt": "beamsteer"}):
        figure.savefig(
            scratch,
            format="svg" if svg else "png",
            dpi=DPI,
            metadata={"Date": None} if svg else None,
        )
