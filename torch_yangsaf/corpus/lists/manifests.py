"""The rows of JSON manifests and of Kaldi scripts."""

import json
from typing import Any

from ...audio.suffixes import has_audio_suffix
from ...files.errors import InputError, Notice
from .rows import Listing, Row

PATH_KEYS = (
    "audio_filepath",
    "audio",
    "path",
    "audio_path",
    "audio_file",
    "wav",
    "file",
    "file_name",
    "sources",
)


def kaldi_listing(lines: list[str]) -> Listing:
    rows: list[Row | InputError | Notice] = []
    for number, text in enumerate(map(str.strip, lines), 1):
        if text:
            path = text.split(None, 1)[-1]
            rows.append(Row(number, text, [path, path.strip("\"'"), text], {}, path == text))
    return Listing(rows, "column 2")


def json_listing(lines: list[str], key: str | None) -> Listing:
    rows: list[Row | InputError | Notice] = []
    keys: dict[str, None] = {}
    for number, entry in _entries(lines):
        try:
            used, row = _row(number, entry, key)
            rows.append(row)
            keys[used] = None
        except InputError as error:
            rows.append(InputError(f"line {number}: {error}"))
    return Listing(rows, f"key {' and '.join(keys)}")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        return InputError(f"not valid JSON: {error}")


def _entries(lines: list[str]) -> list[tuple[int, Any]]:
    """JSON Lines; or an array, or an object of objects, whose entries then count as lines."""
    whole = _parsed("\n".join(lines))
    if isinstance(whole, dict):
        by_id = all(isinstance(v, dict) and k.lower() not in PATH_KEYS for k, v in whole.items())
        whole = list(whole.values()) if by_id else [whole]
    if isinstance(whole, list):
        return list(enumerate(whole, 1))
    numbered = [(number, text.strip()) for number, text in enumerate(lines, 1) if text.strip()]
    if numbered and (numbered[0][1].startswith("[") or numbered[0][1] == "{"):
        raise whole
    return [(number, _parsed(text)) for number, text in numbered if not text.startswith("#")]


def _path_in(value: Any) -> tuple[Any, dict[str, Any]]:
    """The path in one field, and what else the field says of it, such as a start."""
    if (
        isinstance(value, list)
        and value
        and all(isinstance(x, dict) and "source" in x for x in value)
    ):
        if len(value) > 1 or value[0].get("type", "file") != "file":  # Lhotse's sources
            raise InputError(
                "its audio is a command, a link or several files; only one file is read"
            )
        return value[0]["source"], {"channel": value[0].get("channels")}
    if not isinstance(value, dict):
        return value, {}
    path, said = _path_in(value.get("path") or value.get("file") or value.get("sources"))
    return path, value | said


def _paths(fields: dict[str, Any], key: str | None) -> dict[str, tuple[str, dict[str, Any]]]:
    """Under ``key``, or else under the usual keys, or else whatever is named like audio."""
    for names in [[key.lower()]] if key else [PATH_KEYS, fields]:
        found = {name: _path_in(fields[name]) for name in names if name in fields}
        found = {name: both for name, both in found.items() if both[0] and isinstance(both[0], str)}
        if names is fields:
            found = {name: both for name, both in found.items() if has_audio_suffix(both[0])}
        if found:
            return found
    raise InputError(f"no key holds a path; try --column with one of {', '.join(fields)[:200]}")


def _row(number: int, entry: Any, key: str | None) -> tuple[str, Row]:
    if isinstance(entry, InputError):
        raise entry
    if not isinstance(entry, dict):
        raise InputError("not a JSON object; a manifest has one in each line")
    paths = _paths({name.strip().lower(): value for name, value in entry.items()}, key)
    names = sorted(paths, key=lambda name: -len(paths[name][0]))
    readings = [paths[name][0] for name in names]
    # Hugging Face gives both a path and its last part.
    if not all(path == readings[0] or readings[0].endswith(f"/{path}") for path in readings):
        raise InputError(f"{' and '.join(paths)} could each be the path; choose with --column")
    said = paths[names[0]][1] | {name: value for name, value in entry.items() if value is not None}
    return names[0], Row(number, readings[0], readings, said)
