"""Cutting a batch into groups of rows and spans of time, so that working memory stays flat.

Stages compute on whole tensors, and only this file decides how large those are. A graph
takes any size, so it is recorded in one piece.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..core.batch import PaddedBatch
from ..dsp.convolution import has_onednn
from ..dsp.framing import ceil_div, excerpt
from ..dsp.precision import full_precision
from ..dsp.tracing import is_tracing

Results = Sequence[Any]


class ChunkSize(NamedTuple):
    """How much a stage works on at a time.

    Attributes:
        span: of one row, on any device.
        on_cpu: over all rows. A CPU is bound by its cache, and by faulting in large tensors.
    """

    span: float
    on_cpu: float


SIZES = {
    # In each stage's own frames. The tracker's context is long, so shorter spans repeat much work.
    "tracker": ChunkSize(3200, 1200),
    "paper maps": ChunkSize(800, 1600),
    "refinement": ChunkSize(2400, 3400),
    "guide": ChunkSize(20_000, 20_000),
    # In samples of audio.
    "downsampler": ChunkSize(2**20, 2**20),
    "comb": ChunkSize(90_000, 120_000),
    "paper measure": ChunkSize(16_000, 30_000),
    "vocoder": ChunkSize(2**19, 2**20),
    # In samples of segments.
    "envelope": ChunkSize(600_000, 600_000),
    "synthesis": ChunkSize(2**19, 2**19),
}
# Seconds of audio that a CPU takes through all stages at a time, and samples on other devices.
CPU_SECONDS, DEVICE_SAMPLES = 36, 2**23
# What a row costs beyond its length, in margins and padding: seconds, and frames of a stage.
ROW_OVERHEAD, ROW_FRAMES = 0.1, 4
# Spans start at multiples of so many frames, so that slow means fall as in the whole row.
ALIGNMENT = 8
# Where oneDNN is missing, as on macOS, NNPACK convolves larger batches, at half the speed.
ROWS_WITHOUT_NNPACK = 15
# Before this release, MPS divides integers in float32, which misplaces frames and phase.
MPS_DIVIDES_EXACTLY = torch.__version__ >= "2.8"


class Samples(NamedTuple):
    """A stage's input that is read from the batch only span by span.

    Attributes:
        hop: samples in one of the stage's frames.
        margins: samples to read before the span and after it.
        first: the row's frame at which the stage starts.
    """

    batch: PaddedBatch
    hop: int
    margins: tuple[int, int]
    first: int = 0

    def split(self, sizes: list[int]) -> list["Samples"]:
        return [Samples(rows, *self[1:]) for rows in self.batch.split(sizes)]

    def excerpt(self, start: int, stop: int) -> Tensor:
        (before, after), start, stop = self.margins, start + self.first, stop + self.first
        return self.batch.excerpt(start * self.hop - before, stop * self.hop + after)


def padded_batch(waveform: Tensor, lengths: Tensor | None) -> PaddedBatch:
    if is_tracing():
        return PaddedBatch(waveform, lengths)
    return PaddedBatch(waveform, lengths, _spans(waveform.shape[1], int(SIZES["downsampler"].span)))


def over_batch(
    compute: Callable[..., Results], inputs: Sequence[Any], samples: int, sample_rate: int
) -> Results:
    """``compute(*inputs)`` at full precision, where all is ``(batch, ...)`` or ``None``.

    Each row stands for ``samples`` of audio. The first input decides the device.
    """
    device = inputs[0].device
    if device.type == "mps" and not MPS_DIVIDES_EXACTLY:
        raise RuntimeError(
            f"MPS needs torch 2.8 or later, and this is {torch.__version__}; try the CPU"
        )
    with full_precision(device):
        if is_tracing():
            return compute(*inputs)
        budget = CPU_SECONDS * sample_rate if device.type == "cpu" else DEVICE_SAMPLES
        most = int(budget / (samples + ROW_OVERHEAD * sample_rate))
        if device.type == "cpu" and not has_onednn():
            most = min(most, ROWS_WITHOUT_NNPACK)
        return _in_row_groups(compute, inputs, inputs[0].shape[0], most)


def run_stage(
    stage: Callable[..., Results],
    inputs: Sequence[Tensor | Samples],
    frames: int,
    kind: str,
    context: int,
    frame_size: float = 1,
) -> Results:
    """``stage(*inputs)``, where each last axis is a whole multiple of ``frames``.

    The other arguments are those of :func:`in_chunks`.
    """
    compute = functools.partial(_on_span, stage, frames)
    return in_chunks(compute, inputs, frames, kind, context, frame_size)


def in_chunks(
    compute: Callable[..., Results],
    inputs: Sequence[Any],
    frames: int,
    kind: str,
    context: int = 0,
    frame_size: float = 1,
) -> Results:
    """``compute(0, frames, *inputs)``, put together from chunks.

    Args:
        compute: gives tensors whose last axis is a whole multiple of its ``stop - start``.
        inputs: each can split its rows, as a tensor does.
        kind: which of ``SIZES`` to take.
        context: frames to either side that a result depends on.
        frame_size: of one frame, in the unit of that size.
    """
    if is_tracing():
        return compute(0, frames, *inputs)
    span, on_cpu = (size / frame_size for size in SIZES[kind])
    span, margin = (ALIGNMENT * ceil_div(int(n), ALIGNMENT) for n in (max(span, 1), context))
    over_time = functools.partial(_in_spans, compute, frames, span, margin)
    first = inputs[0].batch.peak if isinstance(inputs[0], Samples) else inputs[0]
    if first.device.type != "cpu":
        return over_time(*inputs)
    most = int(on_cpu / min(frames + ROW_FRAMES, span + 2 * margin))
    return _in_row_groups(over_time, inputs, first.shape[0], most)


def _on_span(
    stage: Callable[..., Results], frames: int, start: int, stop: int, *inputs: Tensor | Samples
) -> Results:
    return stage(*(_cut(x, start, stop, frames) for x in inputs))


def _cut(values: Tensor | Samples, start: int, stop: int, frames: int) -> Tensor:
    if isinstance(values, Samples):
        return values.excerpt(start, stop)
    if is_tracing():
        return values
    per_frame = values.shape[-1] // frames
    return excerpt(values, start * per_frame, stop * per_frame)


def _spans(total: int, size: int) -> list[tuple[int, int]]:
    return [(start, min(start + size, total)) for start in range(0, total, size)]


def _in_row_groups(
    compute: Callable[..., Results], inputs: Sequence[Any], rows: int, most: int
) -> Results:
    count = ceil_div(rows, max(most, 1))
    if count == 1:
        return compute(*inputs)
    sizes = [(rows + group) // count for group in range(count)]
    split = [[None] * count if x is None else x.split(sizes) for x in inputs]
    results = [compute(*group) for group in zip(*split, strict=True)]
    return [None if x[0] is None else torch.cat(x) for x in zip(*results, strict=True)]


def _in_spans(
    compute: Callable[..., Results], frames: int, span: int, margin: int, *inputs: Any
) -> Results:
    if frames <= span + 2 * margin:
        return compute(0, frames, *inputs)
    joined: list[Tensor] = []
    for first, last in _spans(frames, span):
        start, stop = max(first - margin, 0), min(last + margin, frames)
        for number, part in enumerate(compute(start, stop, *inputs)):
            per = part.shape[-1] // (stop - start)
            if first == 0:
                # Filled in place: many small survivors would fragment the heap.
                joined.append(part.new_empty(*part.shape[:-1], frames * per))
            kept = part[..., (first - start) * per : (last - start) * per]
            joined[number][..., first * per : last * per] = kept
    return joined
