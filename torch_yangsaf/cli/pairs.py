"""Which generated file belongs to which reference."""

import itertools
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..corpus.inputs import Recording, find_recordings
from ..files.errors import Failure, InputError, Notice, some_of

# More generated files than this without a reference are counted in one line.
MOST_NAMED = 5

ByStem = dict[str, list[Recording]]


class Pair(NamedTuple):
    name: str
    reference: Path
    generated: Path


def pairs_of(reference: Path, generated: Path, suffix: str) -> tuple[list[Pair], list[Failure]]:
    """Two files, or two folders' files by relative name, whatever their extensions."""
    for path in (reference, generated):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    if reference.is_dir() != generated.is_dir():
        raise InputError(f"give two files or two folders; got {reference} and {generated}")
    if not reference.is_dir():
        return [Pair(reference.name, reference, generated)], []
    wanted, failures = _by_stem(reference, generated)
    made, failed = _by_stem(generated, reference)
    failures += failed
    suffix = unicodedata.normalize("NFC", suffix)
    if suffix and reference.samefile(generated):
        wanted = {stem: x for stem, x in wanted.items() if not stem.endswith(suffix)}
        made = {stem: x for stem, x in made.items() if stem not in wanted}
    paired = sorted(stem for stem in wanted if stem + suffix in made)
    if wanted and made and not paired:
        raise InputError(f"no pair could be compared: {_why_nothing_pairs(wanted, made)}")
    matched = [x for stem in paired for x in _matched(wanted.pop(stem), made.pop(stem + suffix))]
    failures += [entry for entry in matched if isinstance(entry, Failure)]
    failures += _left_over(reference, wanted, generated, made)
    return [entry for entry in matched if isinstance(entry, Pair)], failures


def _by_stem(folder: Path, other: Path) -> tuple[ByStem, list[Failure]]:
    """The recordings of ``folder``, but for those of the ``other`` one if it lies inside."""
    (recordings, failures), found = find_recordings([folder]), defaultdict(list)
    nested = folder.resolve() in other.resolve().parents
    for recording in recordings:
        if not (nested and other.resolve() in Path(recording.source).resolve().parents):
            stem, _ = os.path.splitext(unicodedata.normalize("NFC", recording.name))
            found[stem].append(recording)
    return dict(found), failures


def _matched(references: list[Recording], generated: list[Recording]) -> Iterator[Pair | Failure]:
    """Files that differ only in their extension. Where there are several, that must agree too."""
    alone = len(references) == len(generated) == 1
    pairs = list(itertools.product(references, generated))
    pairs = [(a, b) for a, b in pairs if alone or Path(a.name).suffix == Path(b.name).suffix]
    yield from (Pair(a.name, Path(a.source), Path(b.source)) for a, b in pairs)
    for recording in (*references, *generated):
        if not any(recording in pair for pair in pairs):
            said = "unpaired: several files have this name but for the extension"
            yield Failure(recording.source, said)


def _left_over(reference: Path, wanted: ByStem, generated: Path, made: ByStem) -> Iterator[Failure]:
    """Scoring some of a corpus is usual. An output that cannot be scored is a fault."""
    unused, strays = ([x for same in side.values() for x in same] for side in (wanted, made))
    if unused:
        said = f"unpaired, so left out: {some_of([x.name for x in unused], 'reference')}"
        yield Failure(str(reference), Notice(said))
    if len(strays) > MOST_NAMED:
        said = f"unpaired, with no reference: {some_of([x.name for x in strays], 'file')}"
        yield Failure(str(generated), said)
    else:
        yield from (Failure(x.source, "unpaired: no reference file has this name") for x in strays)


def _why_nothing_pairs(wanted: ByStem, made: ByStem) -> str:
    endings = Counter(
        next((stem[end:] for end in range(len(stem), 0, -1) if stem[:end] in wanted), None)
        for stem in made
    )
    del endings[None]
    examples = " and ".join(next(iter(side.values()))[0].name for side in (wanted, made))
    said = f"no names match, such as {examples}"
    if not endings:
        return f"{said}; files pair up by their paths inside the two folders"
    ending = endings.most_common(1)[0][0]
    if not ending:
        return f"{said}; try without --suffix"
    return f"{said}; try --suffix{'=' if ending.startswith('-') else ' '}{ending}"
