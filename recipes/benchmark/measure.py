"""Clocks and counters."""

import contextlib
import multiprocessing
import sys
import time
import weakref
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

Result = TypeVar("Result")
Run = Callable[[], object]
# Builds what is timed, in the process that times it.
SetUp = Callable[[torch.device], Run]

_prepared: list[Run] = []


def clock(device: torch.device) -> float:
    """Seconds, once the device has finished what it was given."""
    if device.type == "mps":
        torch.mps.synchronize()
    elif device.type != "cpu":
        getattr(torch, device.type).synchronize(device)
    return time.perf_counter()


def _seconds(run: Run, device: torch.device) -> float:
    start = clock(device)
    run()
    return clock(device) - start


def race(runs: Mapping[str, Run], device: torch.device, rounds: int) -> dict[str, float]:
    """The best seconds of each. They take turns, so a busy machine slows all alike."""
    turns = [{name: _seconds(run, device) for name, run in runs.items()} for _ in range(rounds + 1)]
    return {name: min(turn[name] for turn in turns[1:]) for name in runs}


def race_apart(set_ups: Mapping[str, SetUp], device: torch.device, rounds: int) -> dict[str, float]:
    """The same, with each contender on one thread of a fresh process that waits for its turn."""
    with contextlib.ExitStack() as stack:
        pools = {name: stack.enter_context(_fresh_process()) for name in set_ups}
        for ready in [pools[name].submit(_prepare, x, device) for name, x in set_ups.items()]:
            ready.result()
        turns = [
            {name: pool.submit(_time_prepared, device).result() for name, pool in pools.items()}
            for _ in range(rounds + 1)
        ]
    return {name: min(turn[name] for turn in turns[1:]) for name in set_ups}


def _prepare(set_up: SetUp, device: torch.device) -> None:
    torch.set_num_threads(1)
    _prepared.append(set_up(device))


def _time_prepared(device: torch.device) -> float:
    return _seconds(_prepared[0], device)


class TensorMemory(TorchDispatchMode):
    """The most bytes that new tensors held at once, and the largest one. It works on ``meta``."""

    def __init__(self) -> None:
        super().__init__()
        self.held = self.peak = self.largest = 0
        self._known: weakref.WeakSet[torch.UntypedStorage] = weakref.WeakSet()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        for value in () if func.is_view else tree_leaves(result):
            if isinstance(value, torch.Tensor) and value.untyped_storage() not in self._known:
                self._note(value.untyped_storage())
        return result

    def _note(self, storage: torch.UntypedStorage) -> None:
        self._known.add(storage)
        self.held += storage.nbytes()
        self.peak, self.largest = max(self.peak, self.held), max(self.largest, storage.nbytes())
        weakref.finalize(storage, self._release, storage.nbytes())

    def _release(self, size: int) -> None:
        self.held -= size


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
    with _fresh_process() as pool:
        return pool.submit(function, *args).result()


def _fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
