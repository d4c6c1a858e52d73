"""F0 and aperiodicity of voices as a batched, differentiable PyTorch module."""

from .analysis import Analysis
from .analyzer import YANGSAF
from .corpus.features import Features, load_features
from .losses import AperiodicityLoss, PitchLoss
from .voice import lf_voice

__all__ = [
    "YANGSAF",
    "Analysis",
    "AperiodicityLoss",
    "Features",
    "PitchLoss",
    "lf_voice",
    "load_features",
]
__version__ = "0.1.0"
