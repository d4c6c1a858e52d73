"""The rows of a table. A plain list is a table of one column."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...audio.suffixes import has_audio_suffix
from ...files.errors import InputError, Notice
from .locating import located
from .rows import Listing, Row

DELIMITERS = ("|", "\t", ",", ";", " ")
# Rows that are tried to find the column of paths, and that may stand above the first path.
SAMPLED_ROWS, MOST_HEADING_ROWS = 40, 10
_HEADING = re.compile(r"(?i)[a-z_ ]*(path|file|name|audio|wav|clip|recording|utt|id)[a-z_ ]*")
_QUOTED = re.compile(r"""["“](.*?)["”]\s*(?:[|\t,;]|$)|['\u2018](.*?)['\u2019]\s*(?:[|\t,;]|$)""")


class _Record(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _is_blank(text: str) -> bool:
    return not text.strip("|,;\"' \t")


def _split_line(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return text.split(None, 1)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return [cell.strip().strip('"') for cell in text.split(delimiter)]


def _records(lines: list[str], delimiter: str) -> list[_Record]:
    """One for each line, unless the whole is sound CSV in which a quoted cell runs over lines."""
    rows = [(n, text, _split_line(text, delimiter)) for n, text in enumerate(lines, 1)]
    if delimiter in "\t,;" and any(text.count('"') % 2 for text in lines):
        rows = _multiline_rows(lines, delimiter) or rows
    return [
        _Record(n, text, [c.strip() for c in cells])
        for n, text, cells in rows
        if not _is_blank(text)
    ]


def _multiline_rows(lines: list[str], delimiter: str) -> list[tuple[int, str, list[str]]]:
    reader = csv.reader((f"{text}\n" for text in lines), delimiter=delimiter, strict=True)
    rows, first = [], 0
    try:
        for cells in reader:
            # Two stray quotes must not swallow the rows between them.
            swallowed = (cell for cell in cells if "\n" in cell)
            if any(has_audio_suffix(word) for c in swallowed for word in re.split(r"[\s,;]", c)):
                return []
            rows.append((first + 1, lines[first], cells))
            first = reader.line_num
    except csv.Error:
        return []
    return rows


def _first_field_readings(text: str) -> list[str]:
    quoted = _QUOTED.match(text)
    field = (quoted[1] or quoted[2] or "") if quoted else text
    name = re.split(r"[|\t]", field)[0].strip()
    return [name, text, re.split("[,;]", name)[0].strip()]


def _readings(record: _Record, column: int) -> list[str]:
    if column == 0:
        return [*_first_field_readings(record.text.strip()), record.cell(0)]
    name = record.cell(column)
    # The first column may be the speaker's folder.
    inside = [f"{record.cell(0)}/{name}"] if record.cell(0) and name else []
    return [name, name.strip("'\"“”"), *inside]


def _file(record: _Record, column: int, roots: Sequence[Path]) -> Path | None:
    found = located(_readings(record, column), roots)
    return found.path if found and (column == 0 or has_audio_suffix(found.path.name)) else None


def _sample(items: list[Any]) -> list[Any]:
    return items[:: len(items) // SAMPLED_ROWS + 1] + items[-1:]


def _layout(lines: list[str], roots: Sequence[Path], only: int | None) -> tuple[str, list[int]]:
    """The delimiter, and the columns that name the most files, each other files than the rest."""
    tried, layouts = _sample([text for text in lines if not _is_blank(text)]), []
    for delimiter in DELIMITERS:
        records = [_Record(0, t, [c.strip() for c in _split_line(t, delimiter)]) for t in tried]
        width = max((len(record.cells) for record in records), default=1)
        columns = range(width) if only is None else [only]
        files = {n: [_file(record, n, roots) for record in records] for n in columns}
        scores = {
            n: (sum(map(bool, files[n])), sum(has_audio_suffix(x.cell(n)) for x in records))
            for n in columns
        }
        best = max(columns, key=scores.__getitem__)
        differing = {
            n: sum(p not in (None, q) for p, q in zip(files[n], files[best], strict=True))
            for n in columns
        }
        rivals = [n for n in columns if 2 * differing[n] > scores[best][0]]
        rank = scores[best], bool(rivals), width * (delimiter != " ")
        layouts.append((rank, delimiter, sorted([best, *rivals])))
    return max(layouts, key=lambda layout: layout[0])[1:]


def _under_heading(lines: list[str], name: str) -> tuple[list[_Record], int, int]:
    """The records, the column headed ``name``, and the rows down to that heading."""
    for delimiter in DELIMITERS:
        records = _records(lines, delimiter)
        for count, record in enumerate(records[:MOST_HEADING_ROWS], 1):
            headings = [cell.strip("'").lower() for cell in record.cells]
            if name.strip().lower() in headings:
                return records, headings.index(name.strip().lower()), count
    first = next(filter(None, lines), "")[:200]
    raise InputError(f"no column is headed {name}; give a heading or a number from 1: {first}")


def _heading_rows(
    records: list[_Record], column: int, roots: Sequence[Path], is_table: bool
) -> int:
    """How many rows at the top are a title or headings. A missing file must not pass for one."""
    has_suffixes = any(has_audio_suffix(record.cell(column)) for record in _sample(records))
    count, is_headed = 0, False
    for number, record in enumerate(records[:MOST_HEADING_ROWS], 1):
        cell = record.cell(column).strip("'")
        if any(map(has_audio_suffix, record.cells)) or _file(record, column, roots):
            break
        is_heading = bool(_HEADING.fullmatch(cell))
        if _is_alone(record) and (folder := located([cell], roots, folders=True)):
            # A folder that holds the files under it would make them pointless, so it is a heading.
            below = [_file(other, column, roots) for other in _sample(records[number:])]
            if not (is_heading and any(x and folder.path in x.parents for x in below)):
                break
        may_be_title = is_table and has_suffixes and not re.search(r"[/\\]", cell)
        if is_heading or (may_be_title and not is_headed):
            count, is_headed = number, is_heading and not _is_alone(record)
    return count


def _is_alone(record: _Record) -> bool:
    return sum(map(bool, record.cells)) <= 1


def _stated_root(lines: list[str]) -> str | None:
    """Fairseq's TSV has a root in its first line, and then paths with their lengths."""
    first, *rest = [text for text in lines if not _is_blank(text)] or [""]
    is_fairseq = rest and all(re.fullmatch(r"[^\t]+\t\d+", text) for text in _sample(rest))
    return (
        first if is_fairseq and "\t" not in first.strip() and not has_audio_suffix(first) else None
    )


def table_listing(
    lines: list[str], wanted: str | None, roots: Sequence[Path], is_table: bool
) -> Listing:
    """``wanted`` is the heading of the paths' column, or its number from 1."""
    if (stated := _stated_root(lines)) is not None:
        lines = ["" if text is stated else text for text in lines]
    if wanted is None or (wanted.isdecimal() and int(wanted) > 0):
        delimiter, columns = _layout(lines, roots, int(wanted) - 1 if wanted else None)
        records, column = _records(lines, delimiter), columns[0]
        skipped = _heading_rows(records, column, roots, is_table or column > 0)
    else:
        records, column, skipped = _under_heading(lines, wanted)
        columns = [column]
    headings, body = records[skipped - 1].cells if skipped else [], records[skipped:]
    names = [f"{n + 1} ({headings[n]})" if n < len(headings) else str(n + 1) for n in columns]
    rows: list[Row | InputError | Notice] = []
    if len(columns) > 1:
        doubt = f"columns {' and '.join(names)} could each be the path"
        if headings or column > 0:
            raise InputError(f"{doubt}; choose with --column")
        rows.append(Notice(f"{doubt}, and the first was taken; choose with --column"))
    one_column = stated is None and all(_is_one_path(record, roots) for record in body)
    for record in body:
        fields = dict(zip(headings, record.cells, strict=False))
        rows.append(
            Row(record.line, record.text.strip(), _readings(record, column), fields, one_column)
        )
    return Listing(rows, f"column {names[0]}", None if stated is None else Path(stated.strip()))


def _is_one_path(record: _Record, roots: Sequence[Path]) -> bool:
    """A delimiter may be part of a name."""
    text = record.text.strip()
    return _is_alone(record) or text.startswith("#") or bool(located([text], roots, folders=True))
