import pytest

from cakes_bench import blas

AVX2 = {"sse2", "avx2", "fma"}
AVX512 = AVX2 | {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"}


@pytest.mark.parametrize(
    ("flags", "core_type"), [(AVX512, "SkylakeX"), (AVX2 | {"avx512f"}, "Haswell"), ({"sse2"}, None), (set(), None)]
)
def test_only_kernels_that_the_processor_can_run_are_chosen(monkeypatch, flags, core_type):
    monkeypatch.setattr(blas, "processor_flags", lambda: flags)
    assert blas.best_blas_environment().get("OPENBLAS_CORETYPE") == core_type
