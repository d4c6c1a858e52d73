"""Running a stage on groups of rows and spans of time, so that working memory stays flat.

A stage computes on whole tensors and states its :class:`Footprint`. Only this file decides how
large those tensors are. A graph takes any size, so it is recorded in one piece.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

from ..dsp.convolution import has_onednn
from ..dsp.framing import ceil_div, excerpt, in_groups
from ..dsp.memory import reserve
from ..dsp.tracing import is_tracing, on_host
from .batch import PaddedBatch

Results = Sequence[Any]

# Values that a stage may hold at once. A CPU takes what its allocator will keep between
# chunks. Any other device is bound by its launches, and so takes most of a gigabyte.
CPU_BUDGET, DEVICE_BUDGET = 12 * 2**20, 7 * 2**25
# Hops that a row costs beyond its length, in padding.
ROW_PADDING = 4
# A span is at least this many times its past and future, which are computed twice.
LEAST_SPAN = 4
# Values of working memory that take as long to compute as another call takes to start, and the
# hops in which a pause is measured.
CALL_COST, PAUSE_BLOCK = 2**20, 4
# Values that finding the peak takes for each sample.
SCAN_COST = 5
# Where oneDNN is missing, as on macOS, NNPACK convolves larger batches, at half the speed.
ROWS_WITHOUT_NNPACK = 15


class Footprint(NamedTuple):
    """A stage's receptive field and working memory. All count points of its first input.

    The ``reach`` or ``context`` of a part of a stage is how far it looks to either side.
    """

    hop: int  # the input may be cut at multiples of this
    past: int  # how far before itself a result depends on the input
    future: int  # and after
    cost: float  # values of working memory for each point


class Span(NamedTuple):
    """The first input of a stage that fetches its own: which points it is to compute."""

    start: int
    stop: int


def _budget(device: torch.device) -> int:
    return CPU_BUDGET if device.type == "cpu" else DEVICE_BUDGET


def padded_batch(waveform: Tensor, lengths: Tensor | None) -> PaddedBatch:
    if is_tracing():
        return PaddedBatch(waveform, lengths)
    rows, size = waveform.shape
    scans = _spans(Span(0, size), ceil_div(_budget(waveform.device), SCAN_COST * rows))
    return PaddedBatch(waveform, lengths, scans)


def run_stage(
    stage: Any, *inputs: Any, load: float = 1, wanted: Callable[[], Tensor] | None = None
) -> Results:
    """``stage(*inputs)``, put together from chunks that suit ``stage.footprint``.

    Args:
        inputs: tensors ``(rows, ..., time)`` and a :class:`Span` are cut in time, each in
            proportion to the first. A padded batch and the tensors in a tuple are only divided
            by rows. The results too have time as their last axis.
        load: how many times its stated cost this call takes.
        wanted: gives ``(rows, hops)``, true where the caller will read the results. A CPU leaves
            them 0 in long stretches that no row wants.
    """
    if is_tracing():
        return stage(*inputs)
    hop, past, future, cost = stage.footprint
    some_rows, length = next(_tensors(inputs)), _length(inputs[0])
    rows, device = some_rows.shape[0], some_rows.device
    points = _budget(device) / (cost * load)
    reserve(int(min(points, rows * length) * cost * load), device)
    past, future = (hop * ceil_div(reach, hop) for reach in (past, future))
    span = max(int(points) // hop * hop - past - future, LEAST_SPAN * (past + future), hop)
    most = max(int(points / (length + ROW_PADDING * hop)), 1)
    if device.type == "cpu" and not has_onednn():
        most = min(most, ROWS_WITHOUT_NNPACK)
    count, pause = ceil_div(rows, most), past + future + CALL_COST / (cost * min(most, rows))
    sizes = [(rows + group) // count for group in range(count)]
    needed = wanted() if wanted and device.type == "cpu" and length > pause else None
    groups = zip(*(_split(x, sizes) for x in (needed, *inputs)), strict=True)
    results = [
        _in_spans(stage, group, _stretches(own, length, hop, pause), span, past, future)
        for own, *group in (groups if count > 1 else [(needed, *inputs)])
    ]
    return results[0] if count == 1 else [torch.cat(x) for x in zip(*results, strict=True)]


def _spans(whole: Span, size: int) -> list[Span]:
    return [Span(start, min(start + size, whole.stop)) for start in range(*whole, size)]


def _stretches(wanted: Tensor | None, length: int, hop: int, pause: float) -> list[Span]:
    """Those that any row wants, joined across all but the pauses of so many points."""
    size, found, flags = PAUSE_BLOCK * hop, list[Span](), []
    if wanted is not None:
        hops = excerpt(wanted.any(0), 0, PAUSE_BLOCK * ceil_div(length, size))
        flags = on_host(in_groups(hops, PAUSE_BLOCK).any(1))
    if not flags:
        return [Span(0, length)]
    for start in itertools.compress(range(0, length, size), flags):
        first = found.pop().start if found and start - found[-1].stop < pause else start
        found.append(Span(first, min(start + size, length)))
    return found or [Span(0, hop)]


def _in_spans(
    stage: Any, inputs: Sequence[Any], stretches: list[Span], span: int, past: int, future: int
) -> Results:
    length = _length(inputs[0])
    start, stop = stretches[0]
    if start <= past and length <= min(stop + future, past + span + future):
        return stage(*inputs)
    joins: list[_Join] = []
    for kept in (x for stretch in stretches for x in _spans(stretch, span)):
        read = Span(max(kept.start - past, 0), min(kept.stop + future, length))
        parts = stage(*(_cut(x, read, length) for x in inputs))
        inner = Span(kept.start - read.start, kept.stop - read.start)
        joins = joins or [_Join(part, part.shape[-1] * length // _length(read)) for part in parts]
        for join, part in zip(joins, parts, strict=True):
            join.put(_cut(part, inner, _length(read)), kept.start * join.length // length)
        del parts, part  # or they would be held while the next span is computed
    return [join.whole() for join in joins]


class _Join:
    """One result's spans. Where it may, it copies each at once: survivors fragment the heap."""

    def __init__(self, first: Tensor, length: int) -> None:
        # Selective checkpointing keeps what it sees, from a dispatch mode.
        in_place = not (first.requires_grad or is_in_torch_dispatch_mode())
        self._filled = first.new_zeros(*first.shape[:-1], length) if in_place else None
        self._parts: list[Tensor] = []
        self.length, self._end = length, 0

    def put(self, part: Tensor, start: int) -> None:
        if self._filled is None:
            self._parts.append(F.pad(part, (start - self._end, 0)))
        else:
            self._filled[..., start : start + part.shape[-1]] = part
        self._end = start + part.shape[-1]

    def whole(self) -> Tensor:
        if self._filled is None:
            return excerpt(torch.cat(self._parts, -1), 0, self.length)
        return self._filled


def _length(first: Tensor | Span) -> int:
    return first.stop - first.start if isinstance(first, Span) else first.shape[-1]


def _cut(value: Any, span: Span, length: int) -> Any:
    if isinstance(value, Span):
        return Span(value.start + span.start, value.start + span.stop)
    if isinstance(value, Tensor):
        start, stop = (end * value.shape[-1] // length for end in span)
        return value[..., start:stop]
    return value


def _split(value: Any, sizes: list[int]) -> Sequence[Any]:
    if isinstance(value, Tensor | PaddedBatch):
        return value.split(sizes)
    if isinstance(value, tuple):
        return [type(value)(*x) for x in zip(*(_split(x, sizes) for x in value), strict=True)]
    return [value] * len(sizes)


def _tensors(values: Sequence[Any]) -> Iterator[Tensor]:
    for value in values:
        if isinstance(value, Tensor | PaddedBatch):
            yield value if isinstance(value, Tensor) else value.peak
        elif isinstance(value, tuple):
            yield from _tensors(value)
