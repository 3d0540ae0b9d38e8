"""The pages' templates, with their filters."""

import base64

import jinja2

from controller.antenna import frames
from controller.report.page.digest import signed_errors_deg

_LONGEST_TEXT = 2000


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "grouped": "{:,}".format,
        "fixed": lambda value, places: "–" if value is None else f"{value:.{places}f}",
        "signed": lambda value: "–" if value is None else f"{round(value, 4) + 0.0:+.4f}",
        "errors": signed_errors_deg,
        "near": lambda az_deg, middle_deg: (
            None if az_deg is None else frames.about(az_deg, middle_deg)
        ),
        "base64": lambda data: base64.b64encode(data).decode(),
        "cut": lambda text: text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT),
    }
    return environment.get_template(f"{name}.html.jinja")
