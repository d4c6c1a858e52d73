"""One-second clips and training batches, beside the peers."""

import functools
import importlib.util
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from torch_yangsaf import YANGSAF

from ..data import Array, data_folder, read_mono
from ..evaluation import extractors
from ..report import figure, print_header, print_row
from .measure import OperatorCounter, clock, in_fresh_process, peak_megabytes, race

RATE, HOP, CLIPS = 22050, 256, 32
TRAINING_BATCH = (16, 8192)
WORLD_F0, WORLD_ALL = "DIO + StoneMask", "DIO + StoneMask + D4C"


@functools.cache
def speech(rate: int = RATE) -> Array:
    """The first second of each of 32 sentences of ljspeech, ``(32, rate)``."""
    paths = sorted(data_folder("ljspeech").glob("*.flac"))[:CLIPS]
    return np.stack([signal.resample_poly(read_mono(path)[0][:RATE], rate, RATE) for path in paths])


def _batch(device: torch.device, rate: int = RATE) -> Tensor:
    return torch.from_numpy(speech(rate)).float().to(device)


def _training_batch(device: torch.device) -> Tensor:
    return _batch(device)[: TRAINING_BATCH[0], -TRAINING_BATCH[1] :].contiguous()


def _with_backward(analyzer: Callable[..., Any], waveform: Tensor) -> None:
    out = analyzer(waveform.detach().requires_grad_())
    (out.f0.mean() + out.voicing.mean() + out.aperiodicity.mean()).backward()


def _world_with_d4c(clip: Array, rate: int, hop: int) -> None:
    import pyworld

    times, f0, _ = extractors.dio_stonemask(clip, rate, hop)
    pyworld.d4c(clip, f0, times, rate)


def _each_clip(
    extract: Callable[[Array, int, int], object], clips: Array, rate: int, hop: int
) -> None:
    for clip in clips:
        extract(clip, rate, hop)


def beside_peers(device: torch.device, rounds: int) -> None:
    batch = _batch(device)
    runs: dict[str, Callable[[], object]] = {
        "yangsaf, F0 and voicing": functools.partial(
            YANGSAF(RATE, HOP, aperiodicity=None).to(device), batch
        ),
        "yangsaf, with bands": functools.partial(YANGSAF(RATE, HOP).to(device), batch),
        "yangsaf, with spectrum": functools.partial(
            YANGSAF(RATE, HOP, aperiodicity="spectrum").to(device), batch
        ),
        "paper, with bands": functools.partial(YANGSAF.paper(RATE, HOP).to(device), batch),
    }
    peers = {WORLD_F0: extractors.dio_stonemask, WORLD_ALL: _world_with_d4c}
    for name, peer in (peers | extractors.installed(["Harvest", "Praat", "SwiftF0"])).items():
        runs[name] = functools.partial(_each_clip, peer, speech(), RATE, HOP)
    if importlib.util.find_spec("torchaudio"):
        from torchaudio.functional import detect_pitch_frequency

        runs["torchaudio"] = lambda: detect_pitch_frequency(batch, RATE, HOP / RATE, 30, 50, 1100)
    times = race(runs, device, rounds)
    print_header("32 one-second clips", ["ms per s", f"speed against {WORLD_F0}", "and D4C"])
    for name, taken in times.items():
        ratios = (times[WORLD_F0] / taken, times[WORLD_ALL] / taken)
        print_row([name, *map(figure, (1000 * taken / CLIPS, *ratios))])


def by_rate(device: torch.device, rounds: int) -> None:
    rates, forms = (16000, RATE, 48000), (None, "bands")
    runs = {
        f"{rate} {form}": functools.partial(
            YANGSAF(rate, round(HOP * rate / RATE), aperiodicity=form).to(device),
            _batch(device, rate),
        )
        for rate in rates
        for form in forms
    }
    times = race(runs, device, rounds)
    print_header("cost against 22.05 kHz", [f"{rate / 1000:g} kHz" for rate in rates])
    for form in forms:
        ratios = (times[f"{rate} {form}"] / times[f"{RATE} {form}"] for rate in rates)
        print_row(["with bands" if form else "F0 and voicing", *map(figure, ratios)])


def by_stage(device: torch.device, rounds: int) -> None:
    analyzer, totals = YANGSAF(RATE, HOP).to(device), defaultdict[str, float](float)

    def charge(name: str, sign: int, *_: object) -> None:
        totals[name] += sign * clock(device)

    analyzer(_batch(device))
    stages = ["downsampler", "estimator.evidence", "estimator.combiner", "estimator.tracker"]
    stages += ["estimator.mix", "refinement", "aperiodicity"]
    modules = {name.split(".")[-1]: analyzer._pipeline.get_submodule(name) for name in stages}
    for name, module in (modules | {"all": analyzer}).items():
        module.register_forward_pre_hook(functools.partial(charge, name, -1))
        module.register_forward_hook(functools.partial(charge, name, 1))
    for _ in range(rounds):
        analyzer(_batch(device))
    shares = [100 * totals[name] / totals["all"] for name in modules]
    print_header("stage", [*modules, "other"])
    print_row(["% of the time", *(f"{share:.0f}" for share in (*shares, 100 - sum(shares)))])


def _extra_memory(device: torch.device, batch: Tensor, backward: bool) -> float:
    analyzer, batch = YANGSAF(RATE, HOP).to(device), batch.to(device)
    before = peak_megabytes(device)
    _with_backward(analyzer, batch) if backward else analyzer(batch)
    return peak_megabytes(device) - before


def training(device: torch.device, rounds: int, compiled: bool) -> None:
    batch, eager = _training_batch(device), YANGSAF(RATE, HOP).to(device)
    analyzers: dict[str, Any] = {"eager": eager}
    if compiled:
        analyzers["compiled"] = torch.compile(eager, fullgraph=True)
        reference, out = eager(batch), analyzers["compiled"](batch)
        cents = 1200 * torch.log2(out.f0 / reference.f0)[reference.voiced].abs().max()
        print(f"\nCompiled F0 is within {cents:.4f} cents of eager on voiced frames.")
    runs: dict[str, Callable[[], object]] = {}
    for name, analyzer in analyzers.items():
        runs[f"{name}, forward"] = functools.partial(analyzer, batch)
        runs[f"{name}, forward and backward"] = functools.partial(_with_backward, analyzer, batch)
    clips = batch.double().cpu().numpy()
    runs[WORLD_ALL] = functools.partial(_each_clip, _world_with_d4c, clips, RATE, HOP)
    threads = torch.get_num_threads()
    columns = []
    for count in (1, 2):
        torch.set_num_threads(count)
        columns.append(race(runs, device, 3 * rounds))
    torch.set_num_threads(threads)
    print_header("16 by 8192 samples; cost against eager forward", ["1 thread", "2 threads"])
    for name in runs:
        print_row(
            [name, *(figure(times[name] / columns[0]["eager, forward"]) for times in columns)]
        )

    print_header("batch", ["operators", "of which views", "extra MB", "with backward"])
    on_meta = YANGSAF(RATE, HOP).to("meta")
    for name, waveform in (("16 by 8192", batch), ("32 by 22050", _batch(device))):
        with OperatorCounter() as counter:
            on_meta(torch.empty(waveform.shape, device="meta"))
        memory = (in_fresh_process(_extra_memory, device, waveform.cpu(), b) for b in (False, True))
        print_row([name, counter.launches + counter.views, counter.views, *map(round, memory)])
