"""Each tutorial, from top to bottom, as it is written but for a short time budget, fewer sizes and made-up images."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

pytestmark = pytest.mark.slow

TUTORIALS = (Path(__file__).parents[2] / "docs" / "tutorials.md").read_text(encoding="utf-8").split("\n## ")[1:]
LEFT = ["results/paper-quick/report.html", "neighbours.parquet", "test-kept.parquet"]


@pytest.mark.parametrize(("text", "left"), list(zip(TUTORIALS, LEFT, strict=True)), ids=LEFT)
def test_a_tutorial_runs(lab, in_process, text, left):
    lab.data_folder.folder.mkdir()
    with h5py.File(lab.data_folder.folder / "fashion-mnist-784-euclidean.hdf5", "w") as file:
        file.attrs["distance"] = "euclidean"
        file["train"], file["test"] = np.split(np.random.default_rng(0).random((5060, 4), np.float32), [5000])
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for program, *words in map(shlex.split, block.splitlines()):
            briefly = ["--set", "timing.budget_seconds=0.01", "--max-multiplier", "4"]
            result = lab.command(*words, *briefly * (words[0] == "run"))
            assert (program, result.exit_code) == ("cakes-bench", 0), result.output
    assert Path(left).stat().st_size
