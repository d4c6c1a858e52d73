"""List files, in the forms in which people save them."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

LIST_SUFFIXES = frozenset({".txt", ".lst", ".list", ".flist", ".csv", ".tsv"})
LARGEST_LIST = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED = re.compile(r"""["“](.*?)["”]\s*(?:[|\t,;]|$)|['\u2018](.*?)['\u2019]\s*(?:[|\t,;]|$)""")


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


def _readings(row: str) -> list[str]:
    """What the row's path may be, the likeliest first."""
    quoted = _QUOTED.match(row)
    field = (quoted[1] or quoted[2] or "") if quoted else row
    name = re.split(r"[|\t]", field)[0].strip()
    return [name, row, re.split("[,;]", name)[0].strip()]


def _located(readings: list[str], folder: Path) -> Path | None:
    for name in filter(None, readings):
        forward = os.path.expanduser(name.replace("\\", "/"))
        spellings = [name, forward, *(unicodedata.normalize(f, forward) for f in ("NFC", "NFD"))]
        # The last two are LJ Speech's metadata.csv, whose rows give a bare name.
        for spelling in (*spellings, f"{forward}.wav", f"wavs/{forward}.wav"):
            for base in (folder, Path()):
                if os.path.exists(base / spelling):
                    return Path(os.path.abspath(base / spelling))
    return None


def read_list(path: Path) -> Iterator[Path | InputError]:
    """Each row's absolute path, or why it has none.

    Relative paths are sought beside the list, then in the working folder.
    """
    if path.stat().st_size > LARGEST_LIST:
        raise InputError("too large for a list file; the limit is 1 GiB")
    for number, line in enumerate(re.split(r"\r\n|\r|\n", _decoded(path.read_bytes())), 1):
        row = line.replace("\ufeff", "").strip("\x1a\u200b").strip()
        readings = _readings(row)
        if not row.strip("|,;\"' \t") or Path(readings[0]).name.startswith("._"):
            continue
        found = _located(readings, path.parent)
        if found is not None:
            yield found
        elif not row.startswith("#"):
            undecoded = re.search("[\udc80-\udcff]", readings[0])
            advice = "; the list is not UTF-8, so save it as that" if undecoded else ""
            yield InputError(f"line {number}: no such file: {readings[0][:200]}{advice}")
