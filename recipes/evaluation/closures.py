"""Glottal closures of made voices and of real ones, beside REAPER's and Praat's.

python -m recipes.evaluation.closures [--plot out/closures.png]
"""

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import parselmouth
import torch
from matplotlib.figure import Figure
from parselmouth.praat import call

from torch_yangsaf import YANGSAF

from ..data import Array, Labelled, data_folder, read_labelled
from ..report import print_header, print_row
from . import natural_voices as natural
from .natural_voices import HOP, RATE, Made

# From audio at `RATE` to closures in samples.
Finder = Callable[[Array], Array]
# Seconds within which a closure is exact, and the share by which scored periods may differ.
EXACT, UNEVEN = 0.00025, 0.25


def ours(audio: Array) -> Array:
    _, _, phase, voiced = YANGSAF(RATE, HOP).source(torch.from_numpy(audio).float())
    return np.flatnonzero((phase.diff() < -0.5) & voiced[1:]) + 0.5


def reaper(audio: Array) -> Array:
    import pyreaper

    times, voiced, *_ = pyreaper.reaper((audio / abs(audio).max() * 3e4).astype("int16"), RATE)
    return np.asarray(times[voiced > 0] * RATE, float)


def praat(audio: Array) -> Array:
    points = call(parselmouth.Sound(audio, RATE), "To PointProcess (periodic, cc)", 50, 600)
    return np.asarray(call(points, "To Matrix").values[0] * RATE)


def _offsets(true: Array, found: Array) -> Array:
    """Of the estimate in each inner cycle, or NaN unless it holds exactly one."""
    edges = np.searchsorted(found, (true[1:] + true[:-1]) / 2)
    return np.where(np.diff(edges) == 1, found.take(edges[:-1], mode="clip") - true[1:-1], np.nan)


def errors(true: Array, found: Array, scored: Array) -> Array:
    """In samples, for the cycles that count, less one delay. ``scored`` is by frame."""
    before, after = np.diff(true)[:-1], np.diff(true)[1:]
    frames = (true[1:-1] / HOP).round().astype(int)
    counts = (scored.take(frames, mode="clip") > 0) & (abs(after - before) <= UNEVEN * before)
    return _offsets(true, found - np.nanmedian(_offsets(true, found)[counts]))[counts]


def shares(found: list[Array]) -> tuple[float, float]:
    """Percent of the cycles that are identified, and of those that are exact."""
    pooled = np.concatenate(found)
    known = pooled[np.isfinite(pooled)]
    return 100 * len(known) / len(pooled), 100 * float(np.mean(abs(known) < EXACT * RATE))


def on_made(find: Finder, voices: list[Made], polarity: int = 1) -> tuple[float, float]:
    return shares(
        [errors(x.closures, find(polarity * x.parts.sum(0)), 1.0 * x.scored) for x in voices]
    )


def _against_reaper(find: Finder, readers: list[Labelled], polarity: int) -> tuple[float, float]:
    clips = [natural.contour_of(reader) for reader in readers]
    return shares([errors(reaper(x), find(polarity * x), 1.0 * scored) for x, _, scored in clips])


def draw(groups: dict[str, list[Labelled]], path: Path) -> None:
    """The loudest 80 ms of a man and of a woman."""
    canvas = Figure((11, 6), layout="constrained")
    for axes, (sex, readers) in zip(canvas.subplots(2), groups.items(), strict=True):
        audio = natural.contour_of(readers[0])[0]
        span = abs(audio).argmax() + np.arange(-800, 800)
        residual = YANGSAF(RATE, HOP).source(torch.from_numpy(audio).float()).residual.numpy()
        axes.plot(span, audio[span], span, residual[span] / 2 - 1.5 * abs(audio).max(), lw=0.7)
        for find, style in ((ours, "k:"), (reaper, "r|")):
            marks = [x for x in find(audio) if span[0] < x < span[-1]]
            heights = [[1.1], [-2.5 if find is ours else 1.1]] * abs(audio).max(keepdims=True)
            axes.plot([marks, marks], np.tile(heights, len(marks)), style, lw=0.7)
        axes.set(title=f"{sex}: waveform and residual; our closures dotted, REAPER's in red")
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path)
    plot, groups = parser.parse_args().plot, natural.by_sex(read_labelled(data_folder("keele")))
    makers = {"lattice": natural.through_a_lattice, "resonators": natural.through_resonators}
    voices = {
        f"{name}, {sex}": [make(x, natural.STYLES["uneven, 20 dB"]) for x in groups[sex]]
        for (name, make), sex in itertools.product(makers.items(), groups)
    }
    rows = []
    for name, find in {"ours": ours, "REAPER": reaper, "Praat": praat}.items():
        for polarity in (1, -1):
            cells = [on_made(find, made, polarity) for made in voices.values()]
            cells += [_against_reaper(find, x, polarity) for x in groups.values()]
            label = name + ", inverted" * (polarity < 0)
            rows.append([label, *("{:.1f} / {:.1f}".format(*x) for x in cells)])
    print_header("identified / within 0.25 ms, %", [*voices, *(f"real {x}" for x in groups)])
    for row in rows:
        print_row(row)
    if plot:
        draw(groups, plot)


if __name__ == "__main__":
    main()
