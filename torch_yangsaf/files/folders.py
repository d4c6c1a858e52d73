"""The files under a folder."""

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from .errors import Failure, cause

# Where systems keep what was deleted, and copies.
SYSTEM = r"__MACOSX|\$RECYCLE\.BIN|System Volume Information|@eaDir|\.(Trash.*|snapshots?|zfs)"


def walk(folder: Path, dotted: bool = True) -> Iterator[Path | Failure]:
    """Links are followed. Each real folder is entered once, and under its own name if it can be.

    ``dotted`` is whether folders whose names start with a dot are entered.
    """
    waiting, seen = deque([folder]), set()
    while waiting:
        current = waiting.popleft()
        try:
            children = [] if current.resolve() in seen else sorted(current.iterdir())
            seen.add(current.resolve())
        except OSError as error:
            yield Failure(str(current), f"cannot be read: {cause(error)}")
            continue
        for child in children:
            if os.path.isdir(child):
                if not re.fullmatch(SYSTEM, child.name) and (dotted or child.name[0] != "."):
                    (waiting.append if child.is_symlink() else waiting.appendleft)(child)
            elif not (child.suffix or os.path.exists(child)):
                yield Failure(str(child), "cannot be read: it is a link that leads nowhere")
            elif not child.name.startswith("._"):
                yield child
