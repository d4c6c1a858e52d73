"""Earlier releases, out of this repository's history."""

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

COMMITS = {"0.3.0": "9b81403", "0.4.0": "74234b2"}


@functools.cache
def released_package(version: str = "0.4.0") -> ModuleType:
    """Imported under a name of its own, so that it stands beside today's package."""
    commit, name = COMMITS[version], f"released_{COMMITS[version]}"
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
