"""The feature file (see docs/corpus.md).

NumPy is imported where it is used, because importing the package needs torch alone.
"""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..analyzer import YANGSAF
from ..core.notes import note_from
from ..core.options import DEFAULTS
from ..core.results import Analysis, noted
from ..files.errors import InputError, cause, naming
from ..version import __version__

FORMAT_VERSION = 1
# The one release that did not record itself.
FIRST_RELEASE = "0.1.0"
TENSORS = (*Analysis._fields, "times")
# Every release has begun its archives with this member, whose name follows so many bytes.
FIRST_MEMBER, ZIP_HEADER = b"format_version.npy", 30
SOURCE_KEY = "yangsaf_source_sha256"


class Features(NamedTuple):
    """A feature file's content.

    Attributes:
        analysis: as the analyser returns it for one ``(time,)`` waveform.
        times: ``(frames,)`` in seconds.
        settings: the analyser's options, the channel and the source's sample rate.
    """

    analysis: Analysis
    times: Tensor
    settings: dict[str, Any]

    def analyzer(self) -> YANGSAF:
        """One with these settings, for a loss on these features or for more of them."""
        given = {k: v for k, v in self.settings.items() if k in DEFAULTS}
        build = YANGSAF.paper if self.settings.get("method") == "paper" else YANGSAF
        return build(self.settings["sample_rate"], self.settings["hop_length"], **given)

    def read_audio(self, recording: str | os.PathLike[str]) -> Tensor:
        """The samples ``(time,)`` that were analysed, at their rate and from their channel.

        Raises:
            ValueError: ``recording`` is not the file that these features were made from.
        """
        from ..audio.reading import read_audio

        with naming(path := Path(recording)):
            if sha256_of(path) != self.__getstate__():
                raise InputError("it is not the recording that these features were loaded for")
            audio = read_audio(path, self.settings.get("channel"), self.settings["sample_rate"])
        return torch.from_numpy(audio.samples)

    # The tuple cannot gain a field, so the recording's hash is noted on a tensor.
    def __getstate__(self) -> str | None:
        return vars(self.times).get(SOURCE_KEY)

    def __setstate__(self, sha256: str) -> None:
        vars(self.times)[SOURCE_KEY] = sha256


class Stored(NamedTuple):
    """With what they were made from, and by."""

    features: Features
    sha256: str
    release: str
    source: str | None


class DamagedFileError(InputError):
    """What is left of a feature file."""


def sha256_of(path: str | Path) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def encode(features: Features, source: str, source_sha256: str) -> bytes:
    import numpy as np

    fields = {**features.analysis._asdict(), "times": features.times}
    arrays: dict[str, Any] = {k: v.contiguous().numpy() for k, v in fields.items() if v is not None}
    buffer = io.BytesIO()
    np.savez(
        buffer,
        format_version=FORMAT_VERSION,
        settings=json.dumps(features.settings),
        source=os.path.realpath(source),
        source_sha256=source_sha256,
        release=__version__,
        **arrays,
    )
    return buffer.getvalue()


def read_stored(path: str | os.PathLike[str]) -> Stored:
    import numpy as np

    with open(path, "rb") as file:
        head = file.read(ZIP_HEADER + len(FIRST_MEMBER))
        try:
            with np.lib.npyio.NpzFile(file) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except Exception as error:  # another program's archive may make NumPy raise anything
            is_ours = b"PK".startswith(head[:2]) and FIRST_MEMBER.startswith(head[ZIP_HEADER:])
            if is_ours and "pickle" not in str(error):
                raise DamagedFileError(f"{path} is damaged: {cause(error)}") from None
            arrays = {}
    try:
        if (version := int(arrays["format_version"].item())) <= FORMAT_VERSION:
            names = [k for k in TENSORS if k != "aperiodicity" or k in arrays]
            found: Any = {k: torch.from_numpy(arrays[k]) for k in names}
            times, settings = found.pop("times"), dict(json.loads(str(arrays["settings"])))
            analysis = noted(Analysis(**{"aperiodicity": None} | found), note_from(settings))
            source, release = arrays.get("source"), str(arrays.get("release", FIRST_RELEASE))
            features, sha256 = Features(analysis, times, settings), str(arrays["source_sha256"])
            features.__setstate__(sha256)
            return Stored(features, sha256, release, None if source is None else str(source))
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path} is not a feature file of torch_yangsaf, or is damaged") from None
    said = f"{path} has format version {version} and this release reads up to {FORMAT_VERSION}"
    raise InputError(f"{said}; upgrade torch_yangsaf")


def load_features(path: str | os.PathLike[str]) -> Features:
    """Open an ``.npz`` file that ``yangsaf analyze`` wrote.

    Raises:
        ValueError: it is damaged, of another kind, or from a later release.
    """
    return read_stored(path).features
