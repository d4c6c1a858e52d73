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
    raise ImportError("VoiceMetrics needs torchmetrics; pip install torchmetrics") from error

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

    What has no frame to be computed from is NaN. So is ``f0_rmse`` where most frames are gross
    errors, and everything once any audio held NaN or infinity.
    The figures are not comparable with those that papers get from CREPE.

    Args:
        sample_rate: from 8000 to 192000.
        f0_min, f0_max: the search range, within 25 to 2200 Hz.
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
    sums: Tensor

    def __init__(
        self,
        sample_rate: int,
        *,
        f0_min: float = DEFAULTS["f0_min"],
        f0_max: float = DEFAULTS["f0_max"],
        max_delay: float = USUAL_DELAY,
        semitones: float = 0,
        voices: str = DEFAULTS["voices"],
        **kwargs: Any,
    ) -> None:
        # No checkpoint fills the sums, so in a model that is built on `meta` they start on the CPU.
        with torch.device("cpu") if torch.empty(0).is_meta else contextlib.nullcontext():
            super().__init__(**kwargs)
            self._scorer = Scorer(
                sample_rate, max_delay, semitones, f0_min=f0_min, f0_max=f0_max, voices=voices
            )
            self.add_state("sums", torch.zeros(len(Sums._fields), dtype=torch.int64), "sum")
            self._add_settings()

    def _add_settings(self) -> None:
        """As a state, because a collection merges the metrics whose states are equal."""
        settings = repr((self._scorer.options, self._scorer.max_delay, self._scorer.semitones))
        digest = list(hashlib.sha256(settings.encode()).digest()[:8])
        self.add_state("settings", torch.tensor(digest, device=self.sums.device), "max")

    def update(self, generated: Tensor, target: Tensor, lengths: Tensor | None = None) -> None:
        """Add a batch.

        Args:
            generated, target: ``(..., time)``, of one shape.
            lengths: ``(...)``, valid samples in each batch item of both.

        Raises:
            ValueError: a shape does not fit.
        """
        self.sums = self.sums + self._scorer(generated, target, lengths)[0].to(self.sums.device)

    def compute(self) -> dict[str, Tensor]:
        return metrics_of(self.sums)

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Any:
        """The sums follow a change of device, and no change of dtype: they are exact integers."""
        return super()._apply(lambda x: x.to(fn(x.new_empty(0)).device), *args, **kwargs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._defaults["sums"] = torch.zeros_like(_with_later_sums(self.sums))
        self.sums, self._computed = _with_later_sums(self.sums), None
        if "settings" not in self._defaults:  # saved before 0.5.0
            self._add_settings()

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self.sums = _with_later_sums(self.sums)


def _with_later_sums(sums: Tensor) -> Tensor:
    """Release 0.3.0 saved fewer."""
    return F.pad(sums, (0, len(Sums._fields) - len(sums)))
