"""Prints pip constraints that hold each dependency at the lowest version that is stated for it."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (own for name, own in project["optional-dependencies"].items() if name != "lint")
for requirement in (each for own in (project["dependencies"], *extras) for each in own):
    if stated := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{stated[1]}=={stated[2]}")
