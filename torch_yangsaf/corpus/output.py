"""Adding to the output folder. Only what this package is known to have written is replaced."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from filelock import FileLock

from ..files.atomic import SCRAP, check_writable, write_atomically
from ..files.errors import Failure, InputError, Notice, cause, some_of
from ..files.folders import walk
from ..version import __version__
from .features import DamagedFileError, Features, Stored, encode, read_stored, sha256_of
from .inputs import Recording
from .settings import Request
from .table import encode_csv

IN_THE_WAY = "pass --overwrite to replace it"
ELSEWHERE = "use another folder, or pass --overwrite"
# Seconds to wait for another run's first file.
LOCK_SECONDS = 10


class ConflictError(InputError):
    """The run must not go on in this folder."""


@dataclasses.dataclass
class OutputFolder:
    """Feature files that mirror the input tree. Each vouches for itself; there is no index.

    ``resumes`` is whether what this very run would write again is kept. With ``overwrite`` it is
    so only while some input still has other features, as after a stop.
    """

    root: Path
    request: Request
    overwrite: bool = False
    csv: bool = False
    resumes: bool = False
    scraps: list[Path] = dataclasses.field(default_factory=list)
    _seen: set[Path] = dataclasses.field(default_factory=set)

    def stored(self, name: str, source: str | None = None) -> Stored | None:
        """The one check of the feature file under ``name``, for the recording at ``source``.

        Gives ``None`` if it is absent, or is ours and damaged. Raises :class:`ConflictError` if it
        has other settings, release or recording, and :class:`InputError` if it is not ours.
        """
        path = self.path(name)
        try:
            stored = read_stored(path) if os.path.lexists(path) else None
        except DamagedFileError:
            return None
        except OSError as error:
            raise InputError(f"{path} cannot be read ({cause(error)})") from None
        if stored is None:
            return None
        if stored.release != __version__:
            raise ConflictError(f"{path} is from release {stored.release}, whose values differ")
        if difference := self.request.difference(stored.features.settings):
            raise ConflictError(f"{path} was made with other settings ({difference})")
        is_elsewhere = source and stored.source != os.path.realpath(source)
        if source and is_elsewhere and stored.sha256 != sha256_of(source):
            raise ConflictError(f"{path} holds the features of {stored.source}, not of {source}")
        return stored

    def survey(self, recordings: Sequence[Recording]) -> Iterator[Failure]:
        """Checks the files that have appeared since the last survey, and gives what is amiss."""
        coming, gone, twins = {x.name: x.source for x in recordings}, [], []
        sources, root = {os.path.realpath(x.source) for x in recordings}, str(self.root)
        for path in walk(self.root) if os.path.isdir(self.root) else ():
            if isinstance(path, Failure):
                yield path
            elif path.name.startswith(SCRAP):
                self.scraps.append(path)
            elif path.suffix == ".npz" and path not in self._seen:
                self._seen.add(path)
                name = str(path.relative_to(self.root).with_suffix(""))
                try:
                    stored = self.stored(name, coming.get(name))
                except ConflictError as error:
                    if not self.overwrite:
                        raise ConflictError(f"{error}; {ELSEWHERE}") from None
                    self.resumes |= name in coming
                    if name not in coming:
                        yield Failure(root, Notice(f"{error}, and stays"))
                except (OSError, InputError):
                    continue  # it matters only if it is in the way
                else:
                    if stored and name not in coming:
                        gone += [name] * (not os.path.exists(stored.source or ""))
                        twins += [name] * (stored.source in sources)
        if gone:
            said = f"the recordings of {some_of(gone, 'feature file')} were renamed or deleted"
            yield Failure(root, Notice(f"{said}; a loader and stats would still count them"))
        if twins:
            said = f"{some_of(twins, 'feature file')} will be there again under another name"
            yield Failure(root, Notice(f"{said}; --relative-to keeps the earlier names"))

    def finished(self, recording: Recording, sha256: str) -> Features | None:
        """Its features, if they are there and are to be kept."""
        if self.overwrite and not self.resumes:
            return None
        try:
            stored = self.stored(recording.name, recording.source)
        except InputError as error:
            if self.overwrite:
                return None
            raise type(error)(f"{error}; {IN_THE_WAY}") from None
        return stored.features if stored and stored.sha256 == sha256 else None

    def prepare(self, first: Recording) -> None:
        """Make the folder, and see that ``first`` can be written into it."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            check_writable(self.path(first.name).with_name(SCRAP))
        except OSError as error:
            raise ConflictError(f"cannot write to {self.root}: {cause(error)}") from None

    @contextlib.contextmanager
    def first_write(self, recordings: Sequence[Recording]) -> Iterator[None]:
        """Of two runs that start at once, the second to get here sees the first one's file."""
        self.scraps.append(lock := self.root / f"{SCRAP}lock")
        with contextlib.ExitStack() as held:
            # On a mount without locks, filelock raises or waits for ever, by its release.
            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(FileLock(lock, timeout=LOCK_SECONDS))
            list(self.survey(recordings))
            yield

    def write(self, recording: Recording, features: Features, sha256: str) -> None:
        """A table that is exactly the export of the old features follows them, and goes first."""
        path, table = self.path(recording.name), self.path(recording.name, ".csv")
        if not self.overwrite:
            self.stored(recording.name, recording.source)  # another run may have come meanwhile
        is_export = False
        with contextlib.suppress(OSError, InputError):
            old = table.is_file() and encode_csv(read_stored(path).features)
            is_export = bool(old) and table.read_bytes() == old
        if is_export:
            write_atomically(table, encode_csv(features))
        write_atomically(path, encode(features, recording.source, sha256))

    def add_table(self, recording: Recording, features: Features) -> str | None:
        """Writes one if that is asked for. Gives the name of another that stands in its place."""
        table = self.path(recording.name, ".csv")
        if not os.path.lexists(table) or (self.csv and self.overwrite):
            if self.csv:
                write_atomically(table, encode_csv(features))
        elif not (table.is_file() and table.read_bytes() == encode_csv(features)):
            if self.csv:
                raise InputError(f"{table} is not the table of its features; {IN_THE_WAY}")
            return str(table)
        return None

    def tidy(self) -> None:
        """A live run's temporary files last a moment, so those that are still there are scraps."""
        for path in self.scraps:
            with contextlib.suppress(OSError):
                path.unlink()

    def path(self, name: str, suffix: str = ".npz") -> Path:
        return self.root / (name + suffix)
