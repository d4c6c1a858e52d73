"""Writing a file wholly or not at all."""

import contextlib
import errno
import os
import uuid
from pathlib import Path

# Every temporary file's name starts so, which tells what a killed run left behind.
SCRAP = ".yangsaf-"


def _temporary(folder: Path) -> Path:
    """Not from ``tempfile``, which on Windows retries almost for ever if it may not write."""
    return folder / f"{SCRAP}{uuid.uuid4().hex}.tmp"


def check_writable(path: Path) -> None:
    """Raises the ``OSError`` that writing ``path`` would meet, and leaves nothing behind."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    probe = _temporary(next(x for x in path.absolute().parents if x.exists()))
    probe.touch()
    probe.unlink()


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """After any failure, even a kill, ``path`` holds its old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    staged = _temporary(path.parent)
    try:
        with staged.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(staged, path)
    finally:
        with contextlib.suppress(OSError):
            staged.unlink()
