"""The settings that depend on the machine: threads and device."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from importlib.util import find_spec
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.numerics.threads import available_cores, using_threads
from vbpinf.settings.mistakes import not_installed

# A training step has ten particles to share out, so more threads than this mostly wait.
MOST_DEFAULT_THREADS = 8


def for_this_machine(config: dict[str, Any]) -> dict[str, Any]:
    """`config` with a number of threads. Refuses a GPU that is not there."""
    if (device := config["device"]) != "cpu":
        count, index = count_gpus(), int(device.partition(":")[2] or 0)
        if index >= count:
            raise VbpinfError(f"There is no {device}: this machine has cuda:0 to cuda:{count - 1}.")
        if config["backend"] == "triton" and not find_spec("triton"):
            raise not_installed("Triton", "gpu")
    return config | {"threads": config["threads"] or share_of_cores(1)}


def usual_backend(device: str) -> str:
    return "numba" if device == "cpu" else "triton" if find_spec("triton") else "torch"


def share_of_cores(jobs: int) -> int:
    """The default number of threads for each of so many jobs that run at once."""
    return min(max(available_cores() // jobs, 1), MOST_DEFAULT_THREADS)


def count_gpus() -> int:
    """At least one, or else a message."""
    version = metadata.version("torch")
    if version.endswith("+cpu"):  # Known without the slow import.
        raise VbpinfError(
            f"A GPU was asked for, but PyTorch {version} is built without CUDA. "
            "Install a CUDA build of PyTorch, or use device=cpu."
        )
    import torch

    if not (count := torch.cuda.device_count()):
        raise VbpinfError(
            "A GPU was asked for, but PyTorch sees no CUDA device. "
            "Check the driver and CUDA_VISIBLE_DEVICES, or use device=cpu."
        )
    return count


@contextmanager
def computing_with(threads: int, device: str = "cpu") -> Iterator[None]:
    """Give the threads to the kernels. BLAS and OpenMP get one: their sums depend on how many they have."""
    import threadpoolctl
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpoolctl.threadpool_limits(1), using_threads(threads), _repeatable_on(device):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _repeatable_on(device: str) -> Iterator[None]:
    """A GPU adds in any order in scatters and in the gradients of gathers, unless PyTorch is asked not to."""
    import torch

    if device == "cpu" or torch.are_deterministic_algorithms_enabled():
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True, warn_only=True)
    # That alone would fill the kernel's scratch, up to a quarter of the GPU's memory, before every launch.
    options: Any = torch.utils.deterministic
    fills, options.fill_uninitialized_memory = options.fill_uninitialized_memory, False
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(False)
        options.fill_uninitialized_memory = fills
