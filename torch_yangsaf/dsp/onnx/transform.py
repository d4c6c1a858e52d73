"""The Fourier transform as two small matrix products. ONNX Runtime's own is 15 to 80 times slower.

With ``size = N1 N2``, ``n = N2 n1 + n2`` and ``k = k1 + N1 k2``::

    Y[k1, n2] = sum_n1 x[n] exp(-2 pi j n1 k1 / N1)
    X[k] = sum_n2 Y[k1, n2] exp(-2 pi j n2 k / size)
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor


def _matrices(size: int, bins: int, like: Tensor) -> list[Tensor]:
    """Of the two steps: ``(2 N1, N1)`` and ``(2, N1, N2, 2 k2)``, whose last axis holds pairs."""
    import numpy as np  # the exporter needs it too, and its arrays enter the graph as constants

    n1 = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
    n2, k1 = size // n1, np.arange(n1)
    k = k1[:, None] + n1 * np.arange(math.ceil(bins / n1))
    first = np.exp(-2j * np.pi * k1[:, None] * k1 / n1)
    second = np.exp(-2j * np.pi * np.arange(n2)[:, None] * k[:, None] / size)
    matrices = np.concatenate([first.real, first.imag]), np.stack([second, 1j * second]).view(float)
    return [torch.from_numpy(x.astype(str(like.dtype)[6:])).to(like.device) for x in matrices]


def _parts(segments: Tensor, bins: int) -> Tensor:
    """``(N1, segments, k2, 2)``. ONNX Runtime moves one axis 20 times as fast as several."""
    inner, outer = _matrices(int(segments.shape[-1]), bins, segments)
    n1, n2 = outer.shape[1:3]
    columns = segments.reshape(-1, n1, n2).transpose(0, 1).reshape(n1, -1)
    from_real, from_imag = ((inner @ columns).view(2, n1, -1, n2) @ outer).unbind()
    return (from_real + from_imag).unflatten(2, (-1, 2))


def segments_of(spectra: Tensor) -> Tensor:
    """The same steps, transposed and backwards. The bins between the ends count twice."""
    bins, size = int(spectra.shape[-2]), 2 * int(spectra.shape[-2]) - 2
    inner, outer = _matrices(size, bins, spectra)
    n1, n2, k2 = *outer.shape[1:3], outer.shape[3] // 2
    weights = spectra.new_tensor([[1, 1], *[[2, 2]] * (bins - 2), [1, 1]]) / size
    padded = F.pad(spectra * weights, (0, 0, 0, n1 * k2 - bins))
    parts = padded.reshape(-1, k2, n1, 2).movedim(2, 0).flatten(2)
    columns = inner.mT @ (parts @ outer.mT).reshape(2 * n1, -1)
    return columns.view(n1, -1, n2).transpose(0, 1).reshape(*spectra.shape[:-2], size)


def spectrum(segments: Tensor, bins: int) -> Tensor:
    pairs = _parts(segments, bins).movedim(0, 2)
    return pairs.reshape(*segments.shape[:-1], -1, 2)[..., :bins, :]
