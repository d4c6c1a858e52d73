"""Whether what was decoded is all of a file. FFmpeg reads a cut or joined one in part, silently."""

import re
from pathlib import Path
from typing import Any

import av

from ..files.errors import InputError

# Formats whose length FFmpeg guesses, and formats in which it stops at the stated end.
GUESSED, BOUNDED = {"aac", "amr", "ac3", "eac3", "wav"}, {"wav", "w64", "aiff", "mov", "asf"}
# Seconds by which a whole track may fall short of its stated length, in these formats.
SLACK = {"matroska": 0.3, "asf": 0.3, "mov": 0.3, "ogg": 0.1, "mp3": 0.1}
# Sizes, to 1 KiB, that ffmpeg, sox and arecord write when they stream and cannot know the length.
STREAMED_SIZES = (2**32, 2**31, 0x7FFFF000)
# Bytes after the audio: that are looked at, and from which they may be more of it.
TAIL, LEAST_TAIL = 2**24, 4096
# What may follow a WAV's or an AIFF's audio: a tag, a chunk of under 16 MB, or zeros.
_NO_AUDIO = re.compile(rb"(?s)\0?(ID3|TAG|APETAGEX|[A-Za-z_][\w -]{3}(...\0|\0...))|\0*\Z")


def _kind(container: Any) -> str:
    return str(container.format.name.split(",")[0])


def stated_seconds(container: Any) -> float | None:
    track, kind = container.streams.audio[0], _kind(container)
    # An MP3 states its length in the same frame as its start.
    if kind in GUESSED or (kind == "mp3" and not track.start_time):
        return None
    if track.duration:
        return float(track.duration * track.time_base)
    # Matroska states where a track ends, and it need not start at 0.
    start = float((track.start_time or 0) * track.time_base)
    if clock := re.fullmatch(r"(\d+):(\d+):([\d.]+)", track.metadata.get("DURATION", "")):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) - start
    alone = len(container.streams) == 1 and container.duration
    return container.duration / av.time_base - start if alone else None


def check_complete(path: Path, container: Any, seconds: float, last: Any) -> None:
    """``seconds`` were decoded, up to the ``last`` packet whose place is known."""
    kind, stated, size = _kind(container), stated_seconds(container), path.stat().st_size
    if stated and seconds < stated - SLACK.get(kind, 1e-4):
        raise InputError(f"truncated: it claims {stated:.3f} s, and {seconds:.3f} s are there")
    with path.open("rb") as file:
        head = file.read(LEAST_TAIL)
        file.seek(size if last is None else last.pos + last.size * (kind != "ogg"))
        tail = file.read(TAIL)
    if head[:4] == b"RIFX":  # FFmpeg would give its bytes in the wrong order
        raise InputError("big-endian WAV is unsupported; convert it to ordinary WAV or FLAC")
    claimed, page = int.from_bytes(head[4:8], "little"), tail[tail.rfind(b"OggS\0") :]
    if head[:4] == b"RIFF":
        if data := re.search(rb"(?s)data(.{4})", head):  # its size counts, if it is the smaller
            claimed = min(claimed, data.start() + int.from_bytes(data[1], "little"))
        is_cut = claimed > size and not any(abs(claimed - x) < 1024 for x in STREAMED_SIZES)
    elif kind == "ogg":  # a page is a header of 27 bytes, a table of sizes, and what that counts
        is_cut = len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    else:
        is_cut = last is not None and last.is_corrupt
    if is_cut:
        raise InputError("truncated: the audio ends before its stated end")
    again = re.search(b"(?s)" + re.escape(head[:4]) + b".{4}" + re.escape(head[8:12]), tail)
    if kind in BOUNDED and again:
        raise InputError("it joins several files, of which only the first can be read; split it")
    if kind in ("wav", "aiff") and len(tail) >= LEAST_TAIL and not _NO_AUDIO.match(tail):
        raise InputError("it was not finished: its audio goes on past the stated end; repair it")
