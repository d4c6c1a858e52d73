"""Finding all the audio in a WAV file whose header does not tell of all of it."""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

from .parts import Part

# Bytes past the stated end of the audio from which they are taken for more of it.
LEAST_TAIL = 4096
UNKNOWN_SIZE = b"\xff" * 4
_TAG = re.compile(rb"\0?(?:ID3[\x02-\x04]|TAG|APETAGEX)")
_CHUNK = re.compile(rb"(?s)\0?[A-Za-z_][\w -]{3}(.{4})")


def _data_chunk(file: BinaryIO, start: int) -> tuple[int, int] | None:
    """Where the audio of the WAV at ``start`` begins, and its stated size."""
    file.seek(start)
    if not re.match(rb"(?s)RIFF.{4}WAVE", file.read(12)):
        return None
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return file.tell(), size
        file.seek(size + size % 2, os.SEEK_CUR)
    return None


def _is_more_audio(file: BinaryIO, start: int, size: int, total: int) -> bool:
    """Whether what follows the stated end is neither a chunk, a tag nor padding."""
    file.seek(start + size)
    tail, left = file.read(LEAST_TAIL), total - start - size
    chunk = _CHUNK.match(tail)
    if _TAG.match(tail) or (chunk and int.from_bytes(chunk[1], "little") <= left):
        return False
    return left > 0 if size == 0 else left >= LEAST_TAIL and any(tail + file.read())


def wav_parts(path: Path) -> list[Part]:
    """Those of a file that was never finished, or of several joined. None for a sound one."""
    total = path.stat().st_size
    with path.open("rb") as file:
        if (data := _data_chunk(file, 0)) is None or sum(data) >= total:
            return []
        starts = [0]
        while (end := _riff_end(file, starts[-1])) < total and _data_chunk(file, end):
            starts.append(end)
        if len(starts) == 1 and not _is_more_audio(file, *data, total):
            return []
    content = path.read_bytes()
    if len(starts) > 1:
        return [Part(content[a:b]) for a, b in zip(starts, [*starts[1:], total], strict=True)]
    header = b"RIFF" + UNKNOWN_SIZE + content[8 : data[0] - 4] + UNKNOWN_SIZE
    return [Part(header + content[data[0] :], is_unfinished=True)]


def _riff_end(file: BinaryIO, start: int) -> int:
    file.seek(start + 4)
    return start + 8 + int.from_bytes(file.read(4), "little")
