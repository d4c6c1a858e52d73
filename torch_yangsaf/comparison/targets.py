"""What a loss asks for: a target's analysis, or a contour in its place."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..core.contour import has_pitch
from ..core.notes import FRAMING, difference, note_from, read_note
from ..core.options import Options
from ..core.results import Analysis
from ..dsp.windows import rising

# Cents. A frame's pitch counts by one over its `f0_std` plus this: an unsure F0 is no target.
SURE_ENOUGH = 3.0
# It also fades in between these values of voicing, for a barely voiced frame may be an octave off.
SURE_VOICING = (0.5, 0.9)


class Target(NamedTuple):
    """All are ``(..., frames)``, but the aperiodicity is ``(..., bins, frames)``."""

    f0: Tensor  # in Hz, with 0 where there is none
    weight: Tensor  # how much each frame counts; NaN where the target is broken
    sureness: Tensor  # by how much more its pitch counts, up to 1
    aperiodicity: Tensor | None

    def within(self, frames: Tensor, counted: Tensor) -> "Target":
        """Nothing is known past a row's ``frames``, and nothing is asked outside ``counted``."""
        weight, ratio = self.weight.where(frames & counted, 0), self.aperiodicity
        f0 = self.f0.where(frames & has_pitch(self.f0), 0)
        ratio = ratio if ratio is None else ratio.where((weight > 0).unsqueeze(1), 1)
        return Target(f0, weight, self.sureness.where(weight > 0, 1), ratio)


@torch.no_grad()
def target_of(analysis: Analysis | None, f0: Tensor | None, dtype: torch.dtype) -> Target:
    """From either or both. The fields are copies, since ``inference_mode`` may have made them."""
    if analysis is None:
        assert f0 is not None
        return Target(f0.clone(), has_pitch(f0).to(dtype), torch.ones_like(f0), None)
    f0 = analysis.f0 if f0 is None else f0
    weight = analysis.voicing.to(dtype) * (analysis.voiced.bool() & has_pitch(f0))
    sureness, ratio = SURE_ENOUGH / (analysis.f0_std.to(dtype) + SURE_ENOUGH), analysis.aperiodicity
    sureness = sureness * rising(weight, *SURE_VOICING)
    ratio = ratio if ratio is None else ratio.to(dtype, copy=True)
    return Target(f0.to(dtype, copy=True), weight, sureness, ratio)


def checked_analysis(
    target: Analysis, generated: Tensor, options: Options, bins: int | None
) -> Analysis:
    """As that of ``generated``, if it could be. ``bins`` is ``None`` if none are needed."""
    advice = "make it with the analyser that this loss was given"
    names = FRAMING if bins is None or target.aperiodicity is None else None
    if differing := difference(read_note(target), note_from(vars(options)), names):
        raise ValueError(f"target was made with {differing}; {advice}")
    if target.f0.dtype in (torch.float16, torch.bfloat16):
        raise TypeError(
            f"target's F0 was rounded to {target.f0.dtype}, which moves it by cents. Lightning's "
            "true half precision does that to a batch; try a mixed one, or give audio as the target"
        )
    frames, given = options.frames.count(generated.shape[-1]), target.f0.shape
    # A crop of n hops has n + 1 frames, and the last of them lies just past its end.
    is_cut = options.padding == "center" and given[-1:] == (frames - 1,)
    if given[:-1] != generated.shape[:-1] or not (is_cut or given[-1:] == (frames,)):
        raise ValueError(
            f"target must have frames of shape {(*generated.shape[:-1], frames)}, got "
            f"{tuple(given)}; {advice}, from audio of equal length"
        )
    if target.f0.device != generated.device:
        raise ValueError(f"target is on {target.f0.device} and generated on {generated.device}")
    if bins is not None and (target.aperiodicity is None or target.aperiodicity.shape[-2] != bins):
        raise ValueError(f"target must have aperiodicity with {bins} bins; {advice}")
    return target.crop(0, frames) if is_cut else target
