"""A trial of the compiled kernels, before they decide any answer.

They are compiled on the user's machine, by whichever Triton is there, and a kernel that is compiled wrongly would lose
neighbours in silence.
"""

import functools

import numpy as np
import torch
import triton

from cakes_core.gpu import products
from cakes_core.gpu.products import BLOCK, QUERY_MULTIPLE, Factors

_QUERIES, _BLOCKS = 2 * QUERY_MULTIPLE, 2


@functools.cache
def check_kernels(device: torch.device, width: int) -> None:
    """Raise RuntimeError if the kernels disagree with NumPy. The codes are small integers, so every score is exact."""
    rng = np.random.default_rng(0)
    queries, points = (rng.integers(-2, 3, (rows, width), np.int8) for rows in (_QUERIES, _BLOCKS * BLOCK))
    ratios, biases = rng.integers(1, 4, len(queries)), rng.integers(100, size=len(points))
    scores = biases - ratios[:, None] * (queries.astype(np.float32) @ points.astype(np.float32).T)
    limits = np.sort(scores)[:, 2]
    expected = np.flatnonzero(scores <= limits[:, None])

    first, second = (torch.tensor(codes, dtype=torch.float16, device=device) for codes in (queries, points))
    floats = [torch.tensor(values, dtype=torch.float32, device=device) for values in (ratios, biases, limits)]
    minima = products.block_minima(factors := Factors(first, floats[0], second, floats[1]))
    pairs = products.candidates(factors, minima, floats[2], range(_BLOCKS), len(expected))
    if not (
        pairs is not None
        and np.array_equal(minima.T.numpy(force=True), scores.reshape(_QUERIES, _BLOCKS, BLOCK).min(2))
        and np.array_equal(np.sort((pairs[0] * len(points) + pairs[1]).numpy(force=True)), expected)
    ):
        raise RuntimeError(
            f"the kernels that Triton {triton.__version__} compiled for this GPU compute wrong products: "
            "install another version of PyTorch, or search on the CPU"
        )
