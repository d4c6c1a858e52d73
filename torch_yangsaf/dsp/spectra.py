"""Helpers for complex spectra."""

from typing import Any

import torch
from torch import Tensor


def squared_magnitude(spectrum: Tensor) -> Tensor:
    """``spectrum.abs() ** 2``, faster, and with a finite gradient near zero."""
    real, imag = torch.view_as_real(spectrum).square().unbind(-1)
    return real + imag


class _PowerSpectrum(torch.autograd.Function):
    """Autograd's own backward pass takes a complex transform of twice the cost."""

    @staticmethod
    def forward(ctx: Any, segments: Tensor, bins: int) -> Tensor:
        spectrum = torch.fft.rfft(segments)[..., :bins]
        ctx.save_for_backward(spectrum)
        ctx.size = segments.shape[-1]
        return squared_magnitude(spectrum)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        # The inverse transform counts every bin twice but the first.
        weight = torch.cat([2 * gradient[..., :1], gradient[..., 1:]], -1)
        return torch.fft.irfft(ctx.saved_tensors[0] * weight, ctx.size, norm="forward"), None


def power_spectrum(segments: Tensor, bins: int) -> Tensor:
    """The first ``bins``, all under Nyquist, of the power spectra of ``(..., time)``."""
    if segments.requires_grad and not torch.compiler.is_compiling():
        return _PowerSpectrum.apply(segments, bins)
    return squared_magnitude(torch.fft.rfft(segments)[..., :bins])
