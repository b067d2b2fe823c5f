"""The Python examples in the README and the pages on the library."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/library.md", "docs/distances.md", "docs/graph.md", "docs/filters.md", "docs/sklearn.md"]
)
def test_the_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    names = {}
    for example in examples:
        if not re.match(r"(import|from) (umap|openTSNE|scanpy)", example):  # not dependencies, and minutes to compile
            exec(example, names)
