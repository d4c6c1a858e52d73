"""Live audio: each block is analysed with the recent past, on the whole recording's frames."""

import math
from fractions import Fraction
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.arguments import check_block
from ..core.frames import Conversion, FrameGrid
from ..core.notes import note_from
from ..core.numbers import checked_number
from ..core.options import Options
from ..core.results import Analysis, noted
from ..core.rows import Audio, as_rows, over_rows
from ..core.units import SUBFRAMES
from ..dsp.precision import working_dtype
from .voice import VoiceAnalysis

# Seconds before a frame that are analysed with it. More moves no result by much.
PAST = 0.2
# Frames of the tracker by which a window may start earlier, to fall on the whole recording's.
LEEWAY = 4
# Seconds to either side of a sample that is not finite, in which the frames are NaN.
SPOILT = 0.03
LONGEST_LOOKAHEAD = 60


class Stream:
    """Takes audio block by block, and gives each frame once. :meth:`YANGSAF.stream` makes one."""

    def __init__(self, stages: VoiceAnalysis, options: Options, lookahead: float) -> None:
        if options.voices == "main":
            raise ValueError("voices='main' looks far ahead, and cannot stream; try voices='all'")
        if options.method == "paper":
            raise ValueError("the paper's tracker needs the whole recording; to stream try YANGSAF")
        lookahead = checked_number("lookahead", lookahead, 0.05, 0, LONGEST_LOOKAHEAD)
        self._options, self._frames = options, options.frames
        self._lookahead = Fraction(lookahead * options.sample_rate).limit_denominator(1000)
        self._stages = stages
        self._tracker_hop = SUBFRAMES * stages.pitch.downsampler.grid.hop
        self._among_samples = Conversion(FrameGrid(1), self._frames)
        # The window starts at the sample on or before `_first` hops.
        self._window: Tensor | None = None
        self._last_f0: Tensor | None = None
        self._received = self._given = self._first = 0
        self._is_flushed = False

    @torch.no_grad()
    def push(self, block: Tensor) -> Analysis:
        """The frames that are due after ``block`` ``(..., samples)``, which may be none.

        Raises:
            ValueError: its leading shape or its device is not that of the earlier blocks.
            RuntimeError: the stream was flushed.
        """
        if self._is_flushed:
            raise RuntimeError("this stream was flushed; make a new one with analyzer.stream()")
        check_block(block, self._window)
        if self._window is None:
            self._window = block[..., :0].to(working_dtype(block))
        self._window = torch.cat([self._window, block.to(self._window.dtype)], -1)
        self._received += block.shape[-1]
        due = (self._received - self._lookahead - self._frames.first) // self._frames.hop + 1
        return self._up_to(due)

    @torch.no_grad()
    def flush(self) -> Analysis:
        """The remaining frames. After this the stream takes no more."""
        self._is_flushed = True
        return self._up_to(self._frames.count(self._received))

    def _up_to(self, due: int) -> Analysis:
        window = torch.empty(0, dtype=torch.float32) if self._window is None else self._window
        due = min(due, self._frames.count(self._received)) if self._received else 0
        shape, count = window.shape[:-1], max(due - self._given, 0)
        rows = as_rows(window, len(shape))
        fields = self._analysed(rows, count) if count else self._no_frames(rows)
        if count:
            self._given, first = due, self._first_for(due)
            self._window = window[..., self._start(first) - self._start(self._first) :].clone()
            self._first = first
        shaped: list[Any] = [x if x is None else x.reshape(*shape, *x.shape[1:]) for x in fields]
        analysis = Analysis._make([*shaped, torch.full(shape, count, device=window.device)])
        return noted(analysis, note_from(vars(self._options)))

    def _analysed(self, rows: Tensor, count: int) -> list[Any]:
        """All fields but the lengths, of the next ``count`` frames."""
        first = self._given - self._first
        with torch.inference_mode():
            found = Analysis(*over_rows(self._stages, Audio(rows.nan_to_num(0, 0, 0), None)))
            spoilt = self._nan_where_spoilt(rows, first, count)
        due = slice(first, first + count)
        f0, voicing, f0_std = (x[:, due] for x in (found.f0, found.voicing, found.f0_std))
        if self._last_f0 is not None:  # it is held through a pause that is longer than the window
            f0 = f0.where(found.voiced.any(1, keepdim=True), self._last_f0)
        self._last_f0 = f0[:, -1:]
        aperiodicity = found.aperiodicity
        if aperiodicity is not None:
            aperiodicity = aperiodicity[..., due] + spoilt.unsqueeze(1)
        voicing = voicing + spoilt
        return [f0 + spoilt, voicing > 0.5, voicing, f0_std + spoilt, aperiodicity]

    def _nan_where_spoilt(self, rows: Tensor, first: int, count: int) -> Tensor:
        """``(rows, count)``: NaN near a sample that is not finite, and 0 elsewhere."""
        reach = round(SPOILT * self._options.sample_rate)
        faults = F.pad((rows - rows).isnan(), (reach + 1, reach + 1)).cumsum(1)
        centres = self._among_samples.between(first, first + count, rows).before
        near = (faults[:, 2 * reach + 1 :] != faults[:, : -2 * reach - 1]).index_select(1, centres)
        return rows.new_zeros(near.shape).masked_fill(near, torch.nan)

    def _no_frames(self, rows: Tensor) -> list[Any]:
        f0, noise = rows[:, :0], self._stages.noise
        aperiodicity = None if noise is None else f0.unsqueeze(1).expand(-1, noise.bins, 0)
        return [f0, f0 > 0, f0, f0, aperiodicity]

    def _start(self, first: int) -> int:
        return math.floor(first * self._frames.hop)

    def _first_for(self, frame: int) -> int:
        """Where a window for ``frame`` starts, in hops: on one of the tracker's frames, or near."""
        hop, step = self._frames.hop, self._tracker_hop
        latest = max((frame * hop - round(PAST * self._options.sample_rate)) // hop, self._first)
        tried = (round((latest * hop // step - n) * step / hop) for n in range(LEEWAY))
        allowed = [latest, *(x for x in tried if self._first <= x <= latest)]
        return min(allowed, key=lambda x: abs(x * hop - round(x * hop / step) * step))
