"""The named tuples that analysis returns."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils import _pytree
from torch.utils.data._utils.collate import default_collate_fn_map

from .arguments import checked_starts
from .contour import UNKNOWN_VARIANCE
from .notes import Note, difference, read_note, write_note
from .numbers import checked_integer
from .units import CENTS, FRAME_RATE


class Analysis(NamedTuple):
    """F0, voicing and aperiodicity of ``(..., time)`` audio.

    Attributes:
        f0: ``(..., frames)`` in Hz. Finite and positive, also across unvoiced frames.
        voiced: ``(..., frames)``, exactly ``voicing > 0.5``.
        voicing: ``(..., frames)``, a probability.
        f0_std: ``(..., frames)``, predicted standard deviation of the F0 error in cents.
        aperiodicity: ``(..., bins, frames)``, an amplitude ratio whose square is the
            noise share of the power. ``None`` if the stage was turned off.
        lengths: ``(...)``, valid frames in each row. Later frames are unvoiced,
            finite, and carry no gradient.
    """

    f0: Tensor
    voiced: Tensor
    voicing: Tensor
    f0_std: Tensor
    aperiodicity: Tensor | None
    lengths: Tensor

    def crop(self, start: int | Tensor, frames: int) -> "Analysis":
        """So many ``frames`` from ``start``: a number, or ``(...)`` with one for each item.

        They belong to the audio from sample ``start * hop_length`` on. Frames past an item's
        end are unvoiced, and ``lengths`` does not count them.

        Raises:
            ValueError: on the CPU, ``start`` lies outside the frames.
        """
        if not isinstance(frames, torch.SymInt):
            frames = checked_integer("frames", frames, 32, 0)
        start, size = checked_starts(start, self.f0), self.f0.shape[-1]
        frame = start + torch.arange(frames, device=start.device)
        lengths = self.lengths.to(start.device).unsqueeze(-1).clamp_max(size)
        place = frame.where(frame < lengths, size)

        def cut(values: Tensor, filler: float, place: Tensor = place) -> Tensor:
            padded = F.pad(values, (0, 1), value=filler)
            return padded.gather(-1, place.expand(*values.shape[:-1], -1))

        ratio = self.aperiodicity
        part = Analysis(
            cut(self.f0, FRAME_RATE, torch.minimum(frame, lengths - 1).clamp_min(0)),
            cut(self.voiced, 0),
            cut(self.voicing, 0),
            cut(self.f0_std, CENTS * UNKNOWN_VARIANCE**0.5),
            ratio if ratio is None else cut(ratio, 1, place.unsqueeze(-2)),
            (lengths - start).clamp(0, frames).squeeze(-1),
        )
        return noted(part, read_note(self))

    @staticmethod
    def collate(items: Sequence["Analysis"]) -> "Analysis":
        """One batch, in which the shorter ``items`` are padded with unvoiced frames.

        Raises:
            ValueError: there are none, or they were made with different settings.
        """
        if not items or not all(isinstance(item, Analysis) for item in items):
            raise ValueError("collate takes a list of at least one Analysis")
        notes = [note for note in map(read_note, items) if note] or [{}]
        if differing := next(filter(None, (difference(x, notes[0]) for x in notes)), None):
            raise ValueError(f"an item was made with {differing} as the first; use one analyser")
        bins = {x.aperiodicity is None or x.aperiodicity.shape[-2] for x in items}
        if len(bins) > 1 or len({x.f0.shape[:-1] for x in items}) > 1:
            raise ValueError("the items differ in their leading shape or their aperiodicity's bins")
        frames = max(item.f0.shape[-1] for item in items)
        columns = zip(*(item.crop(0, frames) for item in items), strict=True)
        fields: list[Any] = [None if x[0] is None else torch.stack(x) for x in columns]
        return noted(Analysis(*fields), notes[0])

    def to(self, device: torch.device | str | int, non_blocking: bool = False) -> "Analysis":
        """On another device. It takes no dtype, because half precision would round F0."""
        return _each(self, lambda x: x.to(torch.device(device), non_blocking=non_blocking))

    def pin_memory(self) -> "Analysis":
        """For ``DataLoader(pin_memory=True)``."""
        return _each(self, operator.methodcaller("pin_memory"))

    # A loader's workers send tensors without their notes.
    def __getstate__(self) -> Note | None:
        return read_note(self) or None

    def __setstate__(self, note: Note) -> None:
        noted(self, note)


def noted(analysis: Analysis, note: Note) -> Analysis:
    write_note((analysis.f0, analysis.aperiodicity), note)
    return analysis


def _each(analysis: Analysis, change: Callable[[Tensor], Tensor]) -> Analysis:
    fields: list[Any] = [x if x is None else change(x) for x in analysis]
    return noted(Analysis(*fields), read_note(analysis))


class VoiceParameters(NamedTuple):
    """What :class:`Vocoder` needs to make ``(..., time)`` audio again.

    Attributes:
        f0, voiced, lengths: as in :class:`Analysis`.
        envelope: ``(..., n_fft // 2 + 1, frames)``, power on CheapTrick's scale. It
            is 0 past a row's length.
        aperiodicity: the same shape, the amplitude ratio of noise that synthesis must
            add. It alone carries voicing.
    """

    f0: Tensor
    voiced: Tensor
    envelope: Tensor
    aperiodicity: Tensor
    lengths: Tensor


class GlottalSource(NamedTuple):
    """What drives the voice in ``(..., time)`` audio. Each field has that shape.

    Attributes:
        residual: the recording without its vocal tract: flat in spectrum, and as loud as before.
        f0: in Hz. It runs on through unvoiced samples.
        phase: the share of the cycle that has passed, in [0, 1). It is 0 at each glottal closure,
            and carries no gradient.
        voiced: whether ``f0`` and ``phase`` are those of a voice.
    """

    residual: Tensor
    f0: Tensor
    phase: Tensor
    voiced: Tensor


class Maps(NamedTuple):
    """What the paper's front end sees in ``(..., time)`` audio, at 200 frames/s.

    Attributes:
        frequency: ``(..., channels, frames)``, the instantaneous frequency in Hz.
        aperiodicity: the same shape, the residual ``a_ks``: a power ratio.
        probability: the same shape, that a channel holds F0.
        centres: ``(channels,)`` in Hz.
        times: ``(frames,)`` in seconds. Like ``centres``, it is float64 on the CPU.
    """

    frequency: Tensor
    aperiodicity: Tensor
    probability: Tensor
    centres: Tensor
    times: Tensor


class VoiceLosses(NamedTuple):
    """The scalars of :class:`VoiceLoss`: ``pitch`` in octaves, and ``aperiodicity`` in dB."""

    pitch: Tensor
    aperiodicity: Tensor


# `torch.export.save` refuses a result type that has no registered name.
if _register := getattr(_pytree, "_register_namedtuple", None):
    for _result in (Analysis, VoiceParameters, VoiceLosses, GlottalSource):
        _register(_result, serialized_type_name=f"torch_yangsaf.{_result.__name__}")
default_collate_fn_map[Analysis] = lambda items, **_: Analysis.collate(items)
