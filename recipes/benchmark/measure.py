"""Clocks and counters."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import torch
from torch.utils._python_dispatch import TorchDispatchMode

Result = TypeVar("Result")


def clock(device: torch.device) -> float:
    """Seconds, once the device has finished what it was given."""
    if device.type != "cpu":
        getattr(torch, device.type).synchronize()
    return time.perf_counter()


def race(
    runs: Mapping[str, Callable[[], object]], device: torch.device, rounds: int
) -> dict[str, float]:
    """The best seconds of each. They take turns, so a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds + 1):
        for name, run in runs.items():
            start = clock(device)
            run()
            times[name].append(clock(device) - start)
    return {name: min(taken[1:]) for name, taken in times.items()}


class OperatorCounter(TorchDispatchMode):
    """Counts dispatched operators. Views launch nothing on a device, so they are counted apart."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = self.views = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        is_view = func.is_view or func is torch.ops.aten._unsafe_view.default
        self.views += is_view
        self.launches += not is_view
        return func(*args, **(kwargs or {}))


def peak_megabytes(device: torch.device) -> float:
    """The most that this process has held so far."""
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 1e6
    if sys.platform == "linux":  # getrusage would include the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    elif sys.platform == "win32":
        raise SystemExit("memory is measured on Linux, macOS and CUDA only")
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(function: Callable[..., Result], *args: Any) -> Result:
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()
