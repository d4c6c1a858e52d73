"""Analysis and synthesis of voices as batched, differentiable PyTorch modules."""

import sys

from . import launcher

# The launcher only starts another process, and importing torch would take longer than that does.
if launcher.is_launching():
    sys.exit(launcher.main(sys.argv[1:]))

from . import legacy as legacy
from .analyzer import YANGSAF
from .core.results import Analysis, GlottalSource, VoiceParameters
from .corpus.features import Features, load_features
from .excitation import Excitation, fill_unvoiced
from .glottal_source import lf_voice
from .losses import AperiodicityLoss, CombLoss, HarmonicLoss, PitchLoss, VoiceLoss
from .version import __version__ as __version__
from .vocoder import Vocoder

__all__ = [
    "YANGSAF",
    "Analysis",
    "AperiodicityLoss",
    "CombLoss",
    "Excitation",
    "Features",
    "GlottalSource",
    "HarmonicLoss",
    "PitchLoss",
    "Vocoder",
    "VoiceLoss",
    "VoiceParameters",
    "fill_unvoiced",
    "lf_voice",
    "load_features",
]
