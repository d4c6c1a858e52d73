"""``yangsaf resynthesize``: a recording with another pitch, other formants or another pace."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ..analysis.pitch import PitchAnalysis
from ..analyzer import YANGSAF
from ..core.units import FRAME_RATE
from ..corpus.oddities import outside_frames
from ..files.progress import progress_bar
from ..synthesis.filters import FrameFilter
from ..tracking.tracker import Tracker
from ..vocoder import Vocoder

FRAMES_PER_SECOND = 200
# The highest peak that is written.
FULL_SCALE = 0.999
# The share of the time that tracking takes, which is done before any sample is made.
TRACKING_SHARE = 0.2


@contextlib.contextmanager
def _showing_progress(vocoder: Vocoder, samples: int, length: int) -> Iterator[None]:
    """Follows the tracker through ``samples``, and then the filter through ``length``."""
    stages = {type(stage): stage for stage in vocoder.modules()}
    tracked = max(samples / vocoder.sample_rate * FRAME_RATE, 1)
    with progress_bar("resynthesizing", 1) as bar:

        def advance(share: float) -> None:
            bar.update(min(share, 1 - bar.n))

        def after_tracking(_module: Any, _inputs: Any, track: Any) -> None:
            advance(min(TRACKING_SHARE * track.voicing.numel() / tracked, TRACKING_SHARE - bar.n))

        def after_filtering(_module: Any, _inputs: Any, waveform: Tensor) -> None:
            advance((1 - TRACKING_SHARE) * waveform.numel() / length)

        hook = stages[Tracker].register_forward_hook(after_tracking)
        with hook, stages[FrameFilter].register_forward_hook(after_filtering):
            yield


@contextlib.contextmanager
def seconds_outside(module: YANGSAF | Vocoder) -> Iterator[list[float]]:
    """Notes for how long each analysis finds a voice outside the search range."""
    found: list[float] = []

    def after_analysis(_module: Any, _inputs: Any, result: Any) -> None:
        found.append(outside_frames(result[0]) * module.hop_length / module.sample_rate)

    pitch = next(stage for stage in module.modules() if isinstance(stage, PitchAnalysis))
    with pitch.register_forward_hook(after_analysis):
        yield found


@torch.inference_mode()
def changed(vocoder: Vocoder, waveform: Tensor, **changes: Any) -> tuple[Tensor, float]:
    """The new waveform, and by how many dB it was lowered so as not to clip."""
    noise = torch.Generator().manual_seed(0)
    with _showing_progress(vocoder, len(waveform), math.ceil(len(waveform) / changes["speed"])):
        result = vocoder.modify(waveform, generator=noise, **changes)
    excess = max(float(-result.min()), float(result.max()), FULL_SCALE) / FULL_SCALE
    return result.div_(excess), 20 * math.log10(excess)
