"""The last release, out of this repository's history."""

import atexit
import functools
import importlib
import io
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from types import ModuleType

VERSION, COMMIT = "0.5.0", "5ffb721"


@functools.cache
def released_package() -> ModuleType:
    """Imported under a name of its own, so that it stands beside today's package."""
    commit, name = COMMIT, f"released_{COMMIT}"
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", "--format=zip"]
    command += [f"--prefix={name}/", f"{commit}:torch_yangsaf"]
    found = subprocess.run(command, capture_output=True)
    if found.returncode:
        raise SystemExit(f"this needs commit {commit}; run it in a clone with its history")
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(found.stdout)).extractall(folder)
    sys.path.append(folder)
    return importlib.import_module(name)
