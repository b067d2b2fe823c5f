"""Running tasks on a Dask cluster: an experiment's jobs, or the building and searching of an index's segments."""

from typing import TYPE_CHECKING

from cakes_bench.common.errors import InputError

if TYPE_CHECKING:
    from cakes_bench.cluster.dispatcher import Dispatcher


def connect(address: str, advice: str) -> "Dispatcher":
    """Connect to a Dask scheduler. `advice` is added to the message of any later failure."""
    try:
        from cakes_bench.cluster.dispatcher import Dispatcher
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install the `cluster` extra, or pip install distributed") from error
    return Dispatcher(address, advice)
