"""Validation metrics for vocoders. This module needs torchmetrics."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .comparison.scorer import USUAL_DELAY, Scorer
from .comparison.scores import Sums, metrics_of
from .core.options import DEFAULTS

try:
    from torchmetrics import Metric
except ImportError as error:
    raise type(error)("VoiceMetrics needs torchmetrics; pip install torchmetrics") from error

__all__ = ["VoiceMetrics"]


class VoiceMetrics(Metric):
    """Errors of pitch, voicing and noise, pooled over all frames of all updates and devices.

    Both signals are analysed every 10 ms. ``compute()`` returns a dict of scalars::

        f0_rmse             cents, over the frames voiced in both and within 20 %
        gross_error         the share of the frames voiced in both that are over 20 % off
        voicing_f1          with voiced as the positive class
        periodicity_rmse    over all frames; periodicity is the periodic share of the power
        aperiodicity_error  mean absolute dB, over the bands of the frames voiced in both
        f0_correlation      Pearson's of log F0 in each utterance, over the frames voiced in both
        log_f0_rmse         of the natural logarithm, over all frames voiced in both
        voicing_error       the share of all frames whose voicing differs
        mcd                 mel-cepstral distortion in dB, of order 24, without the zeroth

    What has no frame to be computed from is NaN. So is ``f0_rmse`` where over a tenth of the
    frames are gross errors, and everything once any audio held NaN or infinity.
    The figures are not comparable with those that papers get from CREPE.

    Args:
        sample_rate: from 8000 to 192000.
        f0_min, f0_max: the search range, within 25 to 2200 Hz.
        align: ``"delay"`` for audio that keeps its target's timing, as a vocoder's does.
            ``"dtw"`` warps time, on the CPU, for up to two minutes of any other, as from TTS.
        max_delay: seconds by which generated audio may be late or early. Each pair's delay
            is estimated and taken out. With 0 the two are compared as they are.
        semitones: the shift of pitch that the generator was asked for.
        voices: as in :class:`YANGSAF`.
        **kwargs: those of ``torchmetrics.Metric``.

    Example:
        >>> import torch
        >>> from torch_yangsaf import lf_voice
        >>> from torch_yangsaf.metrics import VoiceMetrics
        >>> metrics = VoiceMetrics(sample_rate=24000)
        >>> target = lf_voice(torch.full((2, 96000), 200.0), 24000)
        >>> generated = lf_voice(torch.full((2, 96000), 200 * 2 ** (30 / 1200)), 24000)
        >>> metrics.update(generated, target)
        >>> round(metrics.compute()["f0_rmse"].item())
        30
    """

    is_differentiable = False
    full_state_update = False
    frames: Tensor

    def __init__(
        self,
        sample_rate: int,
        *,
        f0_min: float = DEFAULTS["f0_min"],
        f0_max: float = DEFAULTS["f0_max"],
        align: str = "delay",
        max_delay: float = USUAL_DELAY,
        semitones: float = 0,
        voices: str = DEFAULTS["voices"],
        **kwargs: Any,
    ) -> None:
        # No checkpoint fills the sums, so in a model that is built on `meta` they start on the CPU.
        with torch.device("cpu") if torch.empty(0).is_meta else contextlib.nullcontext():
            super().__init__(**kwargs)
            options = {"f0_min": f0_min, "f0_max": f0_max, "voices": voices}
            self._scorer = Scorer(sample_rate, max_delay, semitones, align, **options)
            self._add_states(torch.zeros(0, dtype=torch.int64))

    def _add_states(self, sums: Tensor) -> None:
        """The settings are one too, because a collection merges metrics whose states are equal."""
        scorer = self._scorer
        settings = repr((scorer.options, scorer.max_delay, scorer.semitones, scorer.align))
        digest = list(hashlib.sha256(settings.encode()).digest()[:8])
        self.add_state("settings", torch.tensor(digest, device=sums.device), "max")
        for name, value in _by_name(sums).items():
            self.add_state(name, torch.zeros_like(value), "sum")
            setattr(self, name, value)

    def update(
        self,
        generated: Tensor,
        target: Tensor,
        lengths: Tensor | None = None,
        generated_lengths: Tensor | None = None,
    ) -> None:
        """Add a batch.

        Args:
            generated, target: ``(..., time)``. With ``align="dtw"`` their times may differ.
            lengths: ``(...)``, valid samples in each batch item of both.
            generated_lengths: with ``align="dtw"``, those of ``generated``, if it has its own.

        Raises:
            ValueError: a shape does not fit, or on the CPU a pair's delay drifts. On another
                device such a pair makes the scores NaN.
        """
        sums = self._scorer(generated, target, lengths, generated_lengths)[0]
        for name, value in _by_name(sums.to(self.frames.device)).items():
            setattr(self, name, getattr(self, name) + value)

    def compute(self) -> dict[str, Tensor]:
        return metrics_of(torch.stack([getattr(self, name) for name in Sums._fields]))

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Any:
        """The sums follow a change of device, and no change of dtype: they are exact integers."""
        return super()._apply(lambda x: x.to(fn(x.new_empty(0)).device), *args, **kwargs)

    # Releases up to 0.5.0 saved one state, `sums`.
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "sums" in self._defaults:
            is_persistent, self._computed = self._persistent.pop("sums"), None
            del self._defaults["sums"], self._reductions["sums"]
            self._add_states(vars(self).pop("sums"))
            self.persistent(is_persistent)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if (sums := state.pop(f"{prefix}sums", None)) is not None:
            state.update({prefix + name: x for name, x in _by_name(sums).items()})
        super()._load_from_state_dict(state, prefix, *args)


def _by_name(sums: Tensor) -> dict[str, Tensor]:
    """Those that are missing at the end are 0."""
    padded = F.pad(sums, (0, len(Sums._fields) - len(sums)))
    return {name: x.clone() for name, x in zip(Sums._fields, padded, strict=True)}
