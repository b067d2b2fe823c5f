"""A suite is a module with `run(bench)`, which yields its table's rows, and a docstring, which heads the table."""

from importlib import import_module

_NAMES = (
    "machine",
    "ratios",
    "threads",
    "linear",
    "k100",
    "avx2",
    "building",
    "memory",
    "limits",
    "augmentation",
    "costly",
    "startup",
    "commands",
)

SUITES = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
