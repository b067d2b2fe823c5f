import re
from pathlib import Path

import pytest

from cakes_bench.formats import FORMAT_NAMES

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", ["data.md", "tables.md", "../README.md"])
def test_the_examples_print_what_the_page_shows(cli, name):
    page = (DOCS / name).read_text(encoding="utf-8")
    for file, content in re.findall(r"`(\S+\.csv)`\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(file).write_text(content)
    examples = re.findall(r"^\$ (\S+) (.*)\n((?:[^$`].*\n)*)", page, re.MULTILINE)
    assert examples
    for program, line, shown in examples:
        assert (Path(line).read_text() if program == "cat" else cli(line).stdout) == shown


def test_every_format_is_listed():
    page = (DOCS / "formats.md").read_text(encoding="utf-8")
    assert [name for name in FORMAT_NAMES if f"`{name}`" not in page] == []
