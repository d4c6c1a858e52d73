"""The entry point for ``torch.hub.load(repo, "yangsaf", sample_rate=..., hop_length=...)``."""

from typing import Any as _Any

from torch_yangsaf import YANGSAF as _YANGSAF

dependencies = ["torch"]


def yangsaf(sample_rate: int, hop_length: int, **options: _Any) -> _YANGSAF:
    """The F0 and aperiodicity analyser. Options are those of ``torch_yangsaf.YANGSAF``."""
    return _YANGSAF(sample_rate, hop_length, **options)
