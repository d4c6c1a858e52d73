"""Which file names stand for audio, and which surely do not."""

import os

# What is picked up from a folder.
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".sph", ".nist", ".rf64", ".bwf"}
    | {".bw64", ".mp2", ".mpga", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf", ".w64"}
    | {".m4a", ".m4b", ".aac", ".wma", ".mp4", ".webm", ".mka", ".mkv", ".mov", ".3gp", ".3g2"}
    | {".3ga", ".amr", ".awb", ".ac3", ".wv", ".ape", ".spx"}
)
# What lies beside recordings, and is passed over without a word: text, labels, arrays, pictures.
OTHER_SUFFIXES = frozenset(
    {"", ".txt", ".md", ".csv", ".tsv", ".json", ".jsonl", ".xml", ".yaml", ".yml", ".html", ".pdf"}
    | {".lst", ".list", ".scp", ".cleaned", ".log", ".ini", ".db", ".py", ".sh", ".tmp"}
    | {".lab", ".textgrid", ".phn", ".wrd", ".f0", ".pv", ".mid", ".midi", ".srt", ".vtt"}
    | {".npz", ".npy", ".pt", ".png", ".jpg", ".jpeg", ".svg"}
)


def suffix_of(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def has_audio_suffix(name: str) -> bool:
    return suffix_of(name) in AUDIO_SUFFIXES
