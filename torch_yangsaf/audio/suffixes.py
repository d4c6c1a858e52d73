"""Which file names stand for audio."""

import os

# These need PyAV, and are named if that is missing.
AV_SUFFIXES = frozenset({".m4a", ".m4b", ".aac", ".wma", ".mp4", ".webm", ".mka", ".mkv", ".mov"})
# What is picked up from a folder.
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".sph", ".nist", ".rf64", ".bwf"}
    | {".aif", ".aiff", ".aifc", ".au", ".snd", ".caf", ".w64"}
    | AV_SUFFIXES
)


def has_audio_suffix(name: str) -> bool:
    return os.path.splitext(name)[1].lower() in AUDIO_SUFFIXES
