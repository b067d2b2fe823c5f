"""What a benchmark or a command line needs beyond `Index`. The names in ``__all__`` are public.

Indexes:

- `AdvancedIndex` is an `Index` that reports its own state, waits for background builds, and reports the progress of
  `duplicates` and `groups`. It gives its names, attributes, points and graph in pieces.
- `AdvancedIndex.build_file` streams `Block` objects into a file that may be larger than memory, under `BuildSettings`.
  `LEAST_MEMORY` is the least memory that such a build takes, `RESERVED_MEMORY` the part of it that holds no points, and
  `draft_folder` the folder in which it works.
- `ShardedIndex` is a saved index whose segments other processes search.

Distances and devices:

- `DISTANCES` maps each built-in distance's name to its `Distance`, which has a plain float64 `reference`.
- `SPARSE_ROW` is the NumPy dtype of a sparse row on its own.
- `GPU_METRICS` names the distances that a GPU takes. `device_name` normalises a device's name, and `check_device` also
  checks that the device can be used.

Input:

- `OptionError` is a `ValueError` that lists the `options` that would settle it.
- `check_sql` checks that a `where` is one plain condition.
- `column_order`, `are_degrees` and `are_made_up` inspect the titles of a table's columns.

Files and the machine:

- `is_index_file` tells whether a file is a saved index.
- `replacing` writes a file atomically. Until the file is complete, its name ends in `PARTIAL_SUFFIX`.
- `available_threads`, `available_memory` and `total_memory` respect a container's limits. `private_memory` is what a
  process holds, apart from mapped files.
"""

from typing import TYPE_CHECKING

from cakes_core.attributes.sql import check_sql
from cakes_core.common.checks import OptionError
from cakes_core.common.files import PARTIAL_SUFFIX, replacing
from cakes_core.common.lazy import lazy_names
from cakes_core.common.memory import available_memory, private_memory, total_memory
from cakes_core.common.parallel import available_threads
from cakes_core.common.titles import are_degrees, are_made_up, column_order
from cakes_core.gpu import GPU_METRICS, check_device, device_name
from cakes_core.spaces.distance import Distance
from cakes_core.spaces.registry import DISTANCES
from cakes_core.spaces.sparse import SPARSE_ROW

__all__ = [
    "DISTANCES",
    "GPU_METRICS",
    "LEAST_MEMORY",
    "PARTIAL_SUFFIX",
    "RESERVED_MEMORY",
    "SPARSE_ROW",
    "AdvancedIndex",
    "Block",
    "BuildSettings",
    "Distance",
    "OptionError",
    "ShardedIndex",
    "are_degrees",
    "are_made_up",
    "available_memory",
    "available_threads",
    "check_device",
    "check_sql",
    "column_order",
    "device_name",
    "draft_folder",
    "is_index_file",
    "private_memory",
    "replacing",
    "total_memory",
]

if TYPE_CHECKING:
    from cakes_core.advanced_index import AdvancedIndex
    from cakes_core.storage.cutting import Block
    from cakes_core.storage.dividing import ShardedIndex
    from cakes_core.storage.draft import draft_folder
    from cakes_core.storage.file import is_index_file
    from cakes_core.storage.streaming import LEAST_MEMORY, RESERVED_MEMORY, BuildSettings
else:
    _HOMES = dict.fromkeys(("LEAST_MEMORY", "RESERVED_MEMORY", "BuildSettings"), "storage.streaming")
    _HOMES |= {"AdvancedIndex": "advanced_index", "Block": "storage.cutting", "ShardedIndex": "storage.dividing"}
    _HOMES |= {"draft_folder": "storage.draft", "is_index_file": "storage.file"}
    __getattr__, __dir__ = lazy_names(globals(), _HOMES)
