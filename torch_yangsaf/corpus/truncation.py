"""Telling a cut file from a whole one. libsndfile quietly reads whatever is there."""

import re
from pathlib import Path

import soundfile

from .errors import InputError

# How libsndfile's log shows a chunk that is shorter than it claims.
SHORT_CHUNK = re.compile(
    r"^\s*(?:data|SSND|Data Size|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE
)
# Sizes that ffmpeg, sox and arecord write when they stream and cannot know the length.
STREAMED_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
# Bytes: the largest Ogg page, and the part of its header before the segment table.
OGG_PAGE, OGG_HEADER = 65307, 27
OGG_LAST_PAGE = 4


def _bytes_at(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(start, 0))
        return file.read(count)


def _ogg_is_cut(path: Path) -> bool:
    tail = _bytes_at(path, path.stat().st_size - 2 * OGG_PAGE, 2 * OGG_PAGE)
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < OGG_HEADER or not page[5] & OGG_LAST_PAGE:
        return True
    body = OGG_HEADER + page[OGG_HEADER - 1]
    return len(page) < body + sum(page[OGG_HEADER:body])


def _sphere_is_cut(file: soundfile.SoundFile, path: Path) -> bool:
    claimed = re.search(rb"sample_count -i (\d+)", _bytes_at(path, 0, 1024))
    # Some writers count the samples of all channels.
    return claimed is not None and file.frames < int(claimed[1]) != file.frames * file.channels


def refuse_if_cut(file: soundfile.SoundFile, path: Path) -> None:
    """Raises :class:`InputError` if the header or the container shows a missing end."""
    for claimed, present in SHORT_CHUNK.findall(file.extra_info):
        if int(claimed) > int(present) + 1 and int(claimed) not in STREAMED_SIZES:
            raise InputError(
                f"truncated: the header claims {claimed} bytes and {present} are there"
            )
    if (file.format == "OGG" and _ogg_is_cut(path)) or (
        file.format == "NIST" and _sphere_is_cut(file, path)
    ):
        raise InputError("truncated: the audio ends before its stated end")
    if file.frames == 2**63 - 1:
        raise InputError("its length is unknown: it is truncated or was streamed; encode it again")


def was_streamed(file: soundfile.SoundFile) -> bool:
    return any(int(size) in STREAMED_SIZES for size, _ in SHORT_CHUNK.findall(file.extra_info))


def has_exact_length(file: soundfile.SoundFile, path: Path) -> bool:
    """An MP3's length is a guess from its bit rate, unless its first frame states it."""
    if file.format != "MP3":
        return True
    head, start = _bytes_at(path, 0, 10), 0
    if head.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
    return re.search(b"Xing|Info", _bytes_at(path, start, 64)) is not None
