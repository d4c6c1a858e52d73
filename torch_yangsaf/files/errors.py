"""What the command reports, each in one line."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple, TextIO

EXAMPLES = 3
# How CUDA, Linux, Windows and MPS say it.
OUT_OF_MEMORY = ("out of memory", "can't allocate", "not enough memory", "invalid buffer size")


class InputError(ValueError):
    """A file or an option that cannot be used. The message names the cause."""


class Notice(str):
    """Something that the user should know, though nothing failed."""


class Remark(Notice):
    """A choice that was made for the user. It is no warning."""


class Failure(NamedTuple):
    """A ``cause`` that is a :class:`Notice` is only a warning."""

    source: str
    cause: str


def printable(text: str, stream: TextIO | None = None) -> str:
    """Escapes what would break the line, drive the terminal, or not fit its encoding."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return plain.encode(encoding, "backslashreplace").decode(encoding)


def cause(error: BaseException) -> str:
    """One line that says what went wrong, without the path that the caller will add."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0]


def some_of(names: Sequence[str], kind: str) -> str:
    """A count with examples, so that thousands take one line."""
    shown = "such as " * (len(names) > EXAMPLES) + ", ".join(x[:200] for x in names[:EXAMPLES])
    return f"{len(names)} {kind}{'s' * (len(names) != 1)} ({shown})"


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or any(x in str(error).lower() for x in OUT_OF_MEMORY)


@contextlib.contextmanager
def naming(path: PurePath | str) -> Iterator[None]:
    """Puts ``path`` before a fault in it. Running out of memory is such a fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (RuntimeError, MemoryError) as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(f"{path}: out of memory; split the file") from None
