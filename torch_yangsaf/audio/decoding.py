"""Opening a file with whichever decoder gives all of its audio."""

import contextlib
import io
import os
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

import soundfile

from ..files.errors import InputError, cause
from .parts import Part, mp3_parts, ogg_parts
from .stream import Blocks, Stream
from .suffixes import AV_SUFFIXES
from .truncation import refuse_if_cut, was_streamed

# Values read at a time.
READ_BLOCK = 2**21
# How MP4, Matroska, ASF and bare AAC begin. libsndfile reads none of them.
_NEEDS_AV = re.compile(rb"(?s).{4}ftyp|\x1aE\xdf\xa3|0&\xb2u|\xff[\xf0\xf1\xf8\xf9]")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Stream]:
    """Any fault, also one met while reading, becomes an :class:`InputError`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("not a regular file; give an audio file such as WAV or FLAC")
        if status.st_size == 0:
            raise InputError("the file is empty")
        if path.suffix.lower() == ".raw":
            raise InputError("raw samples carry no rate; convert the file to WAV or FLAC")
        with contextlib.ExitStack() as stack:
            yield _stream(path, stack)
    except soundfile.LibsndfileError as error:
        detail = error.error_string.removeprefix("Error : ").strip().rstrip(".")
        raise InputError(
            f"not audio, or damaged or truncated ({detail}); WAV, FLAC, Ogg and MP3 work"
        ) from None
    except (OSError, MemoryError) as error:
        raise InputError(f"cannot be read: {cause(error)}") from None


def _stream(path: Path, stack: contextlib.ExitStack) -> Stream:
    with path.open("rb") as raw:
        head = raw.read(12)
    suspect = _NEEDS_AV.match(head) or (path.suffix.lower() in AV_SUFFIXES and head[:3] == b"ID3")
    if suspect:
        return _through_av(path, stack)
    if head.startswith(b"OggS"):
        return _joined(ogg_parts(path.read_bytes()), stack)
    is_mp3 = head.startswith(b"ID3") or re.match(rb"\xff[\xe2-\xff]", head)
    try:
        # An MP3 is opened in parts at once: whole, its decoder would complain of the joins.
        parts = mp3_parts(path.read_bytes()) if is_mp3 and path.suffix.lower() == ".mp3" else []
        if parts:
            return _joined(parts, stack)
        file = stack.enter_context(
            soundfile.SoundFile(path if os.name == "nt" else os.fsencode(path))
        )
    except soundfile.LibsndfileError:
        if path.suffix.lower() in AV_SUFFIXES:
            return _through_av(path, stack)
        raise
    if file.format == "MP3" and (parts := mp3_parts(path.read_bytes())):
        return _joined(parts, stack)
    refuse_if_cut(file, path)
    streamed = ("its header gives no true length, so it was read to its end",) * was_streamed(file)
    return _of_files([file], [file.frames])._replace(warnings=streamed)


def _through_av(path: Path, stack: contextlib.ExitStack) -> Stream:
    try:
        from .containers import open_container
    except ImportError as error:
        raise InputError(f"this format needs PyAV ({cause(error)}); pip install av") from None
    return stack.enter_context(open_container(path))


def _joined(parts: Sequence[Part], stack: contextlib.ExitStack) -> Stream:
    files = []
    for content, samples in parts:
        file = stack.enter_context(soundfile.SoundFile(io.BytesIO(content)))
        if samples is not None and file.frames < samples:
            # libsndfile stops at its guess, which goes by the size. So it is shown more.
            copies = 2 + samples // max(file.frames, 1)
            file = stack.enter_context(soundfile.SoundFile(io.BytesIO(content * copies)))
        files.append(file)
    if len({(file.samplerate, file.channels) for file in files}) > 1:
        kinds = dict.fromkeys(f"{file.samplerate} Hz in {file.channels} channels" for file in files)
        raise InputError(
            f"it joins unlike recordings ({', '.join(kinds)}); split it, or convert it"
        )
    return _of_files(files, [p.samples or f.frames for p, f in zip(parts, files, strict=True)])


def _of_files(files: Sequence[soundfile.SoundFile], lengths: Sequence[int]) -> Stream:
    def blocks(start: int, most: int) -> Blocks:
        for file, length in zip(files, lengths, strict=True):
            if 0 < start < length:
                file.seek(start)
            left, start = length - start, max(start - length, 0)
            size = min(READ_BLOCK // file.channels, most)
            while left > 0 and len(block := file.read(min(left, size), "float32", always_2d=True)):
                left -= len(block)
                yield block

    total = sum(lengths)
    # A decoder drops an MP3's first frames if they lean on data that was cut off before them.
    slack = 3 * 1152 * len(files) if files[0].format == "MP3" else 0
    return Stream(files[0].samplerate, files[0].channels, total, total - slack, blocks)
