"""Analysis and synthesis of voices as batched, differentiable PyTorch modules."""

from .analysis import Analysis, VoiceParameters
from .analyzer import YANGSAF
from .corpus.features import Features, load_features
from .losses import AperiodicityLoss, PitchLoss
from .version import __version__ as __version__
from .vocoder import Vocoder
from .voice import lf_voice

__all__ = [
    "YANGSAF",
    "Analysis",
    "AperiodicityLoss",
    "Features",
    "PitchLoss",
    "Vocoder",
    "VoiceParameters",
    "lf_voice",
    "load_features",
]
