"""Vectors of 16 lanes as values in compiled code, whatever the processor's own width.

Kernels spell out their lanes, so the order of every sum is fixed and its rounding error is known. Nothing here needs
``fastmath``. LLVM splits a vector into as many registers as the processor needs.
"""

from cakes_core.simd.arithmetic import (
    absolute,
    convert,
    keep_rolled,
    lanes_at_most,
    largest,
    lowest_bit,
    maximum,
    minimum,
    multiply_add,
    reinterpret,
    splat,
    total,
)
from cakes_core.simd.memory import (
    aligned_empty,
    load,
    load_first,
    prefetch,
    prefetch_all,
    prefetch_all_far,
    prefetch_far,
    store,
)
from cakes_core.simd.vector import LANES, Vector
