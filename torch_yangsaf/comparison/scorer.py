"""The stages behind the metrics, for ``VoiceMetrics`` and for ``yangsaf compare``."""

import dataclasses
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from ..analysis.noise import NoiseAnalysis, faded_amplitudes, measure_of, shares_of
from ..analysis.pitch import PitchAnalysis
from ..aperiodicity.bands import BandShares
from ..core.arguments import check_not_frames, check_target, check_waveform, checked_audio, squeezed
from ..core.batch import PaddedBatch
from ..core.configured import Configured
from ..core.numbers import checked_integer, checked_number
from ..core.options import F0_LIMITS, RATE_LIMITS, Options, checked_choice, checked_options
from ..core.rows import over_rows
from ..dsp.tracing import on_host
from .alignment import Alignment
from .scores import Frames, sums_of
from .warping import LONGEST_SECONDS, MelCepstra, warping_path

FRAMES_PER_SECOND = 100
# Seconds and semitones.
USUAL_DELAY, MOST_DELAY, MOST_SHIFT = 0.15, 10, 48
ALIGNMENTS, TRY_DTW = ("delay", "dtw"), "; try align='dtw'"


class Scoring(nn.Module):
    def __init__(self, options: Options, align: str, max_delay: float, semitones: float) -> None:
        super().__init__()
        self.frames, self.shift, rate = options.frames, 2 ** (semitones / 12), options.sample_rate
        # The search range covers the shifted voice too.
        low = max(options.f0_min * min(self.shift, 1), F0_LIMITS[0])
        high = min(options.f0_max * max(self.shift, 1), F0_LIMITS[1])
        options = dataclasses.replace(options, f0_min=low, f0_max=high)
        self.warps, delays = align == "dtw", align == "delay" and max_delay > 0
        self.alignment = Alignment(options, max_delay, self.shift) if delays else None
        poolings = shares_of(options), BandShares(rate, "bands", (0, rate / 2)), MelCepstra(rate)
        self.pitch = PitchAnalysis(options)
        self.noise = NoiseAnalysis(options, measure_of(options), poolings)

    def forward(self, generated: PaddedBatch, target: PaddedBatch) -> tuple[Tensor, ...]:
        """Each row's stacked sums, its delay in samples, and whether that drifts."""
        delay = torch.zeros_like(target.peak, dtype=torch.long)
        drifts = delay > 0
        if self.alignment is not None:
            generated, target, delay, drifts = self.alignment(generated, target)
        found, wanted = self._frames_of(generated, 1), self._frames_of(target, self.shift)
        inside = target.inside(self.frames)
        if self.warps:
            found, wanted, inside = _warped(found, wanted, generated.inside(self.frames), inside)
        sums = sums_of(found, wanted, inside)
        return torch.stack(sums._replace(broken=sums.broken + drifts[:, 0]), 1), delay[:, 0], drifts

    def _frames_of(self, batch: PaddedBatch, shift: float) -> Frames:
        pitch, contour = self.pitch(batch, hum=False)
        *shares, cepstra = self.noise(batch, contour.log_f0)
        ratios = faded_amplitudes(torch.cat(shares, 1), pitch.voicing)
        return Frames(pitch.f0 * shift, pitch.voiced, ratios, cepstra)


def _warped(found: Frames, wanted: Frames, *inside: Tensor) -> tuple[Frames, Frames, Tensor]:
    """Both along each row's path, and which steps lie on it."""
    rows = zip(found.mel_cepstrum, wanted.mel_cepstrum, *inside, strict=True)
    paths = [warping_path(x[1:, own], y[1:, other]).T for x, y, own, other in rows]
    steps = pad_sequence(paths, batch_first=True, padding_value=-1).to(found.f0.device)
    on_path = steps[..., 0] >= 0

    def along(frames: Frames, side: int) -> Frames:
        index = steps[..., side].relu()
        indices = (index.unsqueeze(1) if x.dim() == 3 else index for x in frames)
        moved = Frames(*(x.take_along_dim(n, -1) for x, n in zip(frames, indices, strict=True)))
        return moved._replace(voiced=moved.voiced & on_path)

    return along(found, 0), along(wanted, 1), on_path


class Scorer(Configured):
    """Gives the stacked :class:`Sums` of a batch, which add up over batches, and its delays."""

    # What a scorer of an earlier release lacks.
    max_delay, semitones, align = 0.0, 0.0, "delay"

    def __init__(
        self,
        sample_rate: int,
        max_delay: float = USUAL_DELAY,
        semitones: float = 0,
        align: str = "delay",
        **options: Any,
    ) -> None:
        hop = checked_integer("sample_rate", sample_rate, 24000, *RATE_LIMITS) / FRAMES_PER_SECOND
        self.max_delay = checked_number("max_delay", max_delay, USUAL_DELAY, 0, MOST_DELAY)
        self.semitones = checked_number("semitones", semitones, 0, -MOST_SHIFT, MOST_SHIFT)
        self.align = checked_choice("align", align, ALIGNMENTS)
        super().__init__(checked_options("default", sample_rate, hop, **options))

    def _build(self) -> Scoring:
        return Scoring(self.options, self.align, self.max_delay, self.semitones)

    @torch.no_grad()
    def forward(
        self, generated: Tensor, target: Tensor, lengths: Any = None, generated_lengths: Any = None
    ) -> tuple[Tensor, Tensor]:
        """The delays are in samples. One over ``max_delay`` is given too, but was not taken out."""
        generated, target = squeezed(generated, target), squeezed(target, generated)
        check_waveform(generated, "generated")
        if self.align == "dtw":
            self._check_warpable(generated, target, lengths, generated_lengths)
        elif generated_lengths is not None:
            raise ValueError(f"generated_lengths is for audio with a timing of its own{TRY_DTW}")
        else:
            check_target(target, generated, f", unless it has a timing of its own{TRY_DTW}")
        own = lengths if generated_lengths is None else generated_lengths
        pair = checked_audio(generated, own, "generated"), checked_audio(target, lengths, "target")
        check_not_frames(lengths, target, self._frames)
        sums, delays, drifts = over_rows(self._stages, *pair)
        if any(on_host(drifts.flatten())):
            raise ValueError(f"the delay drifts, so no one delay aligns the pair{TRY_DTW}")
        return sums.reshape(-1, sums.shape[-1]).sum(0), delays

    def _check_warpable(self, generated: Tensor, target: Any, *lengths: Tensor | None) -> None:
        check_waveform(target, "target")
        sizes = generated.shape[-1], target.shape[-1]
        check_target(target[..., :1].expand(*target.shape[:-1], sizes[0]), generated)
        if sizes[0] != sizes[1] and lengths[0] is not None and lengths[1] is None:
            raise ValueError("lengths are the target's; give generated_lengths too")
        if max(sizes) > LONGEST_SECONDS * self.sample_rate:
            seconds = f"{max(sizes) / self.sample_rate:.0f} s"
            raise ValueError(f"dtw takes up to {LONGEST_SECONDS} s, got {seconds}; split the audio")
