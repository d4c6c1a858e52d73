"""All checks in their order, and the process in which they run."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from functools import partial

import torch

from torch_yangsaf import CombLoss, VoiceLoss
from torch_yangsaf.files.errors import cause

from . import graphs, products, steps
from .bench import Bench, FailedError, NotRunError

Check = Callable[[Bench], str]
LOSSES: dict[str, type[CombLoss | VoiceLoss]] = {
    "`CombLoss`": CombLoss,
    "`VoiceLoss`": VoiceLoss,
}
TF32 = {"TF32 off": False, "TF32 on": True}
COMPILED = "`CombLoss` step, `reduce-overhead`"
CHECKS: dict[str, Check] = {
    **{f"features, {x}": partial(steps.features, is_tf32=on) for x, on in TF32.items()},
    **{
        f"{name}'s gradient, {x}": partial(steps.gradients, kind=kind, is_tf32=on)
        for name, kind in LOSSES.items()
        for x, on in TF32.items()
    },
    "`grid_sample`'s gradient": steps.grid_sample_gradient,
    "bf16 autocast": partial(steps.autocast, dtype=torch.bfloat16),
    "fp16 autocast with `GradScaler`": partial(steps.autocast, dtype=torch.float16),
    "a step never waits": steps.no_waiting,
    "deterministic mode, twice": steps.deterministic,
    "`Vocoder`": products.vocoder,
    "`Excitation`": products.excitation,
    "`separate`": products.separation,
    "the stream": products.stream,
    "`VoiceMetrics`": products.metrics,
    "`yangsaf analyze`": products.command,
    "a corpus batch": graphs.corpus_batch,
    **{f"{x} step, eager": partial(graphs.eager, kind=kind) for x, kind in LOSSES.items()},
    **{f"{x} step, CUDA graph": partial(graphs.captured, kind=kind) for x, kind in LOSSES.items()},
    COMPILED: graphs.compiled,
    "ONNX export": products.onnx_export,
}


def outcome(name: str, bench: Bench) -> tuple[str, str]:
    try:
        torch.manual_seed(0)
        if bench.device.type == "cuda" and bench.device.index is not None:
            torch.cuda.set_device(bench.device)  # graphs are captured on the current one
        return "passed", CHECKS[name](bench)
    except (NotRunError, ModuleNotFoundError) as error:
        return "not run", cause(error)
    except FailedError as error:
        return "FAILED", str(error)
    except Exception as error:
        return "FAILED", f"{type(error).__name__}: {cause(error)[:200]}"


def outcomes(names: list[str], bench: Bench, deadline: float) -> Iterator[tuple[str, str, str]]:
    """After a failure a fresh process takes over, because CUDA's errors stick."""
    pool = None
    for name in names:
        if (seconds := deadline - time.monotonic()) <= 0:
            yield name, "not run", "the time is up"
            continue
        pool = pool or futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            status, figures = pool.submit(outcome, name, bench).result(seconds)
        except futures.TimeoutError:
            status, figures = (
                "not run",
                "the time was up before it ended; try it alone, with --only",
            )
        except futures.BrokenExecutor:
            status, figures = "FAILED", "its process crashed"
        yield name, status, figures
        if status == "FAILED" or time.monotonic() >= deadline:
            pool = None
            for process in multiprocessing.active_children():
                process.kill()
