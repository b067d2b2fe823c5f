"""The examples in the pages on configs and results."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow


DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


CONFIGS = [text for page in ("benchmark", "config", "algorithms", "plugins") for text in examples(f"{page}.md", "yaml")]


@pytest.mark.parametrize("config", CONFIGS, ids=lambda text: text.splitlines()[-1][:30])
def test_each_config_plans_and_the_users_own_index_runs(lab, config, capsys):
    (lab.folder / "mine.py").write_text(examples("plugins.md", "python")[0])
    (lab.folder / "projected.py").write_text(examples("plugins.md", "python")[1])
    for name in ("base.fvecs", "queries.fvecs"):
        rows = np.random.default_rng(0).random((50, 4), np.float32)
        rows.view(np.int32)[:, 0] = 3
        rows.tofile(name)
    lab.config.write_text(config)
    planned = lab.run("--dry-run")
    sys.modules.pop("mine", None)
    assert planned.exit_code == 0, planned.stderr
    if "projected:" in config:
        assert lab.run().exit_code == 0
        assert lab.table().filter(adapter="projected:Projected")["recall"].min() > 0.97
        sys.modules.pop("projected")
    if "mine:Partial" in config:
        assert lab.command("run", lab.config, "--out", "results/demo").exit_code == 0
        exec(examples("results.md", "python")[0], {})
        assert re.search(r"mine:Partial.* 1\.0 ", capsys.readouterr().out)
        sys.modules.pop("mine")
