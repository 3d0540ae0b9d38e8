"""The tables of the manual that come from the code. `make docs` writes them into their pages.

Each stands between the lines `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

from scripts.reference import columns, commands, keys

DOCS = Path(__file__).parents[2] / "docs"
_BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.S)


def pages() -> dict[Path, str]:
    """Each page that has such tables, as it should be."""
    blocks, found = columns.blocks() | commands.blocks() | keys.blocks(), {}
    for path in sorted(DOCS.glob("*.md")):
        if _BLOCK.search(text := path.read_text(encoding="utf-8")):
            found[path] = _BLOCK.sub(lambda at: f"{at[1]}\n{blocks.pop(at[2])}\n\n{at[3]}", text)
    if blocks:
        raise LookupError(f"no page has a place for {', '.join(blocks)}")
    return found
