"""The public module."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from .analysis import Analysis
from .arguments import check_waveform, checked_f0, checked_lengths, is_tracing
from .options import DEFAULTS, Options, checked_options
from .pipeline import Pipeline
from .stages.intake import Clips

if TYPE_CHECKING:
    from numpy import ndarray

# Seconds of audio that a CPU works on at a time, without and with aperiodicity: enough
# to spread each operator's overhead, and few enough for the allocator to keep its pages.
CPU_PIECE, CPU_PIECE_WITH_APERIODICITY = 32, 11
# The least and the greatest aperiodicity that WORLD's own analysis returns.
WORLD_LIMITS = (1e-3, 1 - 1e-12)
MPS_HAS_AUTOCAST = torch.amp.is_autocast_available("mps")


def full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Turns autocast off: half precision is too coarse for phase."""
    has_autocast = device.type != "meta" and (device.type != "mps" or MPS_HAS_AUTOCAST)
    if has_autocast and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


class YANGSAF(nn.Module):
    """F0, voicing and aperiodicity of a voice: batched, differentiable, without state.

    Args:
        sample_rate: from 8000 to 192000.
        hop_length: samples between frames. Accuracy does not depend on it.
        f0_min, f0_max: the search range, within 25 to 2200 Hz.
        padding: ``"center"`` gives ``time // hop + 1`` frames at ``k * hop``;
            ``"same"`` gives ``time // hop`` frames at ``k * hop + hop / 2``.
        refinement: steps in the order applied. ``"H3"`` mixes three harmonics;
            ``"T10"`` mixes ten on a warped time axis. ``()`` refines nothing.
        aperiodicity: ``"bands"``, ``"harmonics"``, ``"spectrum"``, or ``None`` to skip it.
        band_edges: inner edges in Hz; by default 1, 2, 4, 6 and 8 kHz, under Nyquist.
        n_fft: for ``"spectrum"``; by default WORLD's size for the rate.

    Example:
        >>> analyzer = YANGSAF(sample_rate=24000, hop_length=256)
        >>> analyzer(torch.randn(8, 24000)).aperiodicity.shape
        torch.Size([8, 6, 94])
    """

    _method = "default"

    def __init__(
        self,
        sample_rate: int,
        hop_length: int,
        *,
        f0_min: float = 50.0,
        f0_max: float = 1100.0,
        padding: str = "center",
        refinement: Sequence[str] = ("H6", "T10"),
        aperiodicity: str | None = "bands",
        band_edges: Sequence[float] | None = None,
        n_fft: int | None = None,
    ) -> None:
        super().__init__()
        self._options: Options = checked_options(
            self._method,
            sample_rate,
            hop_length,
            f0_min=f0_min,
            f0_max=f0_max,
            padding=padding,
            refinement=refinement,
            aperiodicity=aperiodicity,
            band_edges=band_edges,
            n_fft=n_fft,
        )
        # Constants are designed in float64, which not every default device has.
        with torch.device("cpu"):
            self._pipeline = Pipeline(self._options)
        self.to(torch.empty(0).device)
        # Freeing one large block, never touched, makes glibc keep freed memory for reuse.
        # Otherwise page faults take a quarter of each call on a CPU.
        torch.empty(33_000_000, dtype=torch.uint8, device="cpu")

    @staticmethod
    def paper(sample_rate: int, hop_length: int, **options: Any) -> "YANGSAF":
        """The method as published by Kawahara, Agiomyrgiannakis and Zen (2016).

        Takes the same options. Its defaults are the paper's: 40 to 1000 Hz, and
        ``refinement=("H3", "T10", "T10")``.
        """
        return _PaperYANGSAF(sample_rate, hop_length, **(DEFAULTS["paper"] | options))

    @property
    def sample_rate(self) -> int:
        return self._options.sample_rate

    @property
    def hop_length(self) -> int:
        return self._options.hop_length

    def forward(
        self, waveform: Tensor, lengths: Tensor | None = None, f0: Tensor | None = None
    ) -> Analysis:
        """Analyse ``waveform`` ``(..., time)``.

        Args:
            lengths: ``(...)``, valid samples in each row of a padded batch.
            f0: ``(..., frames)``, another extractor's contour in Hz, with 0 or NaN
                for unvoiced. It is refined instead of tracking, and its voicing is kept.

        Returns:
            Float32 results, or float64 for float64 audio.
        """
        check_waveform(waveform)
        shape, size = waveform.shape[:-1], waveform.shape[-1]
        if lengths is not None:
            lengths = checked_lengths(lengths, waveform)
        if f0 is not None:
            f0 = checked_f0(f0, waveform, self._pipeline.frame_count(size))
        with full_precision(waveform.device):
            result = self._in_pieces(waveform.reshape(-1, size), lengths, f0)
        if len(shape) == 1:
            return result
        fields: list[Any] = [x if x is None else x.reshape((*shape, *x.shape[1:])) for x in result]
        return Analysis(*fields)

    def _in_pieces(self, rows: Tensor, lengths: Tensor | None, f0: Tensor | None) -> Analysis:
        seconds = CPU_PIECE_WITH_APERIODICITY if self._options.aperiodicity else CPU_PIECE
        most = max(seconds * self.sample_rate // rows.shape[-1], 1)
        if rows.device.type != "cpu" or is_tracing() or len(rows) <= most:
            result: Analysis = self._pipeline(Clips(rows, lengths), f0)
            return result
        count = -(-len(rows) // most)
        split: list[Any] = [
            [None] * count if x is None else x.tensor_split(count) for x in (rows, lengths, f0)
        ]
        pieces = [self._pipeline(Clips(x, n), given) for x, n, given in zip(*split, strict=True)]
        fields: list[Any] = [
            None if x[0] is None else torch.cat(x) for x in zip(*pieces, strict=True)
        ]
        return Analysis(*fields)

    def frame_times(self, frames: int) -> Tensor:
        """The times of the first ``frames`` frames in seconds, as float64 on the CPU."""
        index = torch.arange(frames, dtype=torch.float64, device="cpu")
        centres = index if self._options.padding == "center" else index + 0.5
        return centres * self.hop_length / self.sample_rate

    def to_world(
        self, analysis: Analysis, row: int | tuple[int, ...] = ()
    ) -> tuple["ndarray", "ndarray"]:
        """One row of a result as pyworld takes it.

        Needs ``aperiodicity="spectrum"``. WORLD's ``frame_period`` is then
        ``1000 * hop_length / sample_rate``.

        Returns:
            Float64 arrays: F0 ``(frames,)`` with 0 where unvoiced, and
            aperiodicity ``(frames, n_fft // 2 + 1)``.
        """
        if analysis.aperiodicity is None or self._options.aperiodicity != "spectrum":
            raise ValueError("to_world needs an analyser built with aperiodicity='spectrum'")
        if self._options.padding != "center":
            raise ValueError("to_world needs padding='center', which is WORLD's frame grid")
        if analysis.f0[row].dim() != 1:
            example = (0,) * (analysis.f0.dim() - 1)
            raise ValueError(f"to_world converts one row of a batch; try row={example}")
        frames = int(analysis.lengths[row])
        f0, voiced, aperiodicity = (
            x[row][..., :frames].detach().cpu()
            for x in (analysis.f0, analysis.voiced, analysis.aperiodicity)
        )
        aperiodicity = torch.where(voiced, aperiodicity.double(), 1.0).clamp(*WORLD_LIMITS)
        return torch.where(voiced, f0.double(), 0.0).numpy(), aperiodicity.T.contiguous().numpy()

    def __repr__(self) -> str:
        settings = {k: v for k, v in vars(self._options).items() if k != "method"}
        name = "YANGSAF.paper" if self._method == "paper" else type(self).__name__
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in settings.items())})"


class _PaperYANGSAF(YANGSAF):
    _method = "paper"
