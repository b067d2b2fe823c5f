"""The manual's tables and charts, against the committed results that they are made from."""

import re

import pytest

from scripts.manual.__main__ import all_blocks
from scripts.manual.blocks import ROOT, filled, pages


@pytest.fixture(scope="module")
def blocks():
    return all_blocks()


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_a_page_agrees_with_the_results(page, blocks):
    assert page.read_text("utf-8") == filled(page, blocks), "run `make figures`"


def test_the_provenance_names_every_run_and_its_processor(blocks):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in blocks["provenance"].splitlines()[2:]]
    named = {(folder, name) for folder, names, _, _ in rows for name in names.split(", ")}
    assert named >= {(path.parent.parent.name, path.parent.name) for path in ROOT.glob("results/*/*/run.json")}
    assert not [processor for _, _, processor, _ in rows if "family" in processor], "name it in scripts/manual"


@pytest.mark.parametrize("page", [page for page in pages() if page.name != "provenance.md"], ids=lambda page: page.name)
def test_no_other_page_names_a_commit(page, blocks):
    commits = re.findall(r"`([0-9a-f]{7})", blocks["provenance"])
    assert commits and not [commit for commit in commits if commit in page.read_text("utf-8")]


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
