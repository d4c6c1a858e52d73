"""Draws the training set and turns it into the combiner's inputs."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from tqdm import trange

from torch_yangsaf.stages.evidence import EvidenceMaps

from ..data import Labelled, data_folder, read_labelled
from .damage import damaged, noise
from .voices import FRAMES, Example, Speech, buried, describe, generated, replayed, resynthesised

KINDS = ("arctic", "replayed", "spoken", "sung", "generated", "noise", "buried")
# Share of each kind in each round of the fit, for the usual range and for the widest.
# Buried voices wait for the second round, when the network can already tell voice from noise.
SHARES = (
    ((0.29, 0.18, 0.25, 0.12, 0.135, 0.025, 0), (0.15, 0.1, 0.1, 0.1, 0.52, 0.03, 0)),
    ((0.32, 0.14, 0.2, 0.11, 0.11, 0.05, 0.07), (0.15, 0.1, 0.1, 0.1, 0.45, 0.06, 0.04)),
)


class Material(NamedTuple):
    """Examples over one range of octaves."""

    octaves: range
    maps: Tensor
    levels: Tensor
    f0: Tensor


class Sources(NamedTuple):
    arctic: list[Labelled]
    ljspeech: list[Speech]
    vctk: list[Speech]


def load_sources() -> Sources:
    ljspeech, vctk = (sorted(data_folder(name).glob("*.flac")) for name in ("ljspeech", "vctk"))
    arctic = read_labelled(data_folder("arctic"))
    return Sources(arctic, [describe(p) for p in ljspeech], [describe(p) for p in vctk])


def _draw(rng: Generator, sources: Sources, kind: str, wide: bool) -> Example:
    # The few vctk clips bring most of the speakers, so they are drawn often.
    pool = sources.vctk if rng.random() < 0.35 else sources.ljspeech
    speech = pool[rng.integers(len(pool))]
    if kind == "arctic":
        return replayed(rng, sources.arctic[rng.integers(len(sources.arctic))], 0.62, 1.45)
    if kind == "replayed":
        return replayed(rng, speech.recording, 0.45 if pool is sources.ljspeech else 0.65, 1.35)
    if kind == "generated":
        return generated(rng, *((24, 2300) if wide else (42, 1180)))
    if kind == "buried":
        return buried(rng)
    if kind == "noise":
        return Example(noise(rng) * (rng.random() < 0.85), np.zeros(FRAMES))
    return resynthesised(rng, speech, kind == "sung")


def draw_material(
    rng: Generator, sources: Sources, count: int, wide: bool, round_: int
) -> Material:
    """``count`` damaged examples, seen over 20 to 2400 Hz if ``wide``, else 40 to 1200 Hz."""
    octaves = range(-1, 6) if wide else range(5)
    evidence = EvidenceMaps(octaves)
    maps, levels, f0 = [], [], []
    previous = noise(rng)
    for _ in trange(count, desc="drawing", disable=None):
        kind = rng.choice(KINDS, p=SHARES[round_][wide])
        example = _draw(rng, sources, kind, wide)
        audio = example.audio
        if kind not in ("noise", "buried"):
            audio, previous = damaged(rng, audio, previous, kind != "generated"), audio
        seen, _ = evidence(torch.tensor(audio / (np.abs(audio).max() + 1e-12)).float()[None])
        maps.append(seen.maps.half())
        levels.append(seen.levels)
        f0.append(torch.tensor(example.f0).float())
    return Material(octaves, torch.cat(maps), torch.cat(levels), torch.stack(f0))
