"""The design figures as a sheet to read."""

from controller.tools.design.figures import Figures

# A key, its label and unit, and where the paper has it.
_Row = tuple[str, str, str, str]
_BEAM = (
    ("beamwidth_deg", "Width at broadside", "°", "eqs. 6, 12"),
    ("scanned_beamwidth_deg", "Width, scanned", "°", "eq. 14"),
    ("taper_broadening", "Taper's broadening, Cb/C0", " ×", "eq. 7"),
    ("sidelobe_db", "Highest sidelobe", " dB", "eq. 20"),
    ("eccentricity", "Eccentricity", "", "eq. 16"),
    ("endfire_beamwidth_deg", "Width at endfire", "°", "eq. 19"),
)
_SPACING = (
    ("grating_free_scan_deg", "Largest scan with no grating lobe", "°", "section II-C"),
    ("clean_spacing_wavelengths", "Widest spacing, any element", " λ", "section II-C"),
    ("widest_spacing_wavelengths", "Widest spacing, ideal element", " λ", "eq. 22"),
)
_ELEMENT = (
    ("scan_loss_db", "Scan loss", " dB", "eq. 23"),
    ("pull_deg", "Pull to the normal, first order", "°", "eq. 26"),
    ("element_half_power_deg", "Scan that halves the power", "°", "section IV"),
    ("half_power_pull_deg", "Pull there, if both are sin x / x", "°", "eq. 32"),
)
_FEEDS = (
    ("offset_error_deg", "Error, 1° offset in every shifter", "°", "eq. 37"),
    ("worst_error_deg", "Error, ±1° at worst", "°", "eq. 37"),
    ("shifter_tolerance_deg", "Shifter tolerance for the goal", "°", "eq. 37"),
    ("bits", "Bits that ensure the goal", "", "eq. 37"),
    ("squint_deg", "Squint at the band's edge", "°", "eq. 8"),
    ("power_share", "Power in the most loaded shifter", " %", "section V"),
)
_SQUINT = (
    ("squint_deg", "Squint at the band's edge", "°", "eq. 8"),
    ("loss_db", "Loss at the target there", " dB", "eq. 1"),
    ("goal_band", "Usable band, within the goal", " %", "eq. 8"),
    ("half_power_band", "Usable band, within 3 dB", " %", "eq. 1"),
)
_SETTINGS = {"phase_only": "phase only", "with_delays": "with delays"}


def sheet_lines(figures: Figures) -> list[str]:
    planes = {f"{name} plane": plane for name, plane in figures["planes"].items()}
    pointing = (
        ("error_at_tolerance_deg", f"Error for a Δψ of {figures['phase_tolerance_deg']:g}°"),
        ("required_phase_tolerance_deg", "Δψ allowed by the goal"),
    )
    return [
        f"Predicted for a scan of {figures['scan_deg']:g}°, a pointing goal of "
        f"{figures['pointing_deg']:g}° and a band of {100 * figures['band']:g} %.",
        *_block("Beam", _BEAM, planes),
        *_off_plane_lines(figures),
        *_block("Spacing", _SPACING, planes),
        *_lobe_lines(figures),
        *_block("Element", _ELEMENT, planes),
        *_block("Pointing", tuple((*row, "°", "eq. 37") for row in pointing), {"": figures}),
        *_block("Feed", _FEEDS, figures["feeds"]),
        *_block(
            "Band", _SQUINT, {_SETTINGS[name]: each for name, each in figures["squint"].items()}
        ),
        *["  The delay lines are too short for this scan."] * _out_of_range(figures),
    ]


def _off_plane_lines(figures: Figures) -> list[str]:
    in_planes = [plane["sidelobe_db"] for plane in figures["planes"].values()]
    highest_db = figures["sidelobe_db"]
    if highest_db is None or any(each and highest_db < each + 0.01 for each in in_planes):
        return []
    return [f"  The highest sidelobe of all is in neither plane: {_cell(highest_db, ' dB')}"]


def _out_of_range(figures: Figures) -> bool:
    return all(each is None for each in figures["squint"].get("with_delays", {"": 0}).values())


def _lobe_lines(figures: Figures) -> list[str]:
    count, listed = figures["grating_lobe_count"], figures["grating_lobes"]
    return [
        f"  Grating lobes in view, scanned along {figures['plane']}: {count or 'none'}",
        *(f"    θ {lobe['theta_deg']:.1f}°, φ {lobe['phi_deg']:.1f}°" for lobe in listed),
        *([f"    and {count - len(listed)} more"] if count > len(listed) else []),
    ]


def _block(title: str, rows: tuple[_Row, ...], columns: dict[str, Figures]) -> list[str]:
    lines = ["", (f"{title:36}" + "".join(f"{name:>12}" for name in columns)).rstrip()]
    for key, label, unit, source in rows:
        cells = "".join(f" {_cell(column[key], unit):>11}" for column in columns.values())
        lines.append(f"  {label:34}{cells}  {source}")
    return lines


def _cell(value: float | None, unit: str) -> str:
    return "-" if value is None else f"{round(value, 9) * (100 if unit == ' %' else 1):.4g}{unit}"


def budget_lines(budget: Figures) -> list[str]:
    def line(row: Figures) -> str:
        cells = [(row["worst_deg"], "°"), (row["rms_deg"], "°"), (row["of_limit"], " %")]
        return f"  {row['name']:46}" + "".join(f" {_cell(*cell):>11}" for cell in cells)

    least, most = (_cell(budget[f"limit_{end}_deg"], "°") for end in ("min", "max"))
    left_out = f", and not {budget['unreachable']:,} unreachable" * bool(budget["unreachable"])
    return [
        f"Pointing error, predicted and simulated, over {budget['dwells']:,} dwells{left_out}.",
        "",
        f"{'What each adds by itself':48}{'worst':>12}{'rms':>12}{'of limit':>12}",
        *map(line, budget["sources"]),
        "",
        "Together",
        *map(line, budget["totals"]),
        "",
        f"The limit is {least if least == most else f'from {least} to {most}, by the scan'}. "
        "The last column is for the dwell that uses the most of its own.",
    ]
