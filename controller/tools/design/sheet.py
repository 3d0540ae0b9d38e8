"""The design figures as a sheet to read."""

from controller.tools.design.figures import Figures

# A key, its label and unit, and where the paper has it.
_Row = tuple[str, str, str, str]
_BEAM = (
    ("beamwidth_deg", "3 dB beamwidth at broadside", "°", "eqs. 6, 12"),
    ("scanned_beamwidth_deg", "3 dB beamwidth at the scan angle", "°", "eq. 14"),
    ("taper_broadening", "Beamwidth relative to an untapered aperture", " ×", "eq. 7"),
    ("sidelobe_db", "Highest sidelobe, relative to the peak", " dB", "eq. 20"),
    ("eccentricity", "Asymmetry: peak's offset over the beamwidth", "", "eq. 16"),
    ("endfire_beamwidth_deg", "Beam at endfire, from its peak to 3 dB down", "°", "eq. 19"),
)
_SPACING = (
    ("grating_free_scan_deg", "Largest scan with no grating lobe", "°", "section II-C"),
    ("clean_spacing_wavelengths", "Widest spacing with no grating lobe", " λ", "section II-C"),
    ("widest_spacing_wavelengths", "Widest if ideal elements hide grating lobes", " λ", "eq. 22"),
)
_ELEMENT = (
    ("scan_loss_db", "Gain lost at the scan angle", " dB", "eq. 23"),
    ("pull_deg", "Beam's shift toward broadside at the scan angle", "°", "eq. 26"),
    ("element_half_power_deg", "Angle at which the element is 3 dB down", "°", "section IV"),
    ("half_power_pull_deg", "Beam's rough shift at the element's 3 dB angle", "°", "eq. 32"),
)
_FEEDS = (
    ("offset_error_deg", "Pointing error if every shifter is off by +1°", "°", "eq. 37"),
    ("worst_error_deg", "Worst pointing error from shifter errors of ±1°", "°", "eq. 37"),
    ("shifter_tolerance_deg", "Largest shifter error within the pointing goal", "°", "eq. 37"),
    ("bits", "Shifter bits that ensure the pointing goal", "", "eq. 37"),
    ("squint_deg", "Beam squint at the band's edge", "°", "eq. 8"),
    ("power_share", "Share of the power in the most loaded shifter", " %", "section V"),
)
_SQUINT = (
    ("squint_deg", "Beam squint at the band's edge", "°", "eq. 8"),
    ("loss_db", "Loss toward the target at the band's edge", " dB", "eq. 1"),
    ("goal_band", "Bandwidth with squint within the pointing goal", " %", "eq. 8"),
    ("half_power_band", "Bandwidth with under 3 dB lost toward the target", " %", "eq. 1"),
)
_SETTINGS = {"phase_only": "phase only", "with_delays": "with delays"}
_HYBRID = "  A hybrid feed is in series along y, and in parallel along x."
# Programs find a budget's rows by name, so only the sheet spells these beginnings out.
_CAUSES = {
    "Rounding": "Rounding to the shifters' steps",
    "The shifter model": "Simulated shifters' behaviour",
    "Error": "Simulated error",
    "The element's pull": "Beam's shift by the element pattern",
    "Added up, at worst": "Sum, if all point the same way",
    "Simulated, as the rig is": "Simulated all at once",
}
_LABEL_WIDTH = 48


def sheet_lines(figures: Figures) -> list[str]:
    planes = {f"{name} plane": plane for name, plane in figures["planes"].items()}
    step = f"{figures['phase_tolerance_deg']:g}°"
    pointing = (
        ("error_at_tolerance_deg", f"Pointing error if the step is off by {step}"),
        ("required_phase_tolerance_deg", "Largest step error within the pointing goal"),
    )
    settings = {_SETTINGS[name]: each for name, each in figures["squint"].items()}
    return [
        f"Predicted for a scan of {figures['scan_deg']:g}° from broadside, a pointing goal of "
        f"{figures['pointing_deg']:g}° and a bandwidth of {100 * figures['band']:g} %.",
        *_block("Beam shape", _BEAM, planes),
        *_off_plane_lines(figures),
        *_block("Element spacing and grating lobes", _SPACING, planes),
        *_lobe_lines(figures),
        *_block("Effect of the element pattern", _ELEMENT, planes),
        *_block(
            "Phase step between neighbouring elements",
            tuple((*row, "°", "eq. 37") for row in pointing),
            {"": figures},
        ),
        *_block("Feeds compared", _FEEDS, figures["feeds"]),
        *[_HYBRID] * ("hybrid" in figures["feeds"]),
        *_block("Bandwidth without steering again", _SQUINT, settings),
        *["  The delay lines are too short for this scan."] * _out_of_range(figures),
        "",
        'Equations and sections are those of von Aulock, "Properties of Phased Arrays" (1960).',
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
        *(
            f"    θ {lobe['theta_deg']:.1f}° from broadside, "
            f"φ {round(lobe['phi_deg'], 1) % 360:.1f}° from +x toward +y"
            for lobe in listed
        ),
        *([f"    and {count - len(listed)} more"] if count > len(listed) else []),
    ]


def _block(title: str, rows: tuple[_Row, ...], columns: dict[str, Figures]) -> list[str]:
    lines = [
        "",
        (title.ljust(_LABEL_WIDTH + 2) + "".join(f"{name:>12}" for name in columns)).rstrip(),
    ]
    for key, label, unit, source in rows:
        cells = "".join(f" {_cell(column[key], unit):>11}" for column in columns.values())
        lines.append(f"  {label:{_LABEL_WIDTH}}{cells}  {source}")
    return lines


def _cell(value: float | None, unit: str) -> str:
    return "-" if value is None else f"{round(value, 9) * (100 if unit == ' %' else 1):.4g}{unit}"


def budget_lines(budget: Figures) -> list[str]:
    def line(row: Figures) -> str:
        cells = [(row["worst_deg"], "°"), (row["rms_deg"], "°"), (row["of_limit"], " %")]
        return f"  {_cause(row['name']):46}" + "".join(f" {_cell(*cell):>11}" for cell in cells)

    least, most = (_cell(budget[f"limit_{end}_deg"], "°") for end in ("min", "max"))
    allowed = least if least == most else f"{least} to {most}, depending on the scan angle"
    left_out = f", leaving out {budget['unreachable']:,} unreachable" * bool(budget["unreachable"])
    return [
        f"Pointing error, predicted and simulated, over {budget['dwells']:,} dwells{left_out}.",
        "",
        f"{'Pointing error from each cause alone':48}{'worst':>12}{'rms':>12}{'of limit':>12}",
        *map(line, budget["sources"]),
        "",
        "All causes together",
        *map(line, budget["totals"]),
        "",
        f"The rig allows a pointing error of {allowed}.",
        '"of limit" is the largest share of its allowed error that any one dwell uses.',
    ]


def _cause(name: str) -> str:
    start = next((start for start in _CAUSES if name.startswith(start)), None)
    return name if start is None else _CAUSES[start] + name.removeprefix(start)
