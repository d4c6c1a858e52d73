"""The rows of a table. A plain list is a table of one column."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...audio.suffixes import has_audio_suffix
from ...files.errors import InputError
from .rows import Choices, Listing, Row, best_root, located, sample

SEPARATORS, QUOTES = "|\t;,", "\"'“”\u2018\u2019"
# Rows that may stand above the first path, and columns in which paths are sought.
MOST_HEADING_ROWS, MOST_COLUMNS = 10, 24
# The heading of the paths is made of these words.
_HEADING = re.compile(
    r"(?i)([ _-]*(path|file|name|audio|wave?|clip|recording|utt(erance)?|id|relative|source)s?)+"
)
_PATH = re.compile(r"[^\d\s][/\\]\S|\.[A-Za-z]\w{1,3}$")


class _Record(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _separator(lines: list[str], roots: Sequence[Path]) -> str | None:
    """The first that most rows hold. One in quotes, or in the name of a file, separates nothing."""
    rows = sample([x for x in lines if x.strip(SEPARATORS + QUOTES) and not x.startswith("#")])
    rows = [x for x in rows if not any(located(x.strip(QUOTES), root, True) for root in roots)]
    rows = [re.sub(r'(^|(?<=[\t;,]))\s*"[^"]*("|$)', "", x) if "|" not in x else x for x in rows]
    counts = {separator: sum(separator in x for x in rows) for separator in SEPARATORS}
    return next((x for x, count in counts.items() if count > max(counts.values()) / 2), None)


def _records(lines: list[str], separator: str | None) -> Iterator[_Record]:
    """One for each line, unless a quoted cell runs over lines that name no audio."""
    start = 0
    while start < len(lines):
        cells, count = lines[start].split(separator or "\n"), 1
        if separator and '"' in lines[start]:
            rest = lines[start : start + 50]
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
            with contextlib.suppress(csv.Error):  # a stray quote in a transcript
                quoted = next(reader)
                later = re.split("[\t;,|]", ",".join(lines[start + 1 : start + reader.line_num]))
                plain = "\n".join(cell for cell in quoted if separator not in cell)
                swallowed = [x for x in later if has_audio_suffix(x) and x not in plain]
                if separator != "|" and not swallowed:
                    cells, count = quoted, reader.line_num
        cells = [cell.strip().strip(QUOTES) for cell in cells]
        if any(cells) and not (cells[0].startswith("#") and not has_audio_suffix(cells[0])):
            yield _Record(start + 1, cells)
        start += count


def _path_columns(records: list[_Record], roots: Sequence[Path]) -> list[int]:
    """The one that names the most files, and any that names as many others."""
    some, width = sample(records), max(len(x.cells) for x in records)
    named = [sum(has_audio_suffix(x.cell(n)) for x in some) for n in range(width)]
    files = {}
    for column in sorted(range(width), key=lambda n: -named[n])[:MOST_COLUMNS]:
        root = best_root([x.cell(column) for x in some], roots)
        found = (located(x.cell(column), root) for x in some)
        files[column] = {x for x in found if x and has_audio_suffix(x)}
    best = max(files, key=lambda n: (len(files[n]), named[n]))
    return sorted([best, *(n for n in files if 2 * len(files[n] - files[best]) > len(files[best]))])


def _heading_rows(records: list[_Record], column: int, roots: Sequence[Path]) -> int:
    """How many rows at the top are a title or headings. A missing file must not pass for one."""
    is_table, count = sum(map(bool, records[-1].cells)) > 1, 0
    has_suffixes = has_audio_suffix(records[-1].cell(column))
    for number, record in enumerate(records[:-1][:MOST_HEADING_ROWS], 1):
        cell, is_alone = record.cell(column), sum(map(bool, record.cells)) == 1
        if any(map(has_audio_suffix, record.cells)) or any(located(cell, x) for x in roots):
            break
        is_words = not re.search(r"[\d_/\\]", cell) and has_suffixes
        # A title has a space, and is unlike the rows: they have more cells, or a suffix.
        is_unlike = is_table or (has_suffixes and not _PATH.search(cell))
        is_title = is_alone and is_unlike and " " in "".join(record.cells)
        if _HEADING.fullmatch(cell) or (is_table and is_words and not is_alone):
            count = number
            if not is_alone:
                break
        elif is_title and not any(located(cell, x, True) for x in roots):
            count = number
    return count


def table_listing(lines: list[str], choices: Choices, roots: Sequence[Path]) -> Listing:
    separator, wanted = _separator(lines, roots), (choices.column or "").strip().lower()
    if not (records := list(_records(lines, separator))):
        return Listing([], "", roots)
    # Fairseq's first line is the root, and each other one a path and its length.
    first, rest = records[0].cells, sample(records[1:])
    has_lengths = all(x.cell(1).isdecimal() and len(x.cells) == 2 for x in rest)
    if separator == "\t" and has_lengths and not any(first[1:]):
        stated = [root / first[0] for root in roots if (root / first[0]).is_dir()]
        if stated or "/" in first[0]:
            records, roots = records[1:], roots if choices.root or not stated else stated
    if wanted and not wanted.isdecimal():
        top = ([x.lower() for x in record.cells] for record in records[:MOST_HEADING_ROWS])
        places = [(n, cells.index(wanted)) for n, cells in enumerate(top, 1) if wanted in cells]
        if not places:
            raise InputError(f"no column is headed {choices.column}; give a heading or a number")
        skipped, columns = places[0][0], [places[0][1]]
    else:
        columns = [max(int(wanted) - 1, 0)] if wanted else _path_columns(records, roots)
        skipped = _heading_rows(records, columns[0], roots)
    headings = records[skipped - 1].cells if skipped else []
    headings = headings if sum(map(bool, headings)) > 1 or not separator else []
    names = [f"{n + 1} ({headings[n][:80]})" if n < len(headings) else str(n + 1) for n in columns]
    if len(columns) > 1:
        raise InputError(f"columns {' and '.join(names)} could each be the path; see --column")
    keys, body = headings or range(MOST_COLUMNS), records[skipped:]
    rows = [Row(x.line, x.cell(columns[0]), dict(zip(keys, x.cells, strict=False))) for x in body]
    return Listing(rows, f"column {names[0]}", roots, not any(any(x.cells[1:]) for x in body))
