"""The output folder: what is in it already, and adding to it."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..files.atomic import write_atomically
from ..files.errors import InputError, cause
from ..version import __version__
from .features import DamagedFileError, Features, Origin, encode, load_features, read_origin
from .inputs import Recording
from .settings import Request
from .table import encode_csv


class Survey(NamedTuple):
    conflict: str | None
    other_releases: list[str]


def sha256_of(path: str) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _is_of_another(origin: Origin, recording: Recording) -> bool:
    """Whether features come from another recording, which is still there unchanged."""
    try:
        return (
            origin.source is not None
            and os.path.isfile(origin.source)
            and not os.path.samefile(origin.source, recording.source)
            and sha256_of(recording.source) != origin.source_sha256 == sha256_of(origin.source)
        )
    except OSError:
        return False


@dataclasses.dataclass(frozen=True)
class OutputFolder:
    """Feature files that mirror the input tree. Each vouches for itself; there is no index."""

    root: Path
    overwrite: bool = False
    csv: bool = False

    def prepare(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the output folder {self.root}: {cause(error)}") from None

    def survey(self, request: Request, recordings: Sequence[Recording] = ()) -> Survey:
        """How the feature files that are there depart from what this run would write."""
        conflict, releases = None, set()
        coming = {self._path(recording, ".npz"): recording for recording in recordings}
        for folder, _, names in os.walk(self.root):
            for path in (Path(folder, name) for name in names if name.endswith(".npz")):
                try:
                    origin = read_origin(path)
                except (OSError, InputError):
                    continue  # not ours, or damaged: that matters only if it is in the way
                releases.add(origin.release)
                if not conflict and (difference := request.difference(origin.settings)):
                    conflict = f"{path} was made with other settings ({difference})"
                if not conflict and path in coming and _is_of_another(origin, coming[path]):
                    conflict = (
                        f"{path} holds the features of {origin.source}, and those of "
                        f"{coming[path].source} would replace them"
                    )
        return Survey(conflict, sorted(releases - {__version__}))

    def is_current(self, recording: Recording, sha256: str) -> bool:
        """Raises :class:`InputError` if somebody else's file is in the way."""
        if self.overwrite:
            return False
        try:
            return read_origin(self._path(recording, ".npz")).source_sha256 == sha256
        except (OSError, DamagedFileError):
            return False
        except InputError as error:
            raise InputError(f"{error}; pass --overwrite to replace it") from None

    def write(self, recording: Recording, features: Features, sha256: str) -> None:
        # The archive marks the recording as done, so it goes last.
        table = self._path(recording, ".csv")
        if self.csv or table.exists():
            write_atomically(table, encode_csv(features))
        write_atomically(self._path(recording, ".npz"), encode(features, recording.source, sha256))

    def complete(self, recording: Recording) -> None:
        """Add the CSV of a recording that was done without one."""
        table = self._path(recording, ".csv")
        if self.csv and not table.exists():
            write_atomically(table, encode_csv(load_features(self._path(recording, ".npz"))))

    def _path(self, recording: Recording, suffix: str) -> Path:
        return self.root / (recording.name + suffix)
