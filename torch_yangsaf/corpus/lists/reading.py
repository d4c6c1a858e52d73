"""From a list file, as people save it, to the paths that it names."""

import codecs
import gzip
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...audio.suffixes import has_audio_suffix, suffix_of
from ...files.errors import InputError, Notice, Remark, cause
from .excerpts import SEGMENT, refusal
from .locating import Found, located
from .manifests import json_listing, kaldi_listing
from .rows import Choices, Listing, Row
from .tables import table_listing

TABLE_SUFFIXES, JSON_SUFFIXES = {".csv", ".tsv"}, {".json", ".jsonl", ".ndjson"}
LIST_SUFFIXES = {".txt", ".lst", ".list", ".flist", ".scp"} | TABLE_SUFFIXES | JSON_SUFFIXES
LARGEST_LIST = 2**30
MISSING = "no such file"
# A fault in more rows than this, and in most of the list, is named once, with so many examples.
MANY_ROWS, EXAMPLES = 5, 3
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Fault(NamedTuple):
    line: int
    name: str
    cause: str


def _kind(path: Path) -> str:
    return suffix_of(path.name.lower().removesuffix(".gz").removesuffix(".cleaned"))


def is_list(path: Path) -> bool:
    return _kind(path) in LIST_SUFFIXES


def _content(path: Path) -> bytes:
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            content: bytes = file.read(LARGEST_LIST + 1)
    except (EOFError, zlib.error) as error:
        raise InputError(f"damaged or truncated ({cause(error)})") from None
    if len(content) > LARGEST_LIST:
        raise InputError("too large for a list file; the limit is 1 GiB")
    return content


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 10:  # not just a stray one
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    if encoding is None:
        # Stray bytes in a row's text do no harm; in its path they are reported.
        return content.decode("utf-8", "surrogateescape")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError("not a text file; save the list as UTF-8") from None


def _listing(path: Path, column: str | None, roots: Sequence[Path]) -> Listing:
    # Tabs stay: one at a line's start is an empty cell.
    lines = re.split(r"\r\n|\r|\n", _decoded(_content(path)))
    lines = [line.replace("\ufeff", "").strip("\x1a\u200b \xa0") for line in lines]
    if _kind(path) in JSON_SUFFIXES or re.match(r'\s*\{\s*"', next(filter(None, lines), "")):
        return json_listing(lines, column)
    if _kind(path) == ".scp":
        return kaldi_listing(lines)
    return table_listing(lines, column, roots, _kind(path) in TABLE_SUFFIXES)


def _resolved(row: Row, roots: Sequence[Path], channel: int | None) -> Found | Fault | None:
    name = row.readings[0]
    if Path(name).name.startswith("._"):
        return None
    if found := located(row.readings, roots, row.may_be_folder):
        reason = refusal(row.fields, found.path, channel)
        return Fault(row.line, str(found.path), reason) if reason else found
    if row.text.startswith("#"):
        return None
    if re.search(r"\s\S+.*\|$", row.text) and not has_audio_suffix([*name.split(), ""][0]):
        return Fault(row.line, row.text, "a piped command, which is never run")
    if re.search(r"\.\w+(:\d+|\[[\d.:,]+\])+$", name):
        return Fault(row.line, name, SEGMENT)
    if located(row.readings, roots, folders=True):
        return Fault(row.line, name, "a folder, which only a list of one column may name")
    if re.search("[\udc80-\udcff]", name):
        return Fault(row.line, name, f"{MISSING}; the list is not UTF-8, so save it as that")
    return Fault(row.line, name, MISSING)


def _errors(faults: list[Fault], rows: int, roots: Sequence[Path]) -> Iterator[InputError]:
    by_cause = defaultdict(list)
    for fault in faults:
        by_cause[fault.cause].append(fault)
    for reason, group in by_cause.items():
        if not (len(group) > max(MANY_ROWS, rows / 2) or 1 < len(group) == rows):
            yield from (InputError(f"line {x.line}: {x.cause}: {x.name[:200]}") for x in group)
            continue
        examples = ", ".join(f"{x.name[:80]} (line {x.line})" for x in group[:EXAMPLES])
        advice = f"; they were sought in {_joined(roots)}, so try --root or --column"
        advice *= reason == MISSING
        yield InputError(f"{len(group)} of {rows} rows: {reason}, such as {examples}{advice}")


def _joined(roots: Sequence[Path]) -> str:
    return " and ".join(dict.fromkeys(map(os.path.abspath, roots)))


def read_list(path: Path, choices: Choices) -> Iterator[Path | InputError | Notice]:
    """Each row's absolute path or why it has none, and a :class:`Remark` on what was chosen.

    Relative paths start at the root that the user or the list states. Without one they are
    sought beside the list, then in the working folder.
    """
    roots = [choices.root] if choices.root else [path.parent, Path()]
    listing = _listing(path, choices.column, roots)
    if listing.root and not choices.root:
        roots = [root / listing.root for root in roots]
    results = [_resolved(x, roots, choices.channel) for x in listing.rows if isinstance(x, Row)]
    found = [result for result in results if isinstance(result, Found)]
    faults = [result for result in results if isinstance(result, Fault)]
    if found:
        used = _joined(list(dict.fromkeys(x.root for x in found if x.root)))
        yield Remark(
            f"paths from {listing.column}, {f'root {used}' if used else 'no root (absolute)'}"
        )
    if _kind(path) == ".scp" and path.with_name("segments").exists():
        yield Notice("the segments file beside it is not used: whole recordings are analysed")
    yield from (entry for entry in listing.rows if not isinstance(entry, Row))
    yield from _errors(faults, len(found) + len(faults), roots)
    yield from (entry.path for entry in found)
