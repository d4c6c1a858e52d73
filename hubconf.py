"""Entry points for ``torch.hub.load(repo, "yangsaf", sample_rate=..., hop_length=...)``."""

from typing import Any as _Any

from torch_yangsaf import YANGSAF as _YANGSAF
from torch_yangsaf import Excitation as _Excitation
from torch_yangsaf import Vocoder as _Vocoder

dependencies = ["torch"]


def yangsaf(sample_rate: int, hop_length: float, **options: _Any) -> _YANGSAF:
    """The F0 and aperiodicity analyser. Options are those of ``torch_yangsaf.YANGSAF``."""
    return _YANGSAF(sample_rate, hop_length, **options)


def vocoder(sample_rate: int, hop_length: float, **options: _Any) -> _Vocoder:
    """Analysis and synthesis. Options are those of ``torch_yangsaf.Vocoder``."""
    return _Vocoder(sample_rate, hop_length, **options)


def excitation(sample_rate: int, hop_length: float, **options: _Any) -> _Excitation:
    """Pulses, noise and sines along F0. Options are those of ``torch_yangsaf.Excitation``."""
    return _Excitation(sample_rate, hop_length, **options)
