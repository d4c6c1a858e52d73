"""Model-made labels for clean recordings that have none: the package's, checked by two others."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from torch_yangsaf import YANGSAF

from ..data import Array
from ..evaluation import extractors

# Two trackers agree within this ratio of F0.
AGREEMENT = 0.1
# Frames by which the others' voiced stretches may be shorter than ours.
EDGE_FRAMES = 8
# Each other tracker that hears the same pitch multiplies the odds of a voice by this much.
# A singer's note counts to its faintest edge, and a reader's has a room's tail behind it.
SPOKEN_ODDS, SUNG_ODDS = 3.0, 12.0
# The least voicing that is multiplied, so that a hole in our own track can be mended.
LEAST_SPOKEN, LEAST_SUNG = 0.04, 0.08


def agreed_labels(audio: Array, rate: int, times: Array, sung: bool) -> tuple[Array, Array]:
    """F0, with 0 where there is none or it is in doubt, and voicing, with -1 where in doubt.

    ``times`` are evenly spaced from 0.
    """
    hop = round(times[1] * rate)
    out = YANGSAF(rate, hop, aperiodicity=None)(torch.from_numpy(audio).float())
    f0, voicing = (x[: len(times)].double().numpy() for x in (out.f0, out.voicing))
    (praat, by_praat), (swift, by_swift) = (
        extractors.at_times(extract(audio, rate, 2 * hop), times)
        for extract in (extractors.praat, extractors.swift)
    )
    outvoted = by_praat & by_swift & _agree(praat, swift) & ~_agree(f0, swift)
    f0 = np.where(outvoted & (voicing < 0.5), praat, f0)
    support = (by_praat & _agree(f0, praat)) * 1 + (by_swift & _agree(f0, swift))

    least, gain = (LEAST_SUNG, SUNG_ODDS) if sung else (LEAST_SPOKEN, SPOKEN_ODDS)
    prior = np.where(support > 0, voicing.clip(least), voicing)
    odds = prior / (1 - prior + 1e-9) * gain**support
    voicing = odds / (1 + odds)

    unheard = ~by_praat & ~by_swift
    confirmed = (support > 0) | (
        unheard & ndimage.binary_dilation(support > 0, iterations=EDGE_FRAMES)
    )
    doubtful = (voicing > 0.5) & unheard & ~confirmed
    return f0 * (confirmed & (voicing > 0.5)), np.where(doubtful, -1, voicing)


def _agree(f0: Array, other: Array) -> NDArray[np.bool_]:
    return np.abs(f0 - other) < AGREEMENT * other
