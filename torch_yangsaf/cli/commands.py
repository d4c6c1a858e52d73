"""What ``yangsaf analyze``, ``plot`` and ``demo`` do with their parsed arguments."""

import argparse
import io
import math
import sys
import warnings
from pathlib import Path

import torch
from torch import Tensor

from ..analyzer import YANGSAF
from ..corpus.atomic import write_atomically
from ..corpus.audio import read_audio, read_header, require_resampler
from ..corpus.errors import InputError, cause
from ..corpus.output import OutputFolder
from ..corpus.run import analyse_corpus
from ..corpus.settings import Request
from ..options import DEFAULTS
from ..voice import lf_voice

DEMO_RATE, DEMO_HOP, DEMO_SECONDS, DEMO_EDGE = 22050, 110, 2, 0.25
DEMO_SNR = 40


def _request(args: argparse.Namespace) -> Request:
    options = {name: value for name, value in vars(args).items() if name in DEFAULTS}
    if options.get("aperiodicity") == "none":
        options["aperiodicity"] = None
    if options.get("refinement") == ["none"]:
        options["refinement"] = ()
    method = "paper" if args.paper else "default"
    request = Request(method, args.sample_rate, args.hop_length, args.hop_ms, args.channel, options)
    if args.sample_rate is not None:
        require_resampler()
    return request


def _save_picture(
    analyzer: YANGSAF, waveform: Tensor, title: str, path: Path, start: float = 0
) -> None:
    try:
        from .plot import draw
    except ImportError as error:
        raise InputError(
            f"pictures need matplotlib ({cause(error)}); pip install matplotlib"
        ) from None
    kind, buffer = path.suffix[1:].lower(), io.BytesIO()
    if kind not in ("png", "jpg", "jpeg", "pdf", "svg"):
        raise InputError(f"{path} names no picture format; try -o {path.stem or 'plot'}.png")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(analyzer, waveform, title, start).savefig(buffer, format=kind)
    try:
        write_atomically(path, buffer.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from None
    print(f"wrote {path}".encode(errors="replace").decode())


def analyze(args: argparse.Namespace) -> int:
    output = OutputFolder(args.output, args.overwrite, args.csv)
    workers = (0 if args.device == "cpu" else 2) if args.workers is None else args.workers
    return analyse_corpus(
        args.inputs, output, _request(args), args.device, args.batch_size, workers
    )


def plot(args: argparse.Namespace) -> int:
    request = _request(args)
    try:
        analyzer = request.analyzer(read_header(args.file).rate)
        samples, rate, notes = read_audio(args.file, request.channel, request.sample_rate)
        seconds = len(samples) / rate
        if not (0 <= args.start < seconds and args.seconds > 0):
            raise InputError(f"lasts {seconds:.2f} s; try --start 0 --seconds {math.ceil(seconds)}")
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    stop = min(args.start + args.seconds, seconds)
    if stop < seconds:
        notes.append(f"drawn to {stop:g} s of {seconds:.0f} s; see --start and --seconds")
    for note in notes:
        print(f"yangsaf: warning: {args.file}: {note}", file=sys.stderr)
    waveform = torch.from_numpy(samples[int(args.start * rate) : math.ceil(stop * rate)])
    path = args.output or Path(f"{args.file.name}.png")
    _save_picture(analyzer, waveform, args.file.name, path, args.start)
    return 0


def demo(args: argparse.Namespace) -> int:
    def truth(time: Tensor) -> Tensor:
        return 120 * 2 ** (time / 4 + torch.sin(2 * math.pi * 8 * time) / 24)

    samples = torch.arange(DEMO_SECONDS * DEMO_RATE, dtype=torch.float64)
    voice = lf_voice(truth(samples / DEMO_RATE), DEMO_RATE, snr=DEMO_SNR).float()
    title = f"Test voice: a glide from 120 Hz with 8 Hz vibrato, {DEMO_SNR} dB SNR"
    print(title)
    default = YANGSAF(DEMO_RATE, DEMO_HOP)
    for name, analyzer in (("default", default), ("paper", YANGSAF.paper(DEMO_RATE, DEMO_HOP))):
        f0 = analyzer(voice).f0
        times = analyzer.frame_times(len(f0))
        inner = (times > DEMO_EDGE) & (times < DEMO_SECONDS - DEMO_EDGE)
        error = 1200 * torch.log2(f0 / truth(times))[inner]
        print(f"{name}: RMS error {error.square().mean().sqrt():.3f} cents against the true F0")
    if args.output:
        _save_picture(default, voice, title, args.output)
    return 0
