"""Print a checksum of the kernels and the dependencies, which decide whether `make test-kernels` must run again."""

import hashlib
from pathlib import Path

LAYERS = ("common", "jit", "simd", "spaces", "tree", "search", "sketches", "gpu")
PATTERNS = [
    *(f"cakes_core/{layer}/**/*.py" for layer in LAYERS),
    "pyproject.toml",
    ".ci/lowest*",
    "tests/core/test_kernels.py",
    "tests/gpu/*.py",
]

files = sorted(path for pattern in PATTERNS for path in Path().glob(pattern))
print(hashlib.sha256(repr([(path.as_posix(), path.read_bytes()) for path in files]).encode()).hexdigest())
