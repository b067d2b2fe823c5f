"""Code to paste, which builds a row's index with its tuned parameters and defines `search`."""

import json
from importlib import resources
from typing import Any

import jinja2

from cakes_bench.algorithms import is_cakes
from cakes_bench.algorithms.abilities import FEWEST_WORTH_AN_INDEX
from cakes_bench.common.naming import is_import_path
from cakes_bench.results.runs import Run
from cakes_bench.results.schema import Row

# The others are called through their adapters.
_TEMPLATES = {
    **dict.fromkeys(["faiss-flat", "faiss-ivf", "faiss-hnsw"], "faiss"),
    **{name: name for name in ("hnsw", "annoy", "pgvector", "qdrant", "lancedb")},
}
_PASSES = "passes"


def snippet(row: Row, run: Run) -> str | None:
    """Return the code for a row, or None if it has none.

    There is none for a join, for an index on disk, or for a filter that only an adapter knows how to apply.
    """
    name, params = row["adapter"], json.loads(row["params"])
    template = "cakes" if is_cakes(name) else _TEMPLATES.get(name, "adapter") if row["k"] else "adapter"
    template = "adapter" if is_import_path(row["metric"]) else template
    if row["mode"] == "join" or row["from_disk"] or (row["filter"] and template == "adapter"):
        return None
    columns, config = dict(run.about.data.matched), run.about.config
    passes = None
    if config.where or config.among:
        passes = _PASSES + "_" * (_PASSES in columns)
        columns[passes] = False
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda file: resources.files(__name__).joinpath(file).read_text(encoding="utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"py": repr, "keywords": _keywords}  # a user's text reaches the code only as a literal
    facts = row | {"params": params, "config": config, "columns": columns, "passes": passes}
    try:
        return environment.get_template(f"{template}.jinja").render(facts, fewest_worth_an_index=FEWEST_WORTH_AN_INDEX)
    except jinja2.UndefinedError:  # the row does not record a parameter that the code needs
        return None


def _keywords(params: dict[str, Any], *names: str) -> str:
    """Format those of the named parameters that are set as further keyword arguments, such as ", ef=40"."""
    return "".join(f", {name}={params[name]!r}" for name in names if params.get(name) is not None)
