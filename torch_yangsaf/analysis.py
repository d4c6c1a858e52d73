"""The analyser's result."""

from typing import NamedTuple

from torch import Tensor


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
