"""Release 0.2.0, out of this repository's history."""

import io
import subprocess
import zipfile
from pathlib import Path

COMMIT = "849316f"


def unpack_release(folder: Path) -> None:
    """Writes its package to ``folder / "torch_yangsaf"``."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", "--format=zip", COMMIT]
    found = subprocess.run([*command, "torch_yangsaf"], capture_output=True)
    if found.returncode:
        raise SystemExit(f"this needs commit {COMMIT}; run it in a clone with its history")
    zipfile.ZipFile(io.BytesIO(found.stdout)).extractall(folder)
