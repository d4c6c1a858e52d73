"""Short-time spectra."""

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from .framing import multiples, segments_at
from .onnx import is_exporting_onnx, transform
from .sampling import read_held

# Float32 sums lose what is this far under them (-65 dB), so a band's power is raised by as much.
SUM_PRECISION = 3e-7


def spectrum(segments: Tensor, bins: int | None = None) -> Tensor:
    """The first ``bins`` of the Fourier transform of ``(..., time)``; by default all."""
    bins = bins or segments.shape[-1] // 2 + 1
    if is_exporting_onnx():
        return torch.view_as_complex(transform.spectrum(segments, bins).contiguous())
    return torch.fft.rfft(segments)[..., :bins]


def segments_of(spectra: Tensor) -> Tensor:
    """The inverse of a whole :func:`spectrum`."""
    if is_exporting_onnx():
        return transform.segments_of(torch.view_as_real(spectra))
    return torch.fft.irfft(spectra)


def minimum_phase(power: Tensor) -> Tensor:
    """The phase of the causal filter with the power response ``(..., size // 2 + 1)``."""
    size = 2 * power.shape[-1] - 2
    return torch.fft.rfft(torch.fft.irfft(power.log())[..., : size // 2], size).imag


# From values at edges to those at the bands' lower edges, and at their upper ones.
Pairing = Callable[[Tensor], Sequence[Tensor]]


def halves(at_edges: Tensor) -> Sequence[Tensor]:
    """All lower edges come first, and then all upper ones."""
    return at_edges.chunk(2, -1)


def neighbours(at_edges: Tensor) -> Sequence[Tensor]:
    """Each band ends where the next begins."""
    return at_edges[..., :-1], at_edges[..., 1:]


class PowerAbove:
    """The power of spectra ``(..., frames, bins)`` above any frequency.

    The sums run from the top down, because spectra fall and small sums keep their precision.
    """

    def __init__(self, power: Tensor, spacing: Tensor | float) -> None:
        self.power, self.spacing, self.bins = power, spacing, power.shape[-1]
        self.sums = F.pad(power.flip(-1).cumsum(-1), (1, 0))
        self.whole = self.sums[..., -1:]

    def __call__(self, hertz: Tensor) -> Tensor:
        """Both ``hertz`` and the result are ``(..., frames, points)``."""
        return read_held(self.sums, self.bins - 0.5 - hertz / self.spacing)

    def between(self, edges: Tensor, pairing: Pairing = halves) -> Tensor:
        """The power in bands."""
        low, high = pairing(self(edges))
        return (low - high).relu() + SUM_PRECISION * low


def sliding_sum(sums: Tensor, width: Tensor, widest: int, count: int) -> Tensor:
    """The power in ``width`` ``(..., 1)`` bins around each of the first ``count``.

    ``sums`` are those of :class:`PowerAbove`. All bins of a spectrum share the fraction of their
    edges, so whole runs are copied, which is many times as fast as :meth:`PowerAbove.between`.
    """
    shape, size, margin = sums.shape[:-1], sums.shape[-1], widest // 2 + 2
    ends = (x.expand(*shape, margin) for x in (sums.new_zeros(1), sums[..., -1:]))
    sums = torch.cat([next(ends), sums, next(ends)], -1)
    half = width.clamp_max(widest).expand(*shape, 1) / 2
    # The sums run from the top down: the first edge is each band's lower one.
    edges = torch.cat([half, -half], -1).flatten(0, -2) + (margin + size - count - 0.5)
    whole = edges.detach().floor()
    starts = whole.long() + multiples(0, edges.shape[0], sums.shape[-1], sums).unsqueeze(1)
    runs = segments_at(sums.view(1, -1), starts.flatten(), count + 1).view(-1, 2, count + 1)
    low, high = torch.lerp(runs[..., :-1], runs[..., 1:], (edges - whole).unsqueeze(2)).unbind(1)
    return ((1 + SUM_PRECISION) * low - high).relu().flip(1).view(*shape, count)
