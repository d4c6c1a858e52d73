"""Rows that ask for less than a whole recording: a segment, or one channel."""

import functools
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...audio.reading import read_header
from ...files.errors import InputError
from .rows import Choices

SEGMENT = "asks for a segment, and only whole files are analysed"
DOUBT = "two of its numbers could be a segment's times; if they are not, pass --whole-files"
# Words in the heading of a segment's start, of its end, and of what is no place in a recording.
STARTS = {"start", "begin", "beg", "onset", "offset", "from", "tmin", "xmin", "t0", "tstart"}
ENDS, DURATIONS = {"end", "stop", "to", "tmax", "xmax", "t1", "tend"}, {"duration", "dur"}
NOT_TIMES = {"date", "year", "month", "day", "age", "page", "line", "char", "f0", "pitch", "ratio"}
CHANNELS, SIDES = {"channel", "chan", "ch"}, {"left": 0, "l": 0, "a": 0, "right": 1, "r": 1, "b": 1}
# Seconds by which a row that means the whole recording may miss its length.
WHOLE_WITHIN = 0.1


@functools.lru_cache(4096)
def _words(heading: str | int) -> frozenset[str]:
    """``Start Time``, ``start_time``, ``startTime`` and ``starttime`` are alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]|time|sec|sample|frame)", " ", str(heading))
    return frozenset(re.findall(r"[a-z0-9]+", spaced.lower()))


def _number(value: Any) -> float | None:
    """A clock time such as 0:01.5 is read as seconds. A negative number stands for none."""
    text = str(value).strip().replace(",", ".").rstrip("ms ")
    if not re.fullmatch(r"(\d+:)*(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text):
        return None
    return min(sum(float(x) * 60**n for n, x in enumerate(reversed(text.split(":")[-3:]))), 1e15)


def _channels(fields: Mapping[Any, Any]) -> list[int]:
    for heading, value in fields.items():
        if "".join(_words(heading) - {"id", "index", "selector"}) in CHANNELS:
            names = re.findall(r"[\w.-]+", str(value).lower())
            return [int(n) for n in (SIDES.get(x, _number(x)) for x in names) if n is not None]
    return []


def refusal(fields: Mapping[Any, Any], path: str, choices: Choices) -> str | None:
    """Why analysing all of ``path`` is not what a row asks for, if it is not."""
    if choices.whole_files:
        return None
    if isinstance(fields.get("transforms"), list) and fields["transforms"]:
        return "asks for transforms, and only files as they are can be analysed"
    words = ((_words(heading), value) for heading, value in fields.items())
    numbers = [(k, None if NOT_TIMES & k else _number(value)) for k, value in words]
    ending = ENDS | ({"offset"} if any("onset" in k for k, _ in numbers) else set())
    starts = [x for k, x in numbers if x is not None and k & (STARTS - ending)]
    # Without a start, a duration only describes the file.
    lengths = [x - max(starts, default=0) for k, x in numbers if x and k & ending]
    lengths += [x for k, x in numbers if x and starts and k & DURATIONS]
    is_table = all(isinstance(x, str) for x in fields.values())
    values = [x for _, x in numbers if is_table]
    pairs = [(a, b) for a, b in itertools.pairwise(values) if a is not None and b]
    channels = _channels(fields)
    if not (lengths or pairs or channels):
        return SEGMENT if any(starts) else None
    try:
        rate, samples, count, _ = read_header(Path(path))
    except InputError:
        return None  # it is named when it is read
    seconds = samples / rate

    def is_whole(length: float) -> bool:
        """In seconds, milliseconds or samples. A file that is cut already is just as long too."""
        overshoots = not any(starts) and seconds < length < 2 * seconds
        return overshoots or any(abs(length / x - seconds) <= WHOLE_WITHIN for x in (1, 1000, rate))

    if (any(starts) and not lengths) or not all(map(is_whole, lengths)):
        return SEGMENT
    for start, end in [] if lengths else pairs:
        is_inside = max(start + WHOLE_WITHIN, end - WHOLE_WITHIN) < seconds
        in_seconds = is_inside and (start % 1 or end % 1)
        counted = 0 in fields and start + 100 <= end <= samples and start % 1 == 0 and end != rate
        if (in_seconds or counted) and not is_whole(end - start) and (start > 0 or end < samples):
            return DOUBT
    if 0 < len(channels) < count and channels != [choices.channel]:
        return f"asks for channel {channels[0]}; analyse such rows with --channel {channels[0]}"
    return None
