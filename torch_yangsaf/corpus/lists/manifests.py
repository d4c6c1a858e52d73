"""The rows of JSON manifests and of Kaldi scripts."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...audio.suffixes import has_audio_suffix
from ...files.errors import InputError
from .rows import Listing, Row

# Characters of JSON that are parsed at once. They may take twenty times their size.
LARGEST_JSON = 50_000_000
PATH_KEYS = "audio_filepath audio path audio_path audio_file wav file file_name sources".split()  # noqa: SIM905


def _numbered(lines: list[str]) -> list[tuple[int, str]]:
    """Without blank lines and comments."""
    return [(n, text) for n, text in enumerate(map(str.strip, lines), 1) if text[:1] not in "#"]


def kaldi_listing(lines: list[str], roots: Sequence[Path]) -> Listing:
    rows = [Row(n, text.split(None, 1)[-1].strip("\"'"), {}) for n, text in _numbered(lines)]
    return Listing(rows, "column 2", roots)


def json_listing(lines: list[str], key: str | None, roots: Sequence[Path]) -> Listing:
    keys: dict[str, None] = {}
    rows = [_row(number, entry, key, keys) for number, entry in _entries(_numbered(lines))]
    return Listing(rows, " and ".join(f"key {x}" for x in keys) or "the array", roots)


def _parsed(text: str) -> Any:
    if len(text) > LARGEST_JSON:
        raise InputError(f"JSON may have {LARGEST_JSON // 10**6} MB; save the list as JSON Lines")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        return ValueError(str(error))


def _entries(lines: list[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    """JSON Lines; or an array, or an object of objects, whose entries then count as lines."""
    first, second, *_ = (*(text for _, text in lines[:2]), "", "")
    if second and first.startswith("{") and (first.endswith("}") or second.startswith("{")):
        return ((number, _parsed(text)) for number, text in lines)
    if isinstance(whole := _parsed("\n".join(text for _, text in lines)), ValueError):
        raise InputError(f"not valid JSON: {whole}")
    items = whole.items() if isinstance(whole, dict) else []
    if items and all(isinstance(v, dict) and k.lower() not in PATH_KEYS for k, v in items):
        whole = list(whole.values())
    return enumerate(whole if isinstance(whole, list) else [whole], 1)


def _path_in(value: Any) -> tuple[Any, dict[str, Any]]:
    """The path in one field, and what else the field says of it, such as a start."""
    if isinstance(value, list) and len(value) == 1 and isinstance(source := value[0], dict):
        is_file = source.get("type", "file") == "file"  # Lhotse's may be a command or a link
        return source.get("source") if is_file else None, {"channel": source.get("channels")}
    if not isinstance(value, dict):
        return value, {}
    path, said = _path_in(value.get("path") or value.get("file") or value.get("sources"))
    return path, value | said


def _row(number: int, entry: Any, key: str | None, used: dict[str, None]) -> Row:
    if isinstance(entry, str):
        return Row(number, entry, {})
    if not isinstance(entry, dict):
        kind = "valid JSON" if isinstance(entry, ValueError) else "a JSON object"
        return Row(number, str(entry), {}, f"not {kind}")
    fields = {name.strip().lower(): _path_in(value) for name, value in entry.items()}
    paths = {name: path for name, (path, _) in fields.items() if path and isinstance(path, str)}
    names = [x for x in paths if x in ([key.lower()] if key else PATH_KEYS)]
    names = names or [x for x in paths if not key and has_audio_suffix(paths[x])]
    if not names:
        return Row(number, ", ".join(fields), {}, "no key holds the path of one file; see --column")
    name = max(names, key=lambda x: len(paths[x]))
    # Hugging Face gives both a path and its last part.
    if not all(f"/{paths[name]}".endswith(f"/{paths[x]}") for x in names):
        return Row(number, " and ".join(names), {}, "several keys could be the path; see --column")
    used[name] = None
    known = {k: v for k, v in entry.items() if isinstance(v, str | int | float | list)}
    return Row(number, paths[name], fields[name][1] | known)
