"""Progress and messages on stderr, and results on stdout."""

import os
import sys

from tqdm import tqdm

from .errors import printable

# Seconds before a bar appears, and between its updates. A log gets one only for long work.
IN_TERMINAL, IN_LOG = (0, 0.1), (5, 10)


def progress_bar(title: str, total: float, quiet: bool = False) -> tqdm:
    (delay, interval), end = (IN_TERMINAL, "") if sys.stderr.isatty() else (IN_LOG, "\n")
    shape = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]" + end
    timing = {"delay": delay, "mininterval": interval, "miniters": 0}
    return tqdm(desc=title, total=total, bar_format=shape, leave=False, disable=quiet, **timing)


def report(message: str) -> None:
    """One line, which does not break a bar."""
    write = tqdm.write if sys.stderr.isatty() else print
    write(printable(f"yangsaf: {message}", sys.stderr), file=sys.stderr)


def show(result: str) -> None:
    """Print it. If the reader has left, as ``head`` does, the command still writes its files."""
    try:
        print(result, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
