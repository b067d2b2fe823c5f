"""Names that users type: suggesting the nearest valid one, and importing `module:attribute`."""

import difflib
import hashlib
import importlib
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cakes_bench.common.errors import InputError

_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest valid one or, when none is near, all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    typed = str(name).lower()
    near = difflib.get_close_matches(typed, by_lower_case, n=1) or [key for key in by_lower_case if typed in key]
    if near:
        return f"unknown {what} {name!r}; did you mean {by_lower_case[near[0]]!r}?"
    return f"unknown {what} {name!r}; choose from: {', '.join(by_lower_case.values()) or '(there are none)'}"


def listed(items: Iterable[Any], most: int, show: Callable[[Any], object] = str) -> str:
    """Join the first `most` items for a message, and say how many more there are."""
    every = list(items)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(str(show(item)) for item in every[:most]) + more


def is_import_path(name: str) -> bool:
    return _IMPORT_PATH.fullmatch(name) is not None


def import_named(path: str, folder: Path | None = None) -> Any:
    """Import the user's `module:attribute`: an installed module, or one in `folder` or the working directory."""
    module_name, attribute = path.split(":")
    for place in (folder, Path.cwd()):
        if place is not None and str(place) not in sys.path:
            sys.path.append(str(place))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # importing runs the user's code, which can raise anything
        raise InputError(f"cannot import {path}: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, attribute, None)):
        public = [name for name, value in vars(module).items() if callable(value) and not name.startswith("_")]
        raise InputError(f"cannot import {path}: {unknown('name', attribute, public)}")
    return getattr(module, attribute)


def source_digest(path: str, folder: Path | None = None) -> str | None:
    """A hash of the file that defines `module:attribute`, so that editing it reruns the jobs that use it."""
    if not is_import_path(path):
        return None
    import_named(path, folder)
    source = getattr(sys.modules[path.split(":")[0]], "__file__", None)
    return hashlib.sha256(Path(source).read_bytes()).hexdigest() if source else None
