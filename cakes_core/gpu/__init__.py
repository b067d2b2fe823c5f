"""Exact search of dense vectors on an NVIDIA GPU. Only the modules below import PyTorch and Triton.

A product in half precision rules out nearly every point, and float64 decides among the rest, with the CPU's own sums.
docs/exactness.md proves that no neighbour is ruled out.

- ``device``: works through the tiles, queries by points, within the GPU's memory.
- ``tiles``: the search of one tile.
- ``handlers``: what is kept of the measured pairs: the k nearest, or all within a radius.
- ``chunks``: some of a segment's points, as the GPU holds them.
- ``codes``: vectors in half precision, and what their scores say of the true distances.
- ``metrics``: each distance's vectors and rounding errors.
- ``products``: the kernels that score codes on the tensor cores.
- ``distances``: the kernels that measure in float64.
- ``self_check``: tries the compiled kernels before they are used.
"""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cakes_core.gpu.device import Device
    from cakes_core.spaces.base import Space

GPU_METRICS = ("euclidean", "sqeuclidean", "cosine", "correlation", "inner-product")


def device_name(device: Any) -> str:
    """Return a device's name as ``"cpu"``, ``"cuda"`` or ``"cuda:N"``, given such text or a `torch.device`."""
    if not re.fullmatch(r"cpu|cuda(:\d{1,3})?", name := str(device).strip().lower()):
        raise ValueError(f"unknown device {device!r}: choose cpu, cuda, or a numbered GPU such as cuda:1")
    return name


def check_device(device: Any) -> str:
    """Return a device's name, or raise an error if the device cannot be used here."""
    if (name := device_name(device)) != "cpu":
        try:
            from cakes_core.gpu.device import find_gpu
        except ModuleNotFoundError as error:
            raise ImportError(f'a GPU needs the package {error.name}: in the clone, pip install ".[gpu]"') from error
        find_gpu(name)
    return name


def new_device(device: Any, metric: str, space: "Space") -> "Device | None":
    """Make the `Device` that searches points like this space's. Returns None for the CPU."""
    if (name := check_device(device)) == "cpu":
        return None
    if metric not in GPU_METRICS:
        raise ValueError(f"a GPU has no {metric} distance, only {', '.join(GPU_METRICS)}")
    if (form := space.form())["form"] != "vectors":
        raise ValueError("a GPU searches only dense vectors, and these are sparse")
    from cakes_core.gpu.device import Device

    return Device(name, metric, form["rows"].shape[1])
