"""How much audio a file states and holds. A decoder reads a cut or joined one in part, silently."""

import os
import re
from typing import IO, Any, Literal

import av

from ..files.errors import InputError

# Formats whose length FFmpeg guesses, and formats in which it stops at the stated end.
GUESSED = {"aac", "amr", "ac3", "eac3", "wav", "caf"}
BOUNDED = {"wav", "w64", "aiff", "mov", "asf"}
# Seconds by which a whole track may fall short of its stated length, in these formats.
SLACK = {"matroska": 0.3, "asf": 0.3, "mov": 0.3, "ogg": 0.1, "mp3": 0.1}
# A writer that cannot know the length states a size this near to a multiple of one of these.
ROUND_SIZES, NEARLY = (10**9, 2**30), 2**17
# Bytes after the audio: that are looked at, and from which they may be more of it.
TAIL, LEAST_TAIL = 2**24, 4096
# What may follow a WAV's or an AIFF's audio: a tag, a chunk of under 16 MB, or zeros.
_NO_AUDIO = re.compile(rb"(?s)\0?(ID3|TAG|APETAGEX|[A-Za-z_][\w -]{3}(...\0|\0...))|\0*\Z")


def kind_of(container: Any) -> str:
    return str(container.format.name.split(",")[0])


def stated_seconds(container: Any) -> float | None:
    track, kind = container.streams.audio[0], kind_of(container)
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


def _is_cut_wav(file: IO[bytes], head: bytes, size: int) -> bool:
    """By the smaller of the two sizes that it states."""
    order: Literal["big", "little"] = "big" if head[:4] == b"RIFX" else "little"
    end, chunk = 12, b""
    while end < size and chunk[:4] != b"data":
        file.seek(end)
        length = int.from_bytes((chunk := file.read(8))[4:], order)
        end += 8 + length + length % 2 * (chunk[:4] != b"data")
    end = min(end, int.from_bytes(head[4:8], order))
    return end > size and not any((end + NEARLY) % x < 2 * NEARLY < end for x in ROUND_SIZES)


def held_seconds(file: IO[bytes], container: Any) -> float:
    """Of all packets, without decoding them. Raises if they show a cut, or if audio follows."""
    seconds, last, kind = 0.0, None, kind_of(container)
    for packet in container.demux(container.streams.audio[0]):
        last = packet if packet.size and packet.pos is not None else last
        # In a short Ogg file, a negative duration comes out as one of 32 bits.
        if 0 < (packet.duration or 0) < 2**31:
            seconds += float(packet.duration * packet.time_base)
    size, _ = file.seek(0, os.SEEK_END), file.seek(0)
    head = file.read(12)
    file.seek(size if last is None else last.pos + last.size * (kind != "ogg"))
    tail = file.read(TAIL)
    page = tail[tail.rfind(b"OggS\0") :]
    if head[:4] in (b"RIFF", b"RIFX"):
        is_cut = _is_cut_wav(file, head, size)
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
    return seconds
