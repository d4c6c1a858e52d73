"""Model-made labels for clean recordings that have none: release 0.3.0's, checked by two others.

A fixed release teaches, so that a run does not depend on the weights that it replaces.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from ..data import Array, decibels_under_peak
from ..evaluation import extractors
from ..release import released_package

Flags = NDArray[np.bool_]

# Two trackers agree within this ratio of F0.
AGREEMENT = 0.1
# Frames by which the others' voiced stretches may be shorter than ours.
EDGE_FRAMES = 8
# Each other tracker that hears the same pitch multiplies the odds of a voice by this much.
# A singer's note counts to its faintest edge, and a reader's has a room's tail behind it.
SPOKEN_ODDS, SUNG_ODDS = 3.0, 12.0
# The least voicing that is multiplied, so that a short hole in the teacher's track can be mended.
LEAST_SPOKEN, LEAST_SUNG = 0.04, 0.08
# A hole of so many frames that both others hear is a dropped note. More dB under the peak than
# this, it may be a room's tail, and is in doubt.
HOLE_FRAMES, HOLE_DECIBELS = 10, 20.0


def agreed_labels(audio: Array, rate: int, times: Array, sung: bool) -> tuple[Array, Array]:
    """F0, with 0 where there is none or it is in doubt, and voicing, with -1 where in doubt.

    ``times`` are evenly spaced from 0.
    """
    hop = round(times[1] * rate)
    teacher = released_package("0.3.0").YANGSAF(rate, hop, aperiodicity=None)
    out = teacher(torch.from_numpy(audio).float())
    f0, voicing = (x[: len(times)].double().numpy() for x in (out.f0, out.voicing))
    (praat, by_praat), (swift, by_swift) = (
        extractors.at_times(extract(audio, rate, 2 * hop), times)
        for extract in (extractors.praat, extractors.swift)
    )
    by_both = by_praat & by_swift & _agree(praat, swift)
    f0 = np.where(by_both & ~_agree(f0, swift) & (voicing < 0.5), praat, f0)
    support = (by_praat & _agree(f0, praat)) * 1 + (by_swift & _agree(f0, swift))

    hole = _long_runs(by_both & (voicing < 0.5), HOLE_FRAMES)
    dropped = hole & (decibels_under_peak(audio, rate, times) < HOLE_DECIBELS)
    f0, voicing = np.where(dropped, praat, f0), np.where(dropped, 0.8, voicing)

    least, gain = (LEAST_SUNG, SUNG_ODDS) if sung else (LEAST_SPOKEN, SPOKEN_ODDS)
    prior = np.where(support > 0, voicing.clip(least), voicing)
    odds = prior / (1 - prior + 1e-9) * gain**support
    voicing = odds / (1 + odds)

    unheard = ~by_praat & ~by_swift
    confirmed = (support > 0) | (
        unheard & ndimage.binary_dilation(support > 0, iterations=EDGE_FRAMES)
    )
    disputed = (voicing < 0.5) & (hole | _long_runs(by_swift & (voicing < 0.5), 2 * HOLE_FRAMES))
    doubtful = disputed | ((voicing > 0.5) & unheard & ~confirmed)
    return f0 * (confirmed & (voicing > 0.5)), np.where(doubtful, -1, voicing)


def _agree(f0: Array, other: Array) -> Flags:
    return np.abs(f0 - other) < AGREEMENT * other


def _long_runs(flags: Flags, frames: int) -> Flags:
    return ndimage.binary_opening(flags, np.ones(frames))
