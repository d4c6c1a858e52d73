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
from torch_yangsaf.front_end.downsampler import contour_grid
from torch_yangsaf.tracking.evidence.maps import EvidenceMaps

from . import damage, interruptions, synthetic, tones
from .examples import CONTOUR_FRAMES, FRAMES, SAMPLES, Example, exactly, replayed, with_pause
from .sources import Sources

USUAL = range(6)
GRID = contour_grid(ANALYSIS_RATE)
# Each kind's share on the usual grid, and on the one that reaches an octave lower.
SHARES = {
    "arctic": (0.175, 0.08),
    "readers": (0.22, 0.12),
    "children": (0.04, 0.02),
    "singers": (0.16, 0.08),
    "spoken": (0.035, 0.04),
    "sung": (0.17, 0.05),
    "generated": (0.07, 0.28),
    "leaping": (0.04, 0.04),
    "trilled": (0.02, 0.02),
    "beyond": (0.012, 0.02),
    "buried": (0.02, 0.03),
    "whispered": (0.035, 0.05),
    "breathy": (0.04, 0.02),
    "thin": (0.035, 0.02),
    "odd": (0.014, 0.02),
    "ringing": (0.026, 0.03),
    "creaky": (0.005, 0.15),
    "hollow": (0.015, 0.02),
    "noise": (0.03, 0.04),
}
# The slowest and the fastest that each group of recordings is replayed.
SPEEDS = {
    "arctic": (0.62, 1.45),
    "readers": (0.68, 1.3),
    "children": (0.8, 1.25),
    "singers": (0.6, 1.9),
}
# Of real and resynthesised voices, this share is put in difficult surroundings.
SURROUNDED = 0.62
# Of the other voices that can hold a vowel, this share gets murmurs.
MURMURED = {"singers": 0.25, "sung": 0.3, "generated": 0.2, "readers": 0.05, "spoken": 0.1}
# Of all the other voices, these shares get another's turns and leaps, and get trills.
SPLICED, TRILLED = 0.25, {"singers": 0.12, "sung": 0.12, "generated": 0.1}
# These shares of the singers in difficult surroundings have backing vocals, and of the clean
# voices have been through a denoiser, or have dips in which something leaks through.
BACKED, DENOISED, DIPPED = 0.33, 0.2, 0.08
# These kinds bring their own surroundings.
FINISHED = {"buried": synthetic.buried, "odd": tones.odd_tone, "ringing": tones.ringing_notes}
# Contour frames over which the label of a sung note fades.
SUNG_EDGE = 2.5
# Voicing counts this much more on the rest: most users bring clean corpora.
CLEAN_WEIGHT = 2.0
# What a missed voice counts beside a false one. Model-made labels are a little too generous, but
# in difficult surroundings the few singers here are easier to tell from music than most are.
MISS, SUNG_MISS = 0.85, 1.55
# Ratio beyond the grid's ends from which a voice is taught as unvoiced.
BEYOND = 1.04


class Rows(NamedTuple):
    """The network's inputs, and the labels of :class:`Example`. All are ``(examples, rows, ...)``.

    F0 is given for each frame, and voicing and the bystanders for each of its subframes.
    """

    maps: Tensor
    levels: Tensor
    onsets: Tensor
    valid: Tensor
    f0: Tensor
    voicing: Tensor
    bystander: Tensor
    spread: Tensor
    weight: Tensor
    miss_weight: Tensor


class Material(NamedTuple):
    """Examples over one range of octaves: each as one row, cut into pieces, or both.

    Attributes:
        shifts: ``(examples,)``, the subframes by which the pieces start later.
    """

    octaves: range
    whole: Rows | None
    pieces: Rows | None
    shifts: Tensor


def _limits(octaves: range) -> tuple[float, float]:
    low, *_, high = to_hertz(log_frequencies(octaves)).tolist()
    return low, high


def _voice(rng: Generator, sources: Sources, kind: str, leaping: bool = False) -> Example:
    if kind in SPEEDS:
        speakers = sources.voices[kind]
        example = replayed(rng, speakers[rng.integers(len(speakers))], *SPEEDS[kind])
        example = with_pause(rng, example) if rng.random() < 0.3 else example
    else:
        speech, sung = sources.speech[rng.integers(len(sources.speech))], kind == "sung"
        example = synthetic.resynthesised(rng, speech, sung, sung and leaping)
    return _with_blurred_edges(example) if kind in ("singers", "sung") else example


def _with_blurred_edges(example: Example) -> Example:
    """Where a sung note ends is a matter of opinion, so its label fades outwards."""
    blurred = ndimage.gaussian_filter1d(example.voicing.clip(0), SUNG_EDGE)
    voicing = np.where(example.voicing < 0, -1, np.maximum(example.voicing, blurred))
    return example._replace(voicing=voicing)


def _test_voice(rng: Generator, kind: str, octaves: range) -> Example:
    low, high = _limits(octaves)
    if kind == "beyond":
        above = low < 30 or rng.random() < 0.4
        return synthetic.generated(rng, *((high * BEYOND, 2900) if above else (22, low / BEYOND)))
    if kind == "leaping":
        return synthetic.generated(rng, 55, 1600, leaping=True)
    if kind == "generated":
        # Low voices are the hard ones to tell from hum.
        return synthetic.generated(rng, max(low, 23), high if rng.random() < 0.8 else 100)
    makers = {
        "whispered": synthetic.whispered,
        "creaky": synthetic.creaky,
        "breathy": synthetic.breathy,
        "thin": synthetic.thin,
        "hollow": synthetic.hollow,
        "trilled": synthetic.trilled,
    }
    return makers[kind](rng)


def _backing(rng: Generator, sources: Sources, lead: Example) -> list[Example]:
    """Singers in harmony with the ``lead``, or on lines of their own."""
    if lead.f0.any() and rng.random() < 0.6:
        return [synthetic.harmony(rng, lead) for _ in range(rng.integers(1, 3))]
    return [_voice(rng, sources, "sung" if sources.speech and rng.random() < 0.5 else "singers")]


def _draw(rng: Generator, sources: Sources, kind: str, octaves: range) -> tuple[Example, bool]:
    """An example as it is heard, and whether its surroundings are difficult."""
    if kind in FINISHED:
        return FINISHED[kind](rng), False
    if kind == "noise":
        audio = damage.noise(rng) * (rng.random() < 0.9)
        if rng.random() < 0.15:  # a click
            audio = audio * rng.choice([0, 1e-3]) + (np.arange(SAMPLES) == rng.integers(SAMPLES))
        elif rng.random() < 0.4:
            audio = damage.denoised(rng, 0 * audio, damage.noise(rng))
        return exactly(audio, np.zeros(CONTOUR_FRAMES)), False
    is_speech = kind in (*SPEEDS, "spoken", "sung")
    difficult = is_speech and rng.random() < SURROUNDED
    if is_speech:
        example = _voice(rng, sources, kind, leaping=not difficult and rng.random() < 0.3)
    else:
        example = _test_voice(rng, kind, octaves)
    if kind in ("breathy", "thin") and rng.random() < 0.7:  # they bring their own noise
        return example, False
    if difficult and kind in ("singers", "sung") and rng.random() < BACKED:
        example = damage.backed(rng, example, _backing(rng, sources, example))
    elif difficult:
        example = damage.surrounded(rng, example, sources)
    elif is_speech and not example.bystander.any() and rng.random() < DENOISED:
        return damage.through_a_denoiser(rng, with_pause(rng, example), sources), False
    elif kind in MURMURED and rng.random() < DIPPED:
        example = interruptions.with_dips(rng, example)
        return example._replace(audio=damage.over_a_floor(rng, example.audio, 55)), False
    elif rng.random() < MURMURED.get(kind, 0):
        return example._replace(audio=damage.with_murmurs(rng, example.audio, example.f0)), False
    elif rng.random() < TRILLED.get(kind, 0):
        example = interruptions.with_trills(rng, example)
    elif is_speech and not example.bystander.any() and rng.random() < SPLICED:
        other = _voice(rng, sources, rng.choice(list(sources.voices)))
        example = interruptions.spliced(rng, example, other)
    softer = example.bystander.any() and not difficult  # must not drown
    audio = damage.recorded(rng, example.audio, sources, is_speech, noisy=not softer)
    if not (difficult or softer) and rng.random() < (0.3 if is_speech else 0.4):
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
    lasts = GRID.last(torch.from_numpy(sizes)).numpy() // SUBFRAMES
    return int(rng.choice(sizes[lasts == frames - 1]))


def _cropped(rng: Generator, example: Example, start: int, frames: int, difficult: bool) -> Example:
    """From subframe ``start``, as a row of its own. Frames past its end keep the end's label."""
    audio = example.audio[start * CONTOUR_HOP :][: _row_length(rng, frames - int(rng.integers(2)))]
    audio = (audio - audio.mean()) / (np.abs(audio).max() + 1e-12)
    frame = np.arange(frames * SUBFRAMES).clip(0, len(audio) // CONTOUR_HOP) + start
    labels = example.f0, example.voicing, example.bystander
    f0, voicing, bystander = (x.take(frame, mode="clip").reshape(frames, -1) for x in labels)
    main = (voicing > 0.5) & (bystander == 0)
    if difficult and main.mean() < 0.1:  # nothing tells the background from the main voice
        bystander = main - 1.0
    return Example(audio, f0[:, 0], voicing, example.spread, bystander)


def _rows(evidence: EvidenceMaps, crops: list[Example], difficult: bool, kind: str) -> Rows:
    audio, *labels = zip(*crops, strict=True)
    f0, voicing, spread, bystander = (torch.tensor(np.stack(x)).float() for x in labels)
    frames = f0.shape[1]
    lasts = torch.tensor([GRID.last(len(x)) // SUBFRAMES for x in audio])
    valid = torch.arange(frames) <= lasts[:, None]
    padded = np.stack([np.pad(x, (0, frames * TRACKER_HOP - len(x))) for x in audio])
    (maps, levels, onsets), _ = evidence(torch.from_numpy(padded).float(), valid.float())
    weight = torch.full_like(spread, 1 if difficult else CLEAN_WEIGHT)
    of_misses = SUNG_MISS if difficult and kind in ("singers", "sung") else MISS
    known = f0 * valid, voicing.where(valid.unsqueeze(2), -1), bystander, spread
    weights = weight, torch.full_like(spread, of_misses)
    return Rows(maps.half().contiguous(), levels, onsets, valid, *known, *weights)


def _stacked(examples: list[Rows]) -> Rows | None:
    return Rows(*map(torch.stack, zip(*examples, strict=True))) if examples else None


def draw_material(
    rng: Generator,
    sources: Sources,
    count: int,
    octaves: range = USUAL,
    whole: bool = True,
    piece_frames: int | None = None,
) -> Material:
    """``count`` examples: each ``whole``, and cut into rows of ``piece_frames``, as asked."""
    kinds = [kind for kind in SHARES if sources.speech or kind in sources.voices]
    shares = np.array([SHARES[kind][octaves != USUAL] for kind in kinds])
    evidence, wholes, pieces = EvidenceMaps(octaves), [], []
    shifts = rng.integers(1, 2 * SUBFRAMES, size=count)
    for shift in shifts:
        kind = rng.choice(kinds, p=shares / shares.sum())
        example, difficult = _draw(rng, sources, kind, octaves)
        example = _on_grid(example, octaves)
        if whole:
            crops = [_cropped(rng, example, 0, FRAMES, difficult)]
            wholes.append(_rows(evidence, crops, difficult, kind))
        if piece_frames:
            starts = range(shift, CONTOUR_FRAMES, piece_frames * SUBFRAMES)
            crops = [_cropped(rng, example, start, piece_frames, difficult) for start in starts]
            pieces.append(_rows(evidence, crops, difficult, kind))
    return Material(octaves, _stacked(wholes), _stacked(pieces), torch.from_numpy(shifts))
