"""Reading YAML as people type it, within limits that keep a bad file from taking long."""

import re
from pathlib import Path
from typing import Any

import yaml

from cakes_bench.common.errors import InputError

MOST_BYTES = 64 * 1024
MOST_DEPTH = 16
MOST_VALUES = 10_000

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Numbers as in YAML 1.2: 1e-2 is one, 010 is ten, and dates and 1:30 are text."""


_Loader.yaml_implicit_resolvers = {
    first: [entry for entry in entries if entry[0].removeprefix(_TAG) not in ("int", "float", "timestamp", "value")]
    for first, entries in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"[-+]?\d+(_\d+)*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+.0123456789")
)
_Loader.add_constructor(_TAG + "int", lambda loader, node: int(node.value))


def read_yaml(path: Path | str, most_bytes: int = MOST_BYTES, most_values: int = MOST_VALUES) -> dict[str, Any]:
    """Parse a YAML mapping from a file, given as a Path, or from the text itself, given as a str."""
    try:
        loader = _Loader(path if isinstance(path, str) else _content(path, most_bytes))
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise yaml.YAMLError("should be a mapping of keys to values, as `dataset: NAME` is in a config")
        _check_expanded_size(root, most_values)
        settings: dict[str, Any] = loader.construct_document(root)
    except RecursionError:
        raise InputError(f"{path}: nested more than {MOST_DEPTH} levels deep") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path}: byte {error.position} is not UTF-8 text; save the file as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = "a tab; YAML is laid out with spaces" if "'\\t'" in str(error.problem) else error.problem
        if error.problem_mark and "\xa0" in (error.problem_mark.buffer or ""):
            problem = f"{problem}; the file has a no-break space, where YAML needs a plain one"
        raise InputError(f"{path}: {line}{problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError, OSError) as error:
        # The built-in errors come from PyYAML's constructors, given an explicit tag on a value that does not fit it.
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return settings


def _content(path: Path, most_bytes: int) -> bytes:
    with path.open("rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise yaml.YAMLError(f"it may hold at most {most_bytes // 1024} kB")
    return content


def _refuse_repeated_keys(node: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in node.value:
        if isinstance(key, yaml.ScalarNode):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)


def _check_expanded_size(root: yaml.Node, most_values: int) -> None:
    """Limit the depth and the number of values. Aliases let a few lines stand for billions of values, or a loop."""
    pending, visited = [(root, 1)], 0
    while pending:
        node, depth = pending.pop()
        visited += 1
        if depth > MOST_DEPTH:
            raise yaml.YAMLError(f"nested more than {MOST_DEPTH} levels deep")
        if visited > most_values:
            raise yaml.YAMLError(f"it may hold at most {most_values:,} values")
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node)
            pending += [(child, depth + 1) for pair in node.value for child in pair]
        elif isinstance(node, yaml.SequenceNode):
            pending += [(child, depth + 1) for child in node.value]
