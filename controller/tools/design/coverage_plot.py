"""The sky from above, coloured by the scan of the face that scans least."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from controller.report.pictures import style
from controller.tools.design.coverage import Coverage, least_scan_deg


def coverage_figure(coverage: Coverage) -> Figure:
    faces, tilt, limit = coverage.faces, coverage.tilt_deg, coverage.max_scan_deg
    title = f"{faces} face{'s' * (faces > 1)} tilted {tilt:.4g}°, scanning to {limit:.4g}°"
    figure = style.titled_figure(title, 7.4, 6.6)
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    az, el = np.meshgrid(np.linspace(0, 360, 721), np.linspace(0, 90, 181))
    scan = least_scan_deg(faces, tilt, az, el)
    levels = np.linspace(0, limit + 1e-6, 10)
    filled = axes.contourf(np.radians(az), 90 - el, scan, levels, cmap=style.SCANS)
    figure.colorbar(filled, label="Scan of the nearest face (°)", shrink=0.8, format="%.1f")
    normals = np.arange(faces) * 2 * np.pi / faces, np.full(faces, tilt)
    axes.plot(*normals, "o", color="white", mec="black", clip_on=False, label="A face's normal")
    if (lowest := coverage.lowest_covered_el_deg) is not None and lowest >= 0:
        ring = np.radians(az[0]), np.full(az.shape[1], 90 - lowest)
        label = f"All covered above {lowest:.2f}°"
        axes.plot(*ring, "--", color=style.VERMILION, linewidth=2, label=label)
    axes.set(ylim=(0, 90), xlabel="Azimuth (°), clockwise from north")
    axes.set_yticks([30, 60], ["el 60°", "el 30°"], color="white", path_effects=style.HALO)
    axes.grid(alpha=0.5)
    gap = Patch(facecolor="white", edgecolor="grey", label="Not covered")
    handles = [*axes.get_legend_handles_labels()[0], gap]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
