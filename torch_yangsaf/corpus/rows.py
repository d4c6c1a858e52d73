"""What the rows of a table, a JSON manifest or a Kaldi script ask for."""

import csv
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..audio.suffixes import has_audio_suffix
from ..files.errors import InputError, Notice
from .locating import located

DELIMITERS = ("|", "\t", ",", ";", " ")
# Rows that are tried to find the column of paths, and that may stand above the first path.
SAMPLED_ROWS, MOST_HEADING_ROWS = 40, 10
PATH_KEYS = (
    "audio_filepath",
    "audio",
    "path",
    "audio_path",
    "audio_file",
    "wav",
    "file",
    "file_name",
)
_HEADING = re.compile(r"(?i)[a-z_ ]*(path|file|name|audio|wav|clip|recording|utt|id)[a-z_ ]*")
_QUOTED = re.compile(r"""["“](.*?)["”]\s*(?:[|\t,;]|$)|['\u2018](.*?)['\u2019]\s*(?:[|\t,;]|$)""")


class Row(NamedTuple):
    """``readings`` are what the path may be, the likeliest first; ``fields`` are by heading."""

    line: int
    text: str
    readings: list[str]
    fields: Mapping[str, Any]


class _Record(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _is_blank(text: str) -> bool:
    return not text.strip("|,;\"' \t")


def kaldi_rows(lines: list[str]) -> Iterator[Row]:
    for number, text in enumerate(lines, 1):
        if not _is_blank(text):
            path = text.split(None, 1)[-1]
            yield Row(number, text, [path, path.strip("\"'"), text], {})


def json_rows(lines: list[str]) -> Iterator[Row | InputError]:
    """JSON Lines, or one JSON array, whose entries are then counted in place of lines."""
    if "".join(lines).startswith("["):
        try:
            lines = [json.dumps(entry) for entry in json.loads("\n".join(lines))]
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
    for number, text in enumerate(lines, 1):
        if text and not text.startswith("#"):
            yield _json_row(number, text)


def _json_row(number: int, text: str) -> Row | InputError:
    try:
        fields = {key.strip().lower(): value for key, value in json.loads(text).items()}
    except (ValueError, AttributeError, RecursionError):
        return InputError(f"line {number}: not a JSON object; a manifest has one in each line")
    values = {key: v.get("path") if isinstance(v, dict) else v for key, v in fields.items()}
    paths = {key: value for key, value in values.items() if isinstance(value, str) and value}
    named = {key: paths[key] for key in PATH_KEYS if key in paths}
    named = named or {key: value for key, value in paths.items() if has_audio_suffix(value)}
    if not named:
        return InputError(f"line {number}: no key holds a path; try {', '.join(PATH_KEYS[:3])}")
    longest = max(named.values(), key=len)
    # Hugging Face gives both a path and its last part.
    if not all(longest == path or longest.endswith(f"/{path}") for path in named.values()):
        return InputError(f"line {number}: {' and '.join(named)} could each be the path; keep one")
    return Row(number, text, sorted(named.values(), key=len, reverse=True), fields)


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
    if column > 0:
        return [record.cell(column), record.cell(column).strip("'\"“”")]
    return [*_first_field_readings(record.text.strip()), record.cell(0)]


def _sample(items: list[Any]) -> list[Any]:
    return items[:: len(items) // SAMPLED_ROWS + 1] + items[-1:]


def _files_by_column(records: list[_Record], folder: Path) -> list[list[Path | None]]:
    """What each column names in some of the rows. Only the first may name a folder."""
    columns = []
    for column in range(max((len(record.cells) for record in records), default=1)):
        paths = [located(_readings(record, column), folder) for record in records]
        columns.append(
            [p if p and (not column or has_audio_suffix(p.name)) else None for p in paths]
        )
    return columns


def _layout(lines: list[str], folder: Path) -> tuple[str, list[int]]:
    """The delimiter, and the columns that name the most files, each other files than the rest."""
    tried, best = _sample([text for text in lines if not _is_blank(text)]), []
    for delimiter in DELIMITERS:
        records = [_Record(0, t, [c.strip() for c in _split_line(t, delimiter)]) for t in tried]
        columns = _files_by_column(records, folder)
        scores = [
            (
                sum(bool(path and path.is_file()) for path in paths),
                sum(map(bool, paths)),
                sum(has_audio_suffix(record.cell(column)) for record in records),
            )
            for column, paths in enumerate(columns)
        ]
        chosen = scores.index(max(scores))
        rivals = [
            column
            for column, paths in enumerate(columns)
            if 2
            * sum(
                bool(p and p.is_file() and p != q)
                for p, q in zip(paths, columns[chosen], strict=True)
            )
            > scores[chosen][0]
        ]
        width = len(columns) if delimiter != " " else 0
        best.append((max(scores), bool(rivals), width, delimiter, sorted([chosen, *rivals])))
    return max(best, key=lambda entry: entry[:3])[3:]


def _heading_rows(records: list[_Record], column: int, folder: Path, is_table: bool) -> int:
    """How many rows at the top are a title or headings. A missing file must not pass for one."""
    has_suffixes = any(has_audio_suffix(record.cell(column)) for record in _sample(records))
    count = 0
    for number, record in enumerate(records[:MOST_HEADING_ROWS], 1):
        cell = record.cell(column).strip("'")
        if any(map(has_audio_suffix, record.cells)) or located(_readings(record, column), folder):
            break
        if _HEADING.fullmatch(cell) or (
            is_table and has_suffixes and not re.search(r"[/\\]", cell)
        ):
            count = number
    return count


def table_rows(lines: list[str], folder: Path, is_table: bool) -> Iterator[Row | Notice]:
    """Plain lists too: they are tables of one column."""
    delimiter, columns = _layout(lines, folder)
    records, column = _records(lines, delimiter), columns[0]
    skipped = _heading_rows(records, column, folder, is_table or column > 0)
    headings = records[skipped - 1].cells if skipped else []
    if len(columns) > 1:
        names = (f"{n + 1} ({headings[n]})" if n < len(headings) else str(n + 1) for n in columns)
        doubt = f"columns {' and '.join(names)} could each be the path"
        if headings or column > 0:
            raise InputError(f"{doubt}; save the list with one of them")
        yield Notice(f"{doubt}, and the first was taken")
    keys = [heading.lower() for heading in headings]
    for record in records[skipped:]:
        fields = dict(zip(keys, record.cells, strict=False))
        yield Row(record.line, record.text.strip(), _readings(record, column), fields)
