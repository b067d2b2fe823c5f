import faiss
import numpy as np
import pytest

from cakes_bench.algorithms import Context, load_adapter
from cakes_bench.algorithms.faiss import _THRESHOLD_COUNTS_VALUES
from cakes_bench.common import instructions as blas

pytestmark = pytest.mark.slow


AVX2 = {"sse2", "avx2", "fma"}
AVX512 = AVX2 | {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"}


@pytest.mark.parametrize(
    ("flags", "core_type"), [(AVX512, "SkylakeX"), (AVX2 | {"avx512f"}, "Haswell"), ({"sse2"}, None), (set(), None)]
)
def test_only_kernels_that_the_processor_can_run_are_chosen(monkeypatch, flags, core_type):
    monkeypatch.setattr(blas, "processor_flags", lambda: flags)
    assert blas.best_blas_environment().get("OPENBLAS_CORETYPE") == core_type


def test_another_index_cannot_push_single_queries_through_blas():
    wide, narrow = (load_adapter("faiss-flat")(Context("euclidean", 1, 0), {}) for _ in range(2))
    wide.build(np.zeros((5, 784), np.float32))
    narrow.build(np.zeros((5, 2), np.float32))
    wide.configure(1, "single", {})
    assert faiss.cvar.distance_compute_blas_threshold > (784 if _THRESHOLD_COUNTS_VALUES else 1)
