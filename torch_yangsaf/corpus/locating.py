"""From a path as a list spells it to a file."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

# These need PyAV, and are named if that is missing.
AV_SUFFIXES = frozenset({".m4a", ".m4b", ".aac", ".wma", ".mp4", ".webm", ".mka", ".mkv", ".mov"})
# What is picked up from a folder.
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".sph", ".nist", ".rf64", ".bwf"}
    | {".aif", ".aiff", ".aifc", ".au", ".snd", ".caf", ".w64"}
    | AV_SUFFIXES
)
# Where LJ Speech and Common Voice keep what their lists name.
SUBFOLDERS = ("wavs", "clips")


def has_audio_suffix(name: str) -> bool:
    return os.path.splitext(name)[1].lower() in AUDIO_SUFFIXES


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
