"""Everything beside the training step, against the CPU."""

import io
import math
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import soundfile
import torch
from torch import Tensor

from torch_yangsaf import YANGSAF, Analysis, Excitation, Vocoder, load_features
from torch_yangsaf.cli import main

from ..benchmark.measure import clock, peak_megabytes
from .bench import HOP, RATE, Bench, tf32, verdict
from .steps import CPU, compared

# Seconds of each file of the corpus.
FILE_SECONDS = 8


def _agreement(bench: Bench, make: Callable[[torch.device], Tensor], least: float) -> str:
    """The result's power over that of its difference from the CPU's."""
    with tf32(False):
        found, wanted = make(bench.device).cpu(), make(CPU)
    ratio = float(20 * (wanted.norm() / (found - wanted).norm()).log10())
    return verdict(ratio > least, "equal" if math.isinf(ratio) else f"{ratio:.0f} dB")


def vocoder(bench: Bench) -> str:
    """Without noise, which each device draws in its own way."""
    voice = Vocoder(RATE, HOP).analyze(bench.clips[:4])

    def envelope(device: torch.device) -> Tensor:
        return Vocoder(RATE, HOP).to(device).analyze(bench.clips[:4].to(device)).envelope.sqrt()

    def synthesis(device: torch.device) -> Tensor:
        f0, power, ratio = (
            x.to(device) for x in (voice.f0, voice.envelope, 0 * voice.aperiodicity)
        )
        return Vocoder(RATE, HOP).to(device).synthesize(f0, power, ratio)

    return f"envelope {_agreement(bench, envelope, 40)}, audio {_agreement(bench, synthesis, 40)}"


def excitation(bench: Bench) -> str:
    f0 = YANGSAF(RATE, HOP)(bench.clips[:4]).f0
    return _agreement(bench, lambda x: Excitation(RATE, HOP).to(x).sines(f0.to(x)), 40)


def separation(bench: Bench) -> str:
    clips = bench.clips[:4]
    return _agreement(bench, lambda x: YANGSAF(RATE, HOP).to(x).separate(clips.to(x))[0], 40)


def stream(bench: Bench) -> str:
    def streamed(device: torch.device) -> Analysis:
        live = YANGSAF(RATE, HOP).to(device).stream()
        parts = [*map(live.push, bench.clips[:4].to(device).split(4096, 1)), live.flush()]
        fields = [torch.cat(x, -1) for x in list(zip(*parts, strict=True))[:-1]]
        return Analysis._make([*fields, torch.stack([x.lengths for x in parts]).sum(0)])

    with tf32(False):
        return compared(streamed(bench.device), streamed(CPU), 0.1, 0.05)


def metrics(bench: Bench) -> str:
    from torch_yangsaf.metrics import VoiceMetrics

    def scores(device: torch.device) -> Tensor:
        clips = bench.clips[:4].to(device)
        values = VoiceMetrics(RATE).to(device)(clips + clips.roll(1, 0) / 10, clips)
        return torch.stack(list(values.values())).nan_to_num()

    return _agreement(bench, scores, 30)


def onnx_export(bench: Bench) -> str:
    import onnx

    from torch_yangsaf.cli.export import largest_error, to_onnx

    model = to_onnx(bench.analyzer())
    slow = sum(node.op_type == "DFT" for node in onnx.load_from_string(model).graph.node)
    return verdict(
        slow == 0, f"{slow} DFT nodes, {largest_error(model, YANGSAF(RATE, HOP)):.3f} cents"
    )


def command(bench: Bench) -> str:
    files = math.ceil(60 * bench.minutes / FILE_SECONDS)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(files):
            audio = bench.clips.roll(number, 0)[:FILE_SECONDS].flatten()
            soundfile.write(Path(folder, f"{number}.wav"), audio.numpy(), RATE, "FLOAT")
        if bench.device.type == "cuda":
            torch.cuda.reset_peak_memory_stats(bench.device)
        flags, start = (
            ["--hop-length", str(HOP), "--device", str(bench.device)],
            clock(bench.device),
        )
        with redirect_stdout(io.StringIO()):
            status = main(["analyze", folder, "-o", f"{folder}/features", *flags])
        speed = files * FILE_SECONDS / (clock(bench.device) - start)
        verdict(status == 0, f"exit status {status}")
        stored = load_features(f"{folder}/features/{files - 1}.wav.npz").analysis
    compared(stored, YANGSAF(RATE, HOP)(audio), 1, 0.3)
    return f"{speed:.0f} times real time, {peak_megabytes(bench.device):.0f} MB at the peak"
