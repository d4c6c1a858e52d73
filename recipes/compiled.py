"""Runs Inductor on the analyser and on a loss, and compares both with eager mode.

python -m recipes.compiled [--device cuda]    # on YANGSAF_DATA's ljspeech, or on synthetic voices
"""

import argparse
import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_yangsaf import CombLoss, VoiceLoss

from .benchmark.measure import race
from .gpu.bench import Bench, FailedError, usual_folder, verdict
from .gpu.steps import compared, gradient
from .report import print_header, print_row

# A compiled job's result, against the eager one's.
Comparison = Callable[[Any, Any], str]
Job = tuple[Callable[..., Any], Callable[[Any], Any], Comparison]
ROUNDS = 7


def _analysis(bench: Bench) -> Job:
    clips = bench.clips[:4].to(bench.device)

    def same(found: Any, wanted: Any) -> str:
        return compared(found, wanted.to("cpu"), cents=0.1, decibels=0.05)

    return bench.analyzer(), torch.no_grad()(lambda analyzer: analyzer(clips)), same


def _same_gradient(found: Tensor, wanted: Tensor) -> str:
    moved = float(100 * (found - wanted).norm() / wanted.norm())
    return verdict(moved < 2, f"{moved:.2f} % of the gradient's norm")


def _comb_loss(bench: Bench) -> Job:
    generated, audio = bench.crops()
    return CombLoss(bench.analyzer()), lambda loss: gradient(loss, generated, audio), _same_gradient


def _voice_loss(bench: Bench) -> Job:
    analyzer, (generated, audio) = bench.analyzer(), bench.crops()
    loss, target = VoiceLoss(analyzer), analyzer(audio)

    def step(generated: Tensor, target: Any) -> Tensor:
        pitch, aperiodicity = loss(generated, target)
        return torch.add(pitch, 0.03 * aperiodicity)

    return step, lambda step: gradient(step, generated, target), _same_gradient


JOBS = {"analysis": _analysis, "CombLoss": _comb_loss, "VoiceLoss": _voice_loss}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=["analysis", "CombLoss"])
    args = parser.parse_args()
    bench = Bench(args.device, usual_folder())
    torch.set_num_threads(1)
    columns = ["difference from eager mode", "times as fast", "seconds to compile"]
    print_header(f"torch {torch.__version__}, {bench.voices}", columns)
    for name in args.jobs:
        (eager, run, same), start = JOBS[name](bench), time.perf_counter()
        compiled = torch.compile(eager, fullgraph=True, dynamic=False)
        try:
            difference = same(run(compiled), run(eager))
        except FailedError as error:
            sys.exit(f"error: compiled, {name} differs by {error}")
        seconds = time.perf_counter() - start
        runs = {
            "eager": functools.partial(run, eager),
            "compiled": functools.partial(run, compiled),
        }
        plain, fast = race(runs, bench.device, ROUNDS).values()
        print_row([name, difference, f"{plain / fast:.2f}", f"{seconds:.0f}"])


if __name__ == "__main__":
    main()
