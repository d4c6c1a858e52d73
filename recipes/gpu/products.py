"""Everything beside the training step, against the CPU."""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from torch_yangsaf import YANGSAF, Analysis, Excitation, Vocoder, load_features

from .bench import HOP, RATE, READERS, Bench, NotRunError, missing, tf32, verdict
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


def _analyze(bench: Bench, folder: Path) -> float:
    """Seconds that the command takes in a process of its own."""
    flags = "-o", f"{folder}-features", "--hop-length", str(HOP), "--device", str(bench.device)
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "torch_yangsaf", "analyze", str(folder), *flags],
        capture_output=True,
        text=True,
    )
    verdict(done.returncode == 0, f"exit status {done.returncode}: {done.stderr.strip()[-200:]!r}")
    return time.perf_counter() - start


def command(bench: Bench) -> str:
    """A run on one file gives the time to start, which is taken off that for a corpus."""
    if absent := missing(*READERS, "filelock", "tqdm"):
        raise NotRunError(f"no {', '.join(absent)}")
    import soundfile

    files = math.ceil(60 * bench.minutes / FILE_SECONDS)
    with tempfile.TemporaryDirectory() as temporary:
        one, corpus = Path(temporary, "one"), Path(temporary, "corpus")
        for folder, count in ((one, 1), (corpus, files + 1)):
            folder.mkdir()
            for number in range(count):
                audio = bench.clips.roll(number, 0)[:FILE_SECONDS].flatten()
                soundfile.write(folder / f"{number}.wav", audio.numpy(), RATE, "FLOAT")
        start, whole = _analyze(bench, one), _analyze(bench, corpus)
        stored = load_features(f"{corpus}-features/{files}.wav.npz").analysis
    compared(stored, YANGSAF(RATE, HOP)(audio), 1, 0.3)
    return (
        f"{start:.1f} s for one file, and {whole - start:.1f} s more for {bench.minutes:g} minutes"
    )
