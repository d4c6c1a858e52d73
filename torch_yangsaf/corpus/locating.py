"""From a path as a list spells it to a file."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

# Where LJ Speech and Common Voice keep what their lists name.
SUBFOLDERS = ("wavs", "clips")


def _spellings(name: str) -> Iterator[str]:
    forward = os.path.expanduser(name.replace("\\", "/"))
    forms = [forward, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    yield from dict.fromkeys([name, *forms])
    yield from (f"{forward}.wav", f"wavs/{forward}.wav")
    yield from dict.fromkeys(f"{folder}/{form}" for folder in SUBFOLDERS for form in forms)


def located(readings: Iterable[str], folder: Path) -> Path | None:
    """The first reading that exists, beside the list in ``folder`` or in the working folder."""
    for name in filter(None, readings):
        for spelling in _spellings(name):
            for base in (folder, Path()):
                if os.path.exists(base / spelling):
                    return Path(os.path.abspath(base / spelling))
    return None
