"""The single files that commands write. None replaces a file, unless told to."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..files.atomic import check_writable, write_atomically
from ..files.errors import InputError, cause, printable
from ..files.progress import show

PICTURES = ("png", "jpg", "jpeg", "pdf", "svg")
# A spreadsheet would run such a cell as a formula, or might end a cell at such a character.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_MAY_SEPARATE = re.compile(r"[;\t\r\v\f\x1c-\x1e\x85\u2028\u2029]")


class Output:
    """A place that is checked before the work is done, and written after it."""

    def __init__(self, path: Path, overwrite: bool, announce: bool = True) -> None:
        self.path, self.overwrite, self.announce = path, overwrite, announce
        self._attempt(None)

    def write(self, content: bytes | memoryview) -> None:
        self._attempt(content)
        if self.announce:
            show(printable(f"wrote {self.path}"))

    def write_picture(self, figure: Any) -> None:
        buffer, kind = io.BytesIO(), self.path.suffix[1:].lower()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(buffer, format=kind)
        self.write(buffer.getvalue())

    def write_table(self, rows: Iterable[Sequence[object]]) -> None:
        """Text stays text: where it would be taken for a formula, an apostrophe comes first."""
        buffer = io.StringIO()
        for cells in rows:
            safe = [f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in cells]
            is_risky = _MAY_SEPARATE.search("".join(map(str, safe)))
            quoting: Any = csv.QUOTE_NONNUMERIC if is_risky else csv.QUOTE_MINIMAL
            csv.writer(buffer, lineterminator="\n", quoting=quoting).writerow(safe)
        self.write(buffer.getvalue().encode("utf-8", "surrogateescape"))

    def _attempt(self, content: bytes | memoryview | None) -> None:
        try:
            check_writable(self.path)
            if os.path.lexists(self.path) and not self.overwrite:
                advice = "give another name, or pass --overwrite to replace it"
                raise InputError(f"{self.path} exists; {advice}")
            if content is not None:
                write_atomically(self.path, content)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {cause(error)}") from None
