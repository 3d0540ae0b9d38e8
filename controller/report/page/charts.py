"""Which charts a record gets, and their axes."""

from dataclasses import dataclass, field

import numpy as np

from controller.antenna.accuracy import worst_error
from controller.antenna.columns import Floats
from controller.report.page.digest import Digest
from controller.report.page.raster import Axis, Raster

_SENT = ("pass", "unverified", "fail")
_JUDGED = ("pass", "fail")


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    raster: Raster
    limits: dict[str, Floats] = field(default_factory=dict)  # Rows of scan and limit, by name.
    diagonal: bool = False
    predicts: bool = False  # whether an unverified dwell shows its prediction


def charts_for(digest: Digest, *, by_eq37: bool = True) -> list[Chart]:
    """Empty charts, whose axes hold every dwell of the digest. Eq. 37 may be its only limit."""
    extents, counts = digest.extents, digest.summary.statuses
    if not counts.total():
        return []
    limit_deg = extents.get("broadside_limit_deg", (0.0, 0.0))[1]

    def most(*columns: str) -> float:
        return max(extents.get(column, (0.0, 0.0))[1] for column in columns)

    def angle(column: str, title: str, high: float) -> Axis:
        # One wild beam must not flatten the envelope and all the other dwells.
        knee = limit_deg if 0 < 20 * limit_deg < high else None
        return Axis(column, f"{title} (°)", 0.0, max(high, 1e-4), knee)

    error = angle("shown_error_deg", "Pointing error", max(most("shown_error_deg"), 2 * limit_deg))
    charts, far = [], bool(digest.measured)
    if counts.total() > counts["unreachable"]:
        scan = Axis("scan_deg", "Scan angle (°)", 0, 90, step=15)
        caption = (
            "A dwell above the line misses its limit. One below can fail on loss, lobes or codes."
        )
        raster = Raster(scan, error, _SENT)
        charts.append(
            Chart(
                "scan",
                "Error against scan",
                caption,
                raster,
                _limits(digest, by_eq37),
                predicts=not far,
            )
        )
    found = "Measurement" if far else "Readback"
    for name, source, caption in (
        ("eq37", "eq. 37", "On the line, the phase slope read back explains the error."),
        ("predicted", "the codes", "Off the line, the bank did not do what its codes predict."),
    )[far:]:
        if "error_deg" in extents:
            high = most("error_deg", f"{name}_deg")
            x = angle(f"{name}_deg", f"Error predicted by {source}", high)
            raster = Raster(x, angle("error_deg", f"Error from the {found.lower()}", high), _JUDGED)
            charts.append(Chart(name, f"{found} against {source}", caption, raster, diagonal=True))

    lowest_deg, span_deg = min(0.0, extents["el_deg"][0] // 15 * 15), digest.azimuths_deg()
    step = 90 if np.ptp(span_deg) > 180 else 30
    azimuth = Axis("az_deg", "Azimuth (°)", *span_deg, step=step, turns=True)
    elevation = Axis("el_deg", "Elevation (°)", lowest_deg, max(90, most("el_deg")), step=30)
    for along, name, title in (
        (azimuth, "az", "Azimuth error × cos el (°)"),
        (elevation, "el", "Elevation error (°)"),
    ):
        if (size := max(map(abs, extents.get(f"{name}_error_deg", [0.0])))) > 1e-6:
            raster = Raster(along, Axis(f"{name}_error_deg", title, -size, size), _SENT)
            caption = "The beam less its target. A bias or a tilt here is a fixed error."
            charts.append(
                Chart(
                    f"signed-{name}", f"Signed error in {title.split()[0].lower()}", caption, raster
                )
            )
    charts.append(Chart("sky", "Sky map", "Each dwell's target.", Raster(azimuth, elevation)))
    if far:
        return charts

    start_s, end_s = extents["time_s"]
    time = Axis("time_s", "Time (s)", start_s, end_s)
    if start_s == end_s:
        time = Axis("index", "Dwell (index)", 0, max(5, most("index")))
    charts.append(
        Chart(
            "timeline", "Timeline", "The error through the run.", Raster(time, error), predicts=True
        )
    )
    if "lateness_ms" in extents:
        low, high = extents["lateness_ms"]
        lateness = Axis("lateness_ms", "Lateness (ms)", min(0.0, low), max(high, 1e-3))
        caption = "How long after its time each beam reached the device."
        charts.append(Chart("lateness", "Lateness", caption, Raster(time, lateness)))
    return charts


def _limits(digest: Digest, by_eq37: bool) -> dict[str, Floats]:
    """Eq. 37's limit is known at every scan from any one. Another is known only at the dwells."""
    if "broadside_limit_deg" not in digest.extents:
        return {}
    if by_eq37:
        scan_deg = np.linspace(0, 89.99, 360)
        ends = digest.extents["broadside_limit_deg"]
        least, most = (worst_error(each, np.radians(scan_deg)) for each in ends)
    else:
        scan_deg = np.array(sorted(digest.limits_deg))
        least, most = np.array([digest.limits_deg[scan] for scan in scan_deg]).T
    lines = {"tightest limit": least, "widest limit": most}
    if np.median(most / least) <= 1.01:
        lines = {"eq. 37 limit" if by_eq37 else "the rig's limit": least}
    return {name: np.stack([scan_deg, line], axis=1) for name, line in lines.items()}
