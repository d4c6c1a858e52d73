"""Telling a cut file from a whole one. libsndfile quietly reads whatever is there."""

import re
from pathlib import Path

import soundfile

from ..files.errors import InputError

# How libsndfile's log shows a chunk that is shorter than it claims.
SHORT_CHUNK = re.compile(
    r"^\s*(?:data|SSND|Data Size|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE
)
# Sizes that ffmpeg, sox and arecord write when they stream and cannot know the length.
STREAMED_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0x7F000008)
# Bytes by which sox rounds such a size down, to whole frames of up to 128 channels.
LARGEST_FRAME = 1024
ENDS_EARLY = "truncated: the audio ends before its stated end"


def _bytes_at(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(start, 0))
        return file.read(count)


def _is_placeholder(size: int) -> bool:
    return any(0 <= streamed - size < LARGEST_FRAME for streamed in STREAMED_SIZES)


def _sphere_is_cut(file: soundfile.SoundFile, path: Path) -> bool:
    claimed = re.search(rb"sample_count -i (\d+)", _bytes_at(path, 0, 1024))
    # Some writers count the samples of all channels.
    return claimed is not None and file.frames < int(claimed[1]) != file.frames * file.channels


def _refuse_if_short(claimed: int, present: int) -> None:
    if claimed > present + 1 and not _is_placeholder(claimed):
        raise InputError(f"truncated: the header claims {claimed} bytes and {present} are there")


def refuse_short_chunks(file: soundfile.SoundFile) -> None:
    for claimed, present in SHORT_CHUNK.findall(file.extra_info):
        _refuse_if_short(int(claimed), int(present))


def refuse_if_cut(file: soundfile.SoundFile, path: Path) -> None:
    """Raises :class:`InputError` if the header or the container shows a missing end."""
    refuse_short_chunks(file)
    if file.format == "NIST" and _sphere_is_cut(file, path):
        raise InputError(ENDS_EARLY)


def refuse_if_riff_is_cut(path: Path) -> None:
    """For FFmpeg, which takes a WAV file's length from its size."""
    if (head := _bytes_at(path, 0, 8)).startswith(b"RIFF"):
        _refuse_if_short(int.from_bytes(head[4:], "little"), path.stat().st_size - 8)


def was_streamed(file: soundfile.SoundFile) -> bool:
    return any(_is_placeholder(int(size)) for size, _ in SHORT_CHUNK.findall(file.extra_info))
