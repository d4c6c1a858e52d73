"""Model-made labels for clean recordings that have none.

At first they are what Praat and SwiftF0 agree on. Later they are the network's own, checked by
those two.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from torch_yangsaf import YANGSAF

from ..data import Array, decibels_under_peak
from ..evaluation import extractors

Flags = NDArray[np.bool_]

# Two trackers agree within this ratio of F0.
AGREEMENT = 0.1
# Frames by which the others' voiced stretches may be shorter than ours.
EDGE_FRAMES = 8
# Frames around their voiced stretches in which they may both have missed a faint edge.
DOUBTFUL_FRAMES = 3
# Each other tracker that hears the same pitch multiplies the odds of a voice by this much.
# A singer's note counts to its faintest edge, and a reader's has a room's tail behind it.
SPOKEN_ODDS, SUNG_ODDS = 2.0, 8.0
# The least voicing that is multiplied, so that a short hole in the teacher's track can be mended.
LEAST_SPOKEN, LEAST_SUNG = 0.04, 0.08
# A hole of so many frames that both others hear is a dropped note. More dB under the peak than
# this, it may be a room's tail, and is in doubt.
HOLE_FRAMES, HOLE_DECIBELS = 10, 20.0


class Baselines(NamedTuple):
    """F0 and voicing at each frame, by Praat and by SwiftF0, and the dB under the peak."""

    praat: Array
    by_praat: Flags
    swift: Array
    by_swift: Flags
    decibels: Array


def baselines_of(audio: Array, rate: int, times: Array) -> Baselines:
    """``times`` are evenly spaced from 0."""
    praat, swift = (
        extractors.at_times(extract(audio, rate, 2 * round(times[1] * rate)), times)
        for extract in (extractors.praat, extractors.swift)
    )
    return Baselines(*praat, *swift, decibels_under_peak(audio, rate, times))


def consensus(baselines: Baselines) -> tuple[Array, Array]:
    """F0, with 0 where there is none or it is in doubt, and voicing, with -1 where in doubt."""
    praat, by_praat, swift, by_swift, _ = baselines
    by_both = by_praat & by_swift & _agree(praat, swift)
    doubtful = ndimage.binary_dilation(by_praat | by_swift, iterations=DOUBTFUL_FRAMES)
    return np.sqrt(praat * swift) * by_both, np.where(by_both, 1.0, -1.0 * doubtful)


def own_labels(
    teacher: YANGSAF, audio: Array, baselines: Baselines, sung: bool
) -> tuple[Array, Array]:
    """As :func:`consensus`, from a ``teacher`` that gives the same frames."""
    praat, by_praat, swift, by_swift, decibels = baselines
    out = teacher(torch.from_numpy(audio).float())
    f0, voicing = (x[: len(praat)].double().numpy() for x in (out.f0, out.voicing))
    by_both = by_praat & by_swift & _agree(praat, swift)
    f0 = np.where(by_both & ~_agree(f0, swift) & (voicing < 0.5), praat, f0)
    support = (by_praat & _agree(f0, praat)) * 1 + (by_swift & _agree(f0, swift))

    hole = _long_runs(by_both & (voicing < 0.5), HOLE_FRAMES)
    dropped = hole & (decibels < HOLE_DECIBELS)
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
