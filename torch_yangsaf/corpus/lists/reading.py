"""From a list file to the paths that it names. docs/corpus.md states the rules."""

import gzip
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import chardet

from ...audio.suffixes import suffix_of
from ...files.errors import EXAMPLES, InputError, Notice, Remark, cause
from .excerpts import SEGMENT, refusal
from .manifests import json_listing, kaldi_listing
from .rows import Choices, Listing, Row, best_root, located
from .tables import table_listing

JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
LIST_SUFFIXES = {".txt", ".lst", ".list", ".flist", ".scp", ".csv", ".tsv"} | JSON_SUFFIXES
# Bytes and rows. Together they take up to 2 GB of memory.
LARGEST_LIST, MOST_ROWS = 2**28, 2_000_000
MISSING, NO_PATH = "no such file", Notice("its path is empty, so it is left out")
# Plain ASCII would pass for these.
LIKE_ASCII = ("utf-7", "hz-gb-2312")
# A fault in more rows than this is named once, with examples.
MANY_ROWS = 5


def _kind(path: Path) -> str:
    return suffix_of(path.name.lower().removesuffix(".gz").removesuffix(".cleaned"))


def is_list(path: Path) -> bool:
    return _kind(path) in LIST_SUFFIXES


def _lines(path: Path) -> tuple[list[str], str]:
    """And the encoding in which they were read."""
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            content = file.read(LARGEST_LIST + 1)
    except (EOFError, zlib.error) as error:
        raise InputError(f"damaged or truncated ({cause(error)})") from None
    if len(content) > LARGEST_LIST or max(map(content.count, (b"\n", b"\r"))) > MOST_ROWS:
        raise InputError(f"the limit is {LARGEST_LIST >> 20} MiB and {MOST_ROWS:,} rows; split it")
    found = chardet.detect(content, max_bytes=len(content) + 1, exclude_encodings=LIKE_ASCII)
    if (encoding := found["encoding"]) is None:
        raise InputError("its encoding cannot be told; save the list as UTF-8")
    lines = re.split("\r\n?|\n", content.decode(encoding, "replace"))
    # Tabs stay: one at a line's start is an empty cell.
    return [x.strip("\ufeff\x1a \xa0") for x in lines], encoding.lower()


def _fault(row: Row, listing: Listing, encoding: str) -> str:
    """Why a row's file was not found."""
    if row.fault or not row.name:
        return row.fault or NO_PATH
    if row.name.endswith("|"):
        return "a piped command, which is never run"
    if re.search(r"\.\w+(:\d+|\[[\d.:,]+\])+$", row.name[-200:]):
        return SEGMENT
    if any(located(row.name, root, folders=True) for root in listing.roots):
        return f"{MISSING} under this list's root; only a list of one column may name folders"
    is_doubtful = not (row.name.isascii() or encoding.startswith("utf"))
    return MISSING + f" (the list was read as {encoding}; save it as UTF-8)" * is_doubtful


def read_list(path: Path, choices: Choices) -> Iterator[str | InputError | Notice]:
    """Each row's absolute path or why it has none, and a :class:`Remark` on what was chosen."""
    (lines, encoding), kind = _lines(path), _kind(path)
    roots = [choices.root] if choices.root else [path.parent, Path()]
    top = "".join(x for x in lines[:9] if not x.startswith("#"))
    if kind in JSON_SUFFIXES or re.match(r'\s*(\{\s*"|\[\s*[{"])', top):
        listing = json_listing(lines, choices.column, roots)
    elif kind == ".scp":
        listing = kaldi_listing(lines, roots)
    else:
        listing = table_listing(lines, choices, roots)
    root, faults = best_root([row.name for row in listing.rows], listing.roots), defaultdict(list)
    for row in listing.rows:
        if os.path.basename(row.name).startswith("._"):
            continue
        found = None if row.fault else located(row.name, root, listing.names_folders)
        reason = refusal(row.fields, found, choices) if found else _fault(row, listing, encoding)
        if reason:
            faults[reason].append(row)
        elif found:
            yield found
    if sum(map(len, faults.values())) < len(listing.rows):
        yield Remark(f"paths from {listing.column}, root {os.path.abspath(root)}")
    if kind == ".scp" and path.with_name("segments").exists():
        yield Notice("the segments file beside it is not used: whole recordings are analysed")
    where = f"; the root is {os.path.abspath(root)}, so see --root and --column"
    for reason, rows in faults.items():
        told = [f"line {x.line}: {reason}: {x.name[:200]}" for x in rows[: MANY_ROWS + 1]]
        advice = where if MISSING in reason else ""
        if len(rows) > MANY_ROWS or 1 < len(rows) == len(listing.rows):
            examples = ", ".join(f"{x.name[:80]} (line {x.line})" for x in rows[:EXAMPLES])
            told = [f"{len(rows)} of {len(listing.rows)} rows: {reason}, such as {examples}"]
        for text in told:
            yield (Notice if reason == NO_PATH else InputError)(text.removesuffix(": ") + advice)
