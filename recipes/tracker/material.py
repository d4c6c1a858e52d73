"""Draws training examples and turns them into the network's inputs."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor

from torch_yangsaf.core.units import (
    ANALYSIS_RATE,
    CONTOUR_HOP,
    SUBFRAMES,
    TRACKER_HOP,
    log_frequencies,
    to_hertz,
)
from torch_yangsaf.front_end.downsampler import Downsampler
from torch_yangsaf.tracking.evidence import EvidenceMaps

from . import damage, synthetic
from .examples import CONTOUR_FRAMES, FRAMES, SAMPLES, Example, exactly, replayed, with_pause
from .sources import Sources

USUAL = range(5)
GRID = Downsampler(ANALYSIS_RATE).grid
# Each kind's share on the usual grid, and on the wider ones.
SHARES = {
    "arctic": (0.18, 0.08),
    "readers": (0.27, 0.12),
    "children": (0.04, 0.02),
    "singers": (0.13, 0.08),
    "spoken": (0.05, 0.04),
    "sung": (0.11, 0.05),
    "generated": (0.10, 0.32),
    "beyond": (0.03, 0.02),
    "buried": (0.025, 0.03),
    "whispered": (0.025, 0.05),
    "creaky": (0.005, 0.15),
    "hollow": (0.015, 0.02),
    "noise": (0.03, 0.04),
}
# The slowest and the fastest that each group of recordings is replayed.
SPEEDS = {
    "arctic": (0.62, 1.45),
    "readers": (0.75, 1.3),
    "children": (0.8, 1.25),
    "singers": (0.65, 1.4),
}
# Of real and resynthesised voices, this share is put in difficult surroundings.
SURROUNDED = 0.62
# Of the other voices that can hold a vowel, this share gets murmurs.
MURMURED = {"singers": 0.25, "sung": 0.3, "generated": 0.2, "readers": 0.05, "spoken": 0.1}
# Contour frames over which the label of a sung note fades.
SUNG_EDGE = 2.5
# Voicing counts this much more on the rest: most users bring clean corpora.
CLEAN_WEIGHT = 2.0
# Ratio beyond the grid's ends from which a voice is taught as unvoiced.
BEYOND = 1.04


class Material(NamedTuple):
    """Examples of one length, over one range of octaves."""

    octaves: range
    maps: Tensor
    levels: Tensor
    f0: Tensor
    voicing: Tensor
    spread: Tensor
    weight: Tensor


def _limits(octaves: range) -> tuple[float, float]:
    low, *_, high = to_hertz(log_frequencies(octaves)).tolist()
    return low, high


def _voice(rng: Generator, sources: Sources, kind: str) -> Example:
    if kind in SPEEDS:
        speakers = sources.voices[kind]
        example = replayed(rng, speakers[rng.integers(len(speakers))], *SPEEDS[kind])
        return with_pause(rng, example) if rng.random() < 0.3 else example
    speech = sources.speech[rng.integers(len(sources.speech))]
    return synthetic.resynthesised(rng, speech, kind == "sung")


def _with_blurred_edges(example: Example) -> Example:
    """Where a sung note ends is a matter of opinion, so its label fades outwards."""
    blurred = ndimage.gaussian_filter1d(example.voicing.clip(0), SUNG_EDGE)
    voicing = np.where(example.voicing < 0, -1, np.maximum(example.voicing, blurred))
    return example._replace(voicing=voicing)


def _test_voice(rng: Generator, kind: str, octaves: range) -> Example:
    low, high = _limits(octaves)
    if kind == "beyond":
        above = low < 30 or (high < 2000 and rng.random() < 0.75)
        return synthetic.generated(
            rng,
            *(
                (high * BEYOND, min(high * rng.choice([1.4, 2.4]), 2900))
                if above
                else (22, low / BEYOND)
            ),
        )
    if kind == "generated":
        # Low voices are the hard ones to tell from hum.
        return synthetic.generated(rng, max(low, 23), high if rng.random() < 0.8 else 100)
    makers = {
        "whispered": synthetic.whispered,
        "creaky": synthetic.creaky,
        "hollow": synthetic.hollow,
    }
    return makers[kind](rng)


def _draw(rng: Generator, sources: Sources, kind: str, octaves: range) -> tuple[Example, bool]:
    """An example as it is heard, and whether its surroundings are difficult."""
    if kind == "buried":
        return synthetic.buried(rng), False
    if kind == "noise":
        audio = damage.noise(rng) * (rng.random() < 0.9)
        if rng.random() < 0.15:  # a click
            audio = audio * rng.choice([0, 1e-3]) + (np.arange(SAMPLES) == rng.integers(SAMPLES))
        return exactly(audio, np.zeros(CONTOUR_FRAMES)), False
    is_speech = kind in (*SPEEDS, "spoken", "sung")
    example = _voice(rng, sources, kind) if is_speech else _test_voice(rng, kind, octaves)
    if kind in ("singers", "sung"):
        example = _with_blurred_edges(example)
    difficult = is_speech and rng.random() < SURROUNDED
    if not difficult and rng.random() < MURMURED.get(kind, 0):
        return example._replace(audio=damage.with_murmurs(rng, example.audio, example.f0)), False
    audio = damage.surrounded(rng, example.audio, sources) if difficult else example.audio
    audio = damage.recorded(rng, audio, sources, is_speech)
    if not difficult and rng.random() < (0.3 if is_speech else 0.4):
        audio = damage.softened(rng, audio, 40 if is_speech else 55)
    return example._replace(audio=audio), difficult


def _on_grid(example: Example, octaves: range) -> Example:
    """A voice that the grid cannot show is unvoiced, so that it is never sure and wrong."""
    (low, high), f0 = _limits(octaves), example.f0
    beyond = (f0 > 0) & ((f0 < low / BEYOND) | (f0 > high * BEYOND))
    return example._replace(f0=f0 * ~beyond, voicing=example.voicing * ~beyond)


def _row_length(rng: Generator, frames: int) -> int:
    """Samples for which the analyser counts ``frames``; often whole frames, as hops make them."""
    sizes = np.arange(
        (frames - 2) * TRACKER_HOP, frames * TRACKER_HOP, rng.choice([1, CONTOUR_HOP])
    )
    return int(rng.choice([n for n in sizes if GRID.last(int(n)) // SUBFRAMES == frames - 1]))


def _cropped(rng: Generator, example: Example, start: int, frames: int, difficult: bool) -> Example:
    """As a row of its own. The frames past the audio's end keep the end's label."""
    audio = example.audio[start * TRACKER_HOP :][: _row_length(rng, frames)]
    audio = (audio - audio.mean()) / (np.abs(audio).max() + 1e-12)
    frame = np.arange(frames * SUBFRAMES).clip(0, len(audio) // CONTOUR_HOP)
    f0, voicing = (x[start * SUBFRAMES + frame] for x in (example.f0, example.voicing))
    if difficult and (voicing > 0.5).mean() < 0.1:  # nothing tells the background from a voice
        voicing = np.where(voicing > 0.5, voicing, -1)
    audio = np.pad(audio, (0, frames * TRACKER_HOP - len(audio)))
    return Example(audio, f0[::SUBFRAMES], voicing.reshape(frames, -1), example.spread)


def draw_material(
    rng: Generator,
    sources: Sources,
    count: int,
    octaves: range = USUAL,
    frames: int = FRAMES,
) -> Material:
    """``count`` examples, each cut into rows of ``frames``."""
    kinds = [kind for kind in SHARES if sources.speech or kind in sources.voices]
    shares = np.array([SHARES[kind][octaves != USUAL] for kind in kinds])
    evidence, parts = EvidenceMaps(octaves), []
    for _ in range(count):
        example, difficult = _draw(
            rng, sources, rng.choice(kinds, p=shares / shares.sum()), octaves
        )
        example, starts = _on_grid(example, octaves), range(0, FRAMES, frames)
        rows = [_cropped(rng, example, start, frames, difficult) for start in starts]
        audio, f0, voicing, spread = (
            torch.tensor(np.stack(x)).float() for x in zip(*rows, strict=True)
        )
        (maps, levels), _ = evidence(audio, torch.ones_like(f0))
        weight = torch.full_like(spread, 1 if difficult else CLEAN_WEIGHT)
        parts.append((maps.half().contiguous(), levels, f0, voicing, spread, weight))
    return Material(octaves, *(torch.cat(x) for x in zip(*parts, strict=True)))
