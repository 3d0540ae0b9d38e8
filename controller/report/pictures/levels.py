"""What the pictures of a pattern's level share."""

from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from controller.report.pictures import style
from controller.report.pictures.pattern_source import Pattern, floor_db, lengths_wavelengths


def level_colours(pattern: Pattern) -> dict[str, Any]:
    return {"cmap": colormaps[style.LEVELS].resampled(10), "vmin": floor_db(pattern), "vmax": 0}


def scale_of(axes: Axes, image: ScalarMappable, pattern: Pattern, size: int) -> None:
    label = "Level (dB, against all elements in phase)"
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    if lengths_wavelengths(pattern.aperture).max() > size / 2:  # Points are over a beamwidth apart.
        axes.set_title("The lobes are finer than this map's points. See the cuts.", fontsize=9)


def legend_below(axes: Axes) -> None:
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.09),
        ncols=3,
        fontsize=8,
        frameon=False,
        markerscale=0.55,
    )
