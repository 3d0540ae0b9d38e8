"""What a record's rig asked of each dwell, beside the worst that was found."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from controller.report.summary import Summary
from controller.report.wording import degrees
from controller.rig.settings import VerifySettings

_UNKNOWN = "not measured"


def specification(rig: Mapping[str, Any], summary: Summary) -> list[tuple[str, str, str]]:
    """Rows of a quantity, its limit, and the worst value."""
    try:
        return list(_rows(VerifySettings.model_validate(rig.get("verify", {})), summary))
    except ValidationError:  # A later release's keys are still listed with the rig.
        return []


def _rows(limits: VerifySettings, summary: Summary) -> Iterator[tuple[str, str, str]]:
    def worst_db(name: str) -> str:
        value = summary.spreads[name].worst
        return _UNKNOWN if value is None else f"{value:.2f} dB"

    bounds = [
        limits.max_error_deg and f"{limits.max_error_deg:g}°",
        limits.max_error_beamwidths and f"{limits.max_error_beamwidths:g} of a beamwidth",
        limits.limits_the_slope
        and f"eq. 37's error for {limits.phase_tolerance_deg:g}° of phase slope an element",
    ]
    error_deg = summary.spreads["error_deg"].worst
    found = _UNKNOWN if error_deg is None else degrees(error_deg)
    yield "Pointing error", "at most " + ", and ".join(str(each) for each in bounds if each), found
    losses = f"{worst_db('gain_loss_db')} at the peak; {worst_db('pointing_loss_db')} beside it"
    yield "Loss at the target", f"at most {limits.max_gain_loss_db:g} dB", losses
    lobes = "none near the beam's level that the design lacks"
    if limits.max_sidelobe_db is not None:
        lobes = f"at most {limits.max_sidelobe_db:g} dB against the beam"
    bounded = summary.spreads["gain_loss_db"].count and not summary.spreads["sidelobe_db"].count
    yield "Sidelobes", lobes, "none that could matter" if bounded else worst_db("sidelobe_db")
    if limits.max_null_db is not None:
        yield "Nulls", f"at most {limits.max_null_db:g} dB against the beam", worst_db("null_db")
