"""What a block can be, and how it is put in a page."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from cakes_bench.report.drawing import Plot

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"(<!-- made: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


class Chart(NamedTuple):
    file: str  # under docs/
    width: int
    plot: Plot


Block = str | Chart


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(page: Path, blocks: Mapping[str, Block]) -> str:
    def text(block: Block) -> str:
        if isinstance(block, str):
            return block
        # Drawing varies with matplotlib's version, so a chart is known by a hash of what it shows.
        shown = hashlib.sha256(repr(block.plot.panels).encode()).hexdigest()[:8]
        path = (ROOT / "docs" / block.file).relative_to(page.parent).as_posix()
        return f'<img src="{path}" width="{block.width}" alt="{block.plot.title}" data-shows="{shown}">'

    return _BLOCK.sub(lambda found: f"{found[1]}{text(blocks[found[2]])}\n\n{found[3]}", page.read_text("utf-8"))


def grid(rows: Iterable[Mapping[str, str]]) -> str:
    """A Markdown table under the rows' keys, with numbers on the right."""
    rows = list(rows)
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    sides = ("--:" if all((row.get(name) or "0")[:1].isdigit() for row in rows) else "---" for name in headings)
    head, *body = (
        f"| {' | '.join(line)} |" for line in [headings, *([row.get(h, "") for h in headings] for row in rows)]
    )
    return "\n".join([head, f"|{'|'.join(sides)}|", *body])
