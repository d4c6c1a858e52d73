"""What every kind of list is read into, and the way from a name in it to a file."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...audio.suffixes import has_audio_suffix

# The root itself, and where LJ Speech and Common Voice keep what their lists name.
SUBFOLDERS = ("", "wavs", "clips")
# What a bare name may lack.
ENDINGS = (".wav", ".flac", ".mp3", ".ogg", ".opus")
# Rows from which the root and the column are told.
SAMPLED_ROWS = 40


class Choices(NamedTuple):
    """What the user has said of the lists."""

    column: str | None = None
    root: Path | None = None
    channel: int | None = None
    relative_to: Path | None = None
    whole_files: bool = False


class Row(NamedTuple):
    """``fields`` are by heading, or by number where there is none."""

    line: int
    name: str
    fields: Mapping[Any, Any]
    fault: str | None = None


class Listing(NamedTuple):
    """``column`` says in words where the paths stand. One of ``roots`` is the list's."""

    rows: list[Row]
    column: str
    roots: Sequence[Path]
    names_folders: bool = False


def sample(items: Sequence[Any]) -> list[Any]:
    return [*items[:: len(items) // SAMPLED_ROWS + 1]]


def located(name: str, root: Path, folders: bool = False) -> str | None:
    """The absolute path of a file, or with ``folders`` of anything."""
    if not name or "\0" in name:
        return None
    # SpeechBrain leaves a placeholder for the root.
    plain = os.path.expanduser(re.sub(r"^(\{\w+\}|\$\w+)/+", "", name.replace("\\", "/")))
    spellings = [name, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD"))]
    spellings += [] if has_audio_suffix(name) else [plain + ending for ending in ENDINGS]
    paths = (os.path.join(root, sub, x) for sub in SUBFOLDERS for x in dict.fromkeys(spellings))
    found = next(filter(os.path.exists if folders else os.path.isfile, paths), None)
    if found is None:
        return None
    # Links keep their names, but the system takes `..` from where a link leads.
    parts = Path(found).absolute().parts
    last = max((n for n, part in enumerate(parts, 1) if part == ".."), default=1)
    return str(Path(*parts[:last]).resolve().joinpath(*parts[last:]))


def best_root(names: Sequence[str], roots: Sequence[Path]) -> Path:
    """The first of those under which most are found."""
    return max(roots, key=lambda root: sum(bool(located(x, root, True)) for x in sample(names)))
