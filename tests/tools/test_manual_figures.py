"""The manual's tables and charts, against the committed results that they are made from."""

import re

import pytest

from cakes_bench.results.runs import read_runs
from scripts.manual.__main__ import all_blocks
from scripts.manual.blocks import ROOT, filled, pages, processors_of


@pytest.fixture(scope="module")
def blocks():
    return all_blocks()


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_a_page_agrees_with_the_results(page, blocks):
    assert page.read_text("utf-8") == filled(page, blocks), "run `make figures`"


def test_the_results_come_from_at_most_two_processors():
    runs = [run for name in ("reference", "comparisons") for run in read_runs(ROOT / "results" / name)]
    assert 1 <= len(processors_of(runs)) <= 2


def test_every_block_is_shown(blocks):
    shown = {name for page in pages() for name in re.findall(r"<!-- made: (\S+) -->", page.read_text("utf-8"))}
    assert shown == blocks.keys()


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.is_relative_to(ROOT) and path.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target
