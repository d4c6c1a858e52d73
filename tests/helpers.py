import collections
import contextlib
import functools
import importlib
import io
import math
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import torch
from torch.autograd import gradcheck
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torch_yangsaf import YANGSAF, Vocoder, lf_voice
from torch_yangsaf.core import chunks

ROOT = Path(__file__).parent.parent
RATE, HOP = 22050, 256
METHODS = ["default", "paper"]
HOPS = [220.5, 557.279, 512.0, 512 * 16000 / 44100, 0.3, 100 * math.pi]
CENTRES = 40 * 2 ** (np.arange(60) / 12)


@functools.cache
def analyzer(method="default", rate=RATE, hop=HOP, **options):
    return (YANGSAF.paper if method == "paper" else YANGSAF)(rate, hop, **options)


@functools.cache
def vocoder(rate=24000, hop=120, **options):
    return Vocoder(rate, hop, **options)


def needs_torchaudio():
    """A build for CUDA cannot be loaded beside a torch for the CPU."""
    try:
        importlib.import_module("torchaudio")
    except (ImportError, OSError) as error:
        pytest.skip(f"torchaudio does not fit this torch: {error}", allow_module_level=True)


def seeded():
    return torch.Generator().manual_seed(0)


@functools.cache
def first_clips(data):
    """One of each set of the resynthesis recipe, which takes them all."""
    from recipes.evaluation.resynthesis import SETS, read_clips

    return [read_clips(data / name, 999, rate)[0] for name, (_, rate) in SETS.items()]


def clock(seconds, rate=RATE):
    return torch.arange(round(seconds * rate), dtype=torch.float64) / rate


def vibrato(time, f0=120.0, rate=6.0):
    return f0 * 2 ** (torch.sin(2 * math.pi * rate * time) / 24)


@functools.cache
def voice(seconds=1.0, f0=120.0, rate=RATE, snr=40):
    return lf_voice(vibrato(clock(seconds, rate), f0), rate, snr=snr).float() / 2


@functools.cache
def phrase(rate=RATE):
    """Two voiced stretches, a burst of noise and a pause."""
    noise = torch.randn(rate // 5, generator=torch.Generator().manual_seed(0))
    return torch.cat([voice(0.4, 110, rate), noise / 30, noise / 3000, voice(0.4, 230, rate, 25)])


def cents(f0, truth):
    return 1200 * torch.log2(f0 / truth).abs()


def decibels(amplitude, truth):
    return 20 * torch.log10(amplitude / truth).abs()


def stage_of(module, kind):
    return next(stage for stage in module.modules() if isinstance(stage, kind))


@contextlib.contextmanager
def with_budget(module, values):
    """Gives the stages so much memory, and counts the calls of each."""
    calls = collections.Counter()
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as hooks:
        patch.setattr(chunks, "CPU_BUDGET", values)
        patch.setattr(chunks, "LEAST_SPAN", 1)
        for stage in module.modules():
            if hasattr(stage, "footprint"):
                count = stage.register_forward_hook(lambda x, *_: calls.update([type(x).__name__]))
                hooks.enter_context(count)
        yield calls


def errors(module, waveform, truth, edge=0.25):
    """Cents from `truth(times)` away from the ends, all of which must be voiced."""
    out = module(waveform.float())
    times = module.frame_times(out.f0.shape[-1])
    inner = (times >= edge) & (times <= waveform.shape[-1] / module.sample_rate - edge)
    assert out.voiced[inner].all()
    return cents(out.f0, truth(times))[inner]


def floats(out):
    return [x for x in (out.f0, out.voicing, out.f0_std, out.aperiodicity) if x is not None]


def write_voice(path, seconds=0.3, f0=150.0, rate=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        options.setdefault("format", path.suffix[1:].upper())
        soundfile.write(file, voice(seconds, f0, rate).numpy(), rate, **options)
    return path


class _Pipe(io.BytesIO):
    def seekable(self):
        return False


def encoded_by_av(samples, rate, container, codec="libmp3lame", piped=True, start=0):
    """By default an MP3 of variable bit rate with no Xing frame, as a pipe writes it."""
    buffer = _Pipe() if piped else io.BytesIO()
    options = {"write_xing": "0"} if container == "mp3" and piped else {}
    with av.open(buffer, "w", container, options=options) as file:
        track = file.add_stream(codec, rate, layout="mono")
        track.bit_rate = 96000
        if codec == "libmp3lame":
            track.codec_context.options = {"flags": "+qscale", "global_quality": "236"}
        frame = av.AudioFrame.from_ndarray(samples[None].astype("float32"), "flt", "mono")
        frame.sample_rate, frame.pts = rate, start
        for packet in (*track.encode(frame), *track.encode(None)):
            file.mux(packet)
    return buffer.getvalue()


def python(*arguments, cwd=ROOT, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **options)


def check(function, *inputs, checker=gradcheck):
    """gradcheck along a few random directions in and out; the full Jacobian takes minutes."""
    directions = [torch.randn(*x.shape, 4, dtype=torch.float64) * x.std() for x in inputs]

    def projected(step):
        outputs = function(*(x + d @ step for x, d in zip(inputs, directions, strict=True)))
        outputs = [outputs] if isinstance(outputs, torch.Tensor) else outputs
        return tuple(x.flatten() @ torch.arange(x.numel()).double().sin() for x in outputs)

    start = torch.zeros(4, dtype=torch.float64, requires_grad=True)
    assert checker(projected, start, eps=1e-8, atol=1e-4, rtol=2e-3)


class Watch(TorchDispatchMode):
    """Notes the operators, the dtypes, the copies between devices, and the largest tensor."""

    def __init__(self):
        super().__init__()
        self.names, self.dtypes, self.transfers, self.largest = set(), set(), 0, 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        self.names.add(func.__name__.split(".")[0])
        self.dtypes |= {x.dtype for x in tree_leaves(result) if isinstance(x, torch.Tensor)}
        tensors = [
            x for x in tree_leaves((args, result)) if isinstance(x, torch.Tensor) and x.dim()
        ]
        self.transfers += len({x.device for x in tensors}) > 1
        if not func.is_view:
            sizes = (x.numel() for x in tree_leaves(result) if isinstance(x, torch.Tensor))
            self.largest = max(self.largest, *sizes, 0)
        return result
