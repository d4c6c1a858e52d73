"""List files, in the forms in which people save them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..audio.reading import read_header
from ..audio.suffixes import has_audio_suffix
from ..files.errors import InputError, Notice
from .locating import located
from .rows import Row, json_rows, kaldi_rows, table_rows

TABLE_SUFFIXES, JSON_SUFFIXES = {".csv", ".tsv"}, {".json", ".jsonl", ".ndjson"}
LIST_SUFFIXES = {".txt", ".lst", ".list", ".flist", ".scp"} | TABLE_SUFFIXES | JSON_SUFFIXES
LARGEST_LIST = 2**30
# Headings under which a row gives a segment's start and its end.
START_KEYS = ("offset", "start", "start_time", "begin", "begin_time")
END_KEYS = ("end", "end_time", "stop", "stop_time")
# Seconds by which a row that means the whole recording may fall short of it.
WHOLE_WITHIN = 0.1
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    if encoding is None:
        # Stray bytes in a row's text do no harm; in its path they are reported.
        return content.decode("utf-8", "surrogateescape")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError("not a text file; save the list as UTF-8") from None


def _number(row: Row, keys: Iterable[str]) -> float | None:
    """The first of these fields; a clock time such as 0:01.5 is read as seconds."""
    for key in keys:
        text = str(row.fields.get(key, "")).replace(",", ".")
        if re.fullmatch(r"(\d+:)*\d*\.?\d+(e-?\d+)?", text):
            return sum(float(x) * 60.0**n for n, x in enumerate(reversed(text.split(":")[-3:])))
    return None


def _asks_for_segment(row: Row, path: Path) -> bool:
    start = _number(row, START_KEYS)
    # Without a start, a duration only describes the file.
    end = _number(row, END_KEYS if start is None else (*END_KEYS, "duration"))
    if start or not end:
        return bool(start)
    try:
        rate, samples, _ = read_header(path)
    except InputError:
        return False  # it is named when it is read
    return end < samples / rate - WHOLE_WITHIN


def _resolved(row: Row, folder: Path) -> Path | InputError | None:
    name, is_comment = row.readings[0], row.text.startswith("#")
    if Path(name).name.startswith("._"):
        return None
    found = located(row.readings, folder)
    segment = "asks for a segment, and only whole files are analysed"
    if found is not None:
        is_cut = _asks_for_segment(row, found)
        return InputError(f"line {row.line}: {name[:200]}: {segment}") if is_cut else found
    if is_comment:
        return None
    if re.search(r"\s\S+.*\|$", row.text) and not has_audio_suffix(
        name.split(None, 1)[0] if name else ""
    ):
        return InputError(f"line {row.line}: a piped command, which is never run: {row.text[:200]}")
    if re.search(r"\.\w+(:\d+|\[[\d.:,]+\])+$", name):
        return InputError(f"line {row.line}: {name[:200]}: {segment}")
    advice = "; the list is not UTF-8, so save it as that" * bool(
        re.search("[\udc80-\udcff]", name)
    )
    return InputError(f"line {row.line}: no such file: {name[:200]}{advice}")


def read_list(path: Path) -> Iterator[Path | InputError | Notice]:
    """Each row's absolute path, or why it has none.

    Relative paths are sought beside the list, then in the working folder.
    """
    if path.stat().st_size > LARGEST_LIST:
        raise InputError("too large for a list file; the limit is 1 GiB")
    text, suffix = _decoded(path.read_bytes()), path.suffix.lower()
    # Tabs stay: one at a line's start is an empty cell.
    lines = [
        x.replace("\ufeff", "").strip("\x1a\u200b \xa0") for x in re.split(r"\r\n|\r|\n", text)
    ]
    rows: Iterable[Row | InputError | Notice]
    if suffix in JSON_SUFFIXES or re.match(r'\s*\{\s*"', next(filter(None, lines), "")):
        rows = json_rows([line.strip() for line in lines])
    elif suffix == ".scp":
        rows = kaldi_rows([line.strip() for line in lines])
    else:
        rows = table_rows(lines, path.parent, suffix in TABLE_SUFFIXES)
    for row in rows:
        if (entry := _resolved(row, path.parent) if isinstance(row, Row) else row) is not None:
            yield entry
