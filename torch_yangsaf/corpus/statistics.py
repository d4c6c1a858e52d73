"""A corpus's pitch statistics. One feature file is held at a time, and a few numbers of each."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..files.errors import Failure, InputError, cause
from ..files.folders import walk
from ..files.progress import progress_bar, report
from .features import load_features
from .oddities import Measures, measures_of, oddities, outliers

Array = NDArray[np.float64]

# F0 is counted in bins of a cent, over so many semitones from this many Hz.
SEMITONES, LOWEST = 84, 20.0
SEMITONE_EDGES = LOWEST * 2 ** (np.arange(SEMITONES + 1) / 12)
# Stands for the files that lie in no subfolder.
TOP = "."


class Summary(NamedTuple):
    """The statistics by name, and the share of the voiced frames in each semitone."""

    values: dict[str, float]
    distribution: Array


class Entry(NamedTuple):
    """One recording: its name, its measures, its F0's mean and spread, and what is odd about it."""

    name: str
    measures: Measures
    moments: tuple[float, ...]
    reasons: list[str]


class Corpus(NamedTuple):
    whole: Summary
    folders: dict[str, Summary]
    entries: list[Entry]
    unreadable: int


MOMENTS = ("f0_mean", "f0_std", "log_f0_mean", "log_f0_std")


def _moments(f0: Array) -> Array:
    """The count, and the sums of F0, its square, its natural log and that one's square."""
    return np.array([len(f0), *(x.sum() for x in (f0, f0**2, np.log(f0), np.log(f0) ** 2))])


def _means_and_spreads(moments: Array) -> tuple[float, ...]:
    means = moments[1:] / (moments[0] or math.nan)
    spreads = np.sqrt(np.maximum(means[1::2] - means[::2] ** 2, 0))
    return tuple(map(float, (means[0], spreads[0], means[2], spreads[1])))


class Totals:
    def __init__(self) -> None:
        self.files, self.seconds, self.frames = 0, 0.0, 0
        self.moments, self.counts = np.zeros(5), np.zeros(100 * SEMITONES)

    def add(self, seconds: float, frames: int, f0: Array) -> None:
        """``f0`` is that of a recording's voiced frames."""
        self.files += 1
        self.seconds += seconds
        self.frames += frames
        self.moments += _moments(f0)
        cents = (1200 * np.log2(f0 / LOWEST)).astype(int).clip(0, len(self.counts) - 1)
        self.counts += np.bincount(cents, minlength=len(self.counts))

    def summary(self) -> Summary:
        voiced = self.moments[0]
        middle = np.searchsorted(self.counts.cumsum(), voiced / 2) + 0.5 if voiced else math.nan
        moments = [*zip(MOMENTS, _means_and_spreads(self.moments), strict=True)]
        values = {"files": self.files, "hours": self.seconds / 3600}
        values["voiced_share"] = float(voiced / (self.frames or math.nan))
        median = float(LOWEST * 2 ** (middle / 1200))
        values.update([*moments[:2], ("f0_median", median), *moments[2:]])
        return Summary(values, self.counts.reshape(SEMITONES, -1).sum(1) / (voiced or 1))


def _entry(root: Path, name: str, totals: Iterable[Totals]) -> Entry:
    features = load_features(root / name)
    try:
        analysis, measures = features.analysis, measures_of(features)
        f0 = analysis.f0[analysis.voiced].double().numpy()
        if not (np.isfinite(f0) & (f0 > 0)).all():
            raise ValueError("its F0 is not positive")
    except (KeyError, TypeError, ValueError, IndexError, ZeroDivisionError) as error:
        raise InputError(f"{root / name} is not as analyze wrote it ({cause(error)})") from None
    for total in totals:
        total.add(measures.seconds, len(analysis.f0), f0)
    reasons = list(oddities(measures))
    return Entry(name.removesuffix(".npz"), measures, _means_and_spreads(_moments(f0)), reasons)


def top_folder(name: str) -> str:
    first, *rest = Path(name).parts
    return first if rest else TOP


def corpus_statistics(path: Path) -> Corpus:
    """Of a folder of feature files, or of one. Each that cannot be read is named on stderr."""
    if not path.exists():
        raise InputError(f"{path}: no such folder")
    root, found = (path, list(walk(path))) if path.is_dir() else (path.parent, [path])
    closed = [x for x in found if isinstance(x, Failure)]
    archives = (x for x in found if isinstance(x, Path) and (x.suffix == ".npz" or x == path))
    names = sorted((str(x.relative_to(root)) for x in archives), key=lambda x: (top_folder(x), x))
    for failure in closed:
        report("error: {}: {}".format(*failure))
    whole, folders, entries = Totals(), {}, list[Entry]()
    with progress_bar("reading", len(names)) as bar:
        for folder, group in itertools.groupby(names, top_folder):
            own, first = Totals(), len(entries)
            for name in group:
                try:
                    entries.append(_entry(root, name, (whole, own)))
                except (OSError, InputError) as error:
                    report(f"error: {error}")
                bar.update()
            for place, reason in outliers([entry.measures for entry in entries[first:]]):
                entries[first + place].reasons.append(reason)
            if own.files:
                folders[folder] = own.summary()
    if not entries:
        raise InputError(f"{path} holds no feature file; make them with yangsaf analyze")
    return Corpus(whole.summary(), folders, entries, len(names) - len(entries) + len(closed))
