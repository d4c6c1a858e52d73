"""What an analysis was made with, noted on its tensors, so that a loss can check its target.

A result cannot gain a field. Any operation on a tensor drops its note, so the result's own
methods write it again.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from torch import Tensor

from ..dsp.tracing import is_tracing

Note = dict[str, Any]
KEY = "yangsaf_settings"
# What places the frames. The rest of a note describes the aperiodicity's bins.
FRAMING = ("sample_rate", "hop_length", "padding")
BINS = {"bands": "band_edges", "harmonics": "f0_min", "spectrum": "n_fft"}


def note_from(settings: Mapping[str, Any]) -> Note:
    names = (*FRAMING, "aperiodicity", BINS.get(settings.get("aperiodicity") or "", ""))
    known = {name: settings[name] for name in names if name in settings}
    return {k: tuple(map(float, v)) if k == "band_edges" else v for k, v in known.items()}


def write_note(tensors: Iterable[Tensor | None], note: Note) -> None:
    for tensor in tensors if note and not is_tracing() else ():
        if tensor is not None:
            vars(tensor)[KEY] = note


def read_note(tensors: Iterable[Tensor | None]) -> Note:
    """It is empty if none of them has one, as in a graph."""
    notes = [] if is_tracing() else [getattr(x, KEY) for x in tensors if hasattr(x, KEY)]
    return notes[0] if notes else {}


def difference(one: Note, other: Note, names: Iterable[str] | None = None) -> str | None:
    """The first setting that both know, and in which they differ."""
    differing = (x for x in names or one if x in one and x in other and one[x] != other[x])
    name = next(differing, None)
    return name and f"{name}={one[name]!r}, not {name}={other[name]!r}"
