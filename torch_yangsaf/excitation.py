"""The source signals of neural vocoders, and the continuous F0 that they take."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .core.arguments import check_bins, check_frames, checked_length, checked_phase
from .core.configured import Configured
from .core.contour import fill_gaps, has_pitch
from .core.numbers import checked_integer
from .core.options import DEFAULTS, checked_source_options
from .core.rows import as_rows, over_rows
from .dsp.precision import working_dtype
from .synthesis.excitations import Excitations
from .synthesis.sources import phase_at_frames

# Hz. The middle of the default search range, which the analyser too gives audio with no voice.
NEUTRAL_F0 = math.sqrt(DEFAULTS["f0_min"] * DEFAULTS["f0_max"])


class Excitation(Configured):
    """Band-limited pulses along an F0 contour, mixed with noise: batched and differentiable.

    With the phase ``c`` in cycles and ``K`` harmonics under Nyquist, each band holds::

        pulses = sqrt(2 / K) sum_{k=1..K} cos(2 pi k c)
        excitation = sqrt(1 - a^2) pulses + a noise

    Both have a power of 1. The aperiodicity ``a`` is 1 where there is no F0. F0 runs
    straight from frame to frame, and the phase does not drift however long the utterance is.

    Args:
        sample_rate: from 1000 to 192000, whole or not.
        hop_length: samples between frames, whole or not.
        padding: where the frames lie, as in :class:`YANGSAF`.
        band_edges: inner edges in Hz, as in :class:`YANGSAF`.

    Example:
        >>> import torch
        >>> from torch_yangsaf import Excitation, YANGSAF
        >>> source = Excitation(sample_rate=24000, hop_length=256)
        >>> out = YANGSAF(24000, 256)(torch.randn(2, 8192))
        >>> source(out.f0, out.aperiodicity).shape
        torch.Size([2, 8192])
        >>> source.sines(out.f0 * out.voiced, harmonics=8).shape
        torch.Size([2, 8, 8192])
    """

    def __init__(
        self,
        sample_rate: float,
        hop_length: float,
        *,
        padding: str = DEFAULTS["padding"],
        band_edges: Sequence[float] | None = None,
    ) -> None:
        super().__init__(checked_source_options(sample_rate, hop_length, padding, band_edges))

    def _build(self) -> Excitations:
        return Excitations(self.options)

    def forward(
        self,
        f0: Tensor,
        aperiodicity: Tensor | None = None,
        length: int | None = None,
        generator: torch.Generator | None = None,
        phase: float | Tensor | None = None,
    ) -> Tensor:
        """The excitation ``(..., length)``, in float32, or in float64 for a float64 ``f0``.

        Args:
            f0: ``(..., frames)`` in Hz; 0, NaN or anything under 10 means noise only.
            aperiodicity: ``(..., bands, frames)``, as the analyser gives it. Without it,
                voiced frames have no noise.
            length: by default the fewest samples that have this many frames. Past the
                last frame, that one is held.
            generator: of the noise; by default torch's.
            phase: of the fundamental at the first frame, in cycles: a number, or ``(...)``
                with one for each batch item. :meth:`phase` gives it for a later chunk.

        Raises:
            ValueError: ``aperiodicity`` does not fit ``f0`` or the bands.
        """
        contour, length = self._contour_and_length(f0, length)
        if aperiodicity is not None:
            check_frames(f0, aperiodicity=aperiodicity)
            meaning = "(..., bands, frames) for this f0 and these band_edges"
            check_bins("aperiodicity", aperiodicity, f0, len(self.options.band_edges) + 1, meaning)
            aperiodicity = aperiodicity if f0.shape[-1] != 0 else None
        start = checked_phase("phase", phase, contour)
        runs = self._stages.noise.draw(f0, length, generator)
        return over_rows(self._stages, contour, aperiodicity, runs, start, length)[0]

    def sines(
        self,
        f0: Tensor,
        harmonics: int = 8,
        length: int | None = None,
        phase: float | Tensor | None = None,
    ) -> Tensor:
        """``sin(2 pi k c)`` for ``k`` from 1 to ``harmonics``, ``(..., harmonics, length)``.

        A sine is 0 where the nearest frame is unvoiced, and where it would lie above
        Nyquist. The other arguments are as in :meth:`forward`.
        """
        contour, length = self._contour_and_length(f0, length)
        start = checked_phase("phase", phase, contour)
        harmonics = checked_integer("harmonics", harmonics, 8, 1)
        return over_rows(self._stages.sines, contour, start, harmonics, length)[0]

    def phase(self, f0: Tensor, start: float | Tensor = 0) -> Tensor:
        """The fundamental's phase ``(..., frames)`` at each frame of ``f0``, from 0 to 1 cycle.

        A call on ``f0[..., k:]`` goes on without a step if it gets frame ``k``'s as its ``phase``.

        Args:
            start: the phase at the first frame: a number, or one for each batch item.
        """
        return phase_at_frames(self._stages.pulses, f0, start)

    def _contour_and_length(self, f0: Tensor, length: int | None) -> tuple[Tensor, int]:
        check_frames(f0)
        f0, frames = f0.to(working_dtype(f0)), f0.shape[-1]
        length = self._frames.samples(frames) if length is None else checked_length(length)
        return (f0 if frames != 0 else f0.new_zeros(*f0.shape[:-1], 1)), length

    def __repr__(self) -> str:
        return self._described("padding", "band_edges")


def fill_unvoiced(f0: Tensor) -> Tensor:
    """A continuous contour: log F0 runs straight across each gap, and the ends are held.

    Voiced frames come back unchanged. A contour with none is 282.8 Hz throughout, as from
    the analyser, so that its log is finite.

    Args:
        f0: ``(..., frames)`` in Hz, with 0, NaN or anything under 10 where unvoiced.

    Example:
        >>> import torch
        >>> from torch_yangsaf import fill_unvoiced
        >>> fill_unvoiced(torch.tensor([0, 100, 0, 400, float("nan")])).round()
        tensor([100., 100., 200., 400., 400.])
    """
    check_frames(f0)
    rows: Tensor = as_rows(f0.to(working_dtype(f0)), f0.dim() - 1)
    voiced = has_pitch(rows)
    filled = NEUTRAL_F0 * fill_gaps((rows.where(voiced, 1) / NEUTRAL_F0).log(), ~voiced, 0).exp()
    return rows.where(voiced, filled).reshape(f0.shape)
