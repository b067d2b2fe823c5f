"""python -m scripts.manual"""

from cakes_bench.report.drawing import render
from scripts.manual.blocks import ROOT, Block, Chart, filled, pages
from scripts.manual.comparisons import comparison_blocks
from scripts.manual.paper import paper_blocks
from scripts.manual.provenance import provenance_blocks
from scripts.manual.workloads import workload_blocks


def all_blocks() -> dict[str, Block]:
    return comparison_blocks() | workload_blocks() | paper_blocks() | provenance_blocks()


def main() -> None:
    blocks = all_blocks()
    for chart in (block for block in blocks.values() if isinstance(block, Chart)):
        (ROOT / "docs" / chart.file).write_bytes(render(chart.plot, ["png"])[0])
    for page in pages():
        page.write_text(filled(page, blocks), "utf-8")


if __name__ == "__main__":
    main()
