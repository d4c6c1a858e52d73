"""What every kind of list is read into."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...files.errors import InputError, Notice


class Choices(NamedTuple):
    """What the user has said of the lists. ``None`` leaves a choice to the reader."""

    column: str | None = None
    root: Path | None = None
    channel: int | None = None


class Row(NamedTuple):
    """``readings`` are what the path may be, the likeliest first; ``fields`` are by heading."""

    line: int
    text: str
    readings: list[str]
    fields: Mapping[str, Any]
    may_be_folder: bool = False


class Listing(NamedTuple):
    """A list's rows, the column or key of their paths in words, and the root that it states."""

    rows: list[Row | InputError | Notice]
    column: str
    root: Path | None = None
