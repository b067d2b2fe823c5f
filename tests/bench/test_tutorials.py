"""Each tutorial, from top to bottom, as it is written but for a short time budget and a few made-up images."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

pytestmark = pytest.mark.slow

TUTORIALS = (Path(__file__).parents[2] / "docs" / "tutorials.md").read_text(encoding="utf-8").split("\n## ")[1:]
LEFT = ["results/paper/report.html", "neighbours.parquet", "test-kept.parquet"]


@pytest.mark.parametrize(("text", "left"), list(zip(TUTORIALS, LEFT, strict=True)), ids=LEFT)
def test_a_tutorial_runs(lab, in_process, text, left):
    lab.data_folder.folder.mkdir()
    with h5py.File(lab.data_folder.folder / "fashion-mnist-784-euclidean.hdf5", "w") as file:
        file.attrs["distance"] = "euclidean"
        file["train"], file["test"] = np.split(np.random.default_rng(0).random((460, 12), np.float32), [400])
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for program, *words in map(shlex.split, block.splitlines()):
            result = lab.command(*words, *["--set", "timing.budget_seconds=0.01"] * (words[0] == "run"))
            assert (program, result.exit_code) == ("cakes-bench", 0), result.output
    assert Path(left).stat().st_size
