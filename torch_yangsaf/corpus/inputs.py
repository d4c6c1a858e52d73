"""From files, folders and lists to the recordings they name, and where each result goes."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from ..audio.suffixes import OTHER_SUFFIXES, has_audio_suffix, suffix_of
from ..files.errors import Failure, InputError, Notice, cause
from ..files.folders import walk
from .lists.reading import is_list, read_list
from .lists.rows import Choices

UNSTATED = Choices()


class Recording(NamedTuple):
    """A source, and its place in the output folder before the suffix is added."""

    source: str
    name: str


def _audio_under(folder: Path) -> Iterator[str | Failure]:
    passed_over = Counter[str]()
    for path in walk(folder, dotted=False):
        if isinstance(path, Failure) or has_audio_suffix(path.name):
            yield path if isinstance(path, Failure) else str(path)
        elif not path.name.startswith(".") and suffix_of(path.name) not in OTHER_SUFFIXES:
            passed_over[suffix_of(path.name)] += 1
    if passed_over:
        counts = ", ".join(f"{count} {suffix}" for suffix, count in passed_over.most_common(20))
        yield Failure(str(folder), Notice(f"left out, as their extensions are unknown: {counts}"))


def _listed(path: Path, choices: Choices) -> Iterator[str | Failure]:
    try:
        for entry in read_list(path, choices):
            if isinstance(entry, InputError | Notice):
                yield Failure(str(path), entry if isinstance(entry, Notice) else str(entry))
            else:
                yield from _audio_under(Path(entry)) if os.path.isdir(entry) else [entry]
    except (OSError, InputError, MemoryError) as error:
        yield Failure(str(path), cause(error))


def _common_root(folders: Iterable[str]) -> Path | None:
    with contextlib.suppress(ValueError):  # they lie on several drives
        return Path(os.path.commonpath(list(folders)))
    return None


def _name(path: PurePath, root: PurePath | None) -> str:
    """With no root in common, each drive becomes a folder."""
    if root is not None:
        return str(path.relative_to(root))
    return str(type(path)(*re.findall(r"[^\\/:?]+", path.drive), *path.parts[1:]))


def _name_under(source: str, folder: Path) -> str:
    """As the two are spelt, or else where their links lead."""
    parent, name = os.path.split(source)
    for resolved in (os.path.abspath, os.path.realpath):
        if (path := Path(resolved(parent), name)).is_relative_to(resolved(folder)):
            return str(path.relative_to(resolved(folder)))
    raise InputError(f"{source} is not under --relative-to {folder}; give a folder that holds all")


def _expand(path: Path, choices: Choices) -> Iterator[Recording | Failure]:
    root: Path | None
    if os.path.isdir(path):
        root, found = path, list(_audio_under(path))
    elif is_list(path):
        found = list(_listed(path, choices))
        folders = {os.path.dirname(entry) for entry in found if isinstance(entry, str)}
        own = os.path.abspath(choices.root or path.parent)
        root = _common_root([own, *folders]) or _common_root(folders)
    elif path.name.startswith("._"):
        return
    else:
        root, found = path.parent, [str(path)]
    if all(isinstance(entry, Failure) and isinstance(entry.cause, Notice) for entry in found):
        yield Failure(str(path), "names or holds no audio file, such as .wav or .flac")
    for entry in found:
        if isinstance(entry, Failure):
            yield entry
        elif choices.relative_to is None:
            yield Recording(entry, _name(Path(entry), root))
        else:
            yield Recording(entry, _name_under(entry, choices.relative_to))


def find_recordings(
    inputs: Iterable[Path], choices: Choices = UNSTATED
) -> tuple[list[Recording], list[Failure]]:
    """Raises :class:`InputError` if two recordings would be written to one file."""
    by_name: dict[str, Recording] = {}
    failures = []
    for entry in (entry for path in inputs for entry in _expand(path, choices)):
        if isinstance(entry, Failure):
            failures.append(entry)
            continue
        first = by_name.setdefault(entry.name, entry)
        if first != entry and os.path.realpath(first.source) != os.path.realpath(entry.source):
            raise InputError(
                f"{first.source} and {entry.source} would both be written to {entry.name}.npz; "
                "give the folder that holds both, or analyse them into separate folders"
            )
    return sorted(by_name.values(), key=lambda recording: recording.name), failures
