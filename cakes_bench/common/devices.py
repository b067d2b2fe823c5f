"""What the harness needs of a GPU. PyTorch is imported only if the device is one."""

from functools import cache
from time import perf_counter
from typing import Any

from cakes_bench.common.errors import InputError
from cakes_core.advanced import check_device

CPU = "cpu"


def require_device(name: str) -> str:
    """Check that a device can be used, and return its canonical name. Call this before reading any data."""
    try:
        return check_device(name)
    except (ValueError, ImportError, RuntimeError) as error:
        raise InputError(str(error)) from None


def use_device(name: str) -> None:
    """Make a GPU this process's current device, which is where Triton runs kernels."""
    if name != CPU:
        import torch

        require_device(name)
        torch.cuda.set_device(torch.device(name).index or 0)


def describe_gpu(name: str) -> str | None:
    if name == CPU:
        return None
    import torch

    return str(torch.cuda.get_device_name(name))


def finished(name: str, answer: Any = None) -> Any:
    """Wait for the GPU to finish its work, and return `answer`, copied to the host if it is a tensor."""
    if name == CPU:
        return answer
    import torch

    answer = answer() if callable(answer) else answer
    torch.cuda.synchronize()
    return answer.numpy(force=True) if isinstance(answer, torch.Tensor) else answer


def triton_compile_seconds(name: str) -> float:
    """The time that this process has spent compiling GPU kernels, since this function was first called."""
    return 0.0 if name == CPU else _triton_clock().seconds


class _Clock:
    seconds = _started = 0.0

    def start(self, **_: Any) -> None:
        self._started = perf_counter()

    def stop(self, **_: Any) -> None:
        self.seconds += perf_counter() - self._started


@cache
def _triton_clock() -> _Clock:
    from triton import knobs

    clock = _Clock()
    knobs.runtime.jit_cache_hook, knobs.runtime.jit_post_compile_hook = clock.start, clock.stop
    return clock
