"""What synthesis filters: pulses and noise, both with a power density of 1."""

import functools
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.arguments import check_frames, checked_phase
from ..core.contour import fill_gaps, gap_ends, has_pitch
from ..core.frames import Conversion, FrameGrid
from ..core.rows import over_rows
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import differences
from ..dsp.phase import Turns, accumulated, cycles_per_step, equal_harmonics
from ..dsp.precision import working_dtype
from ..dsp.windows import hann

# Hz, in a row that has no F0 at all.
FALLBACK_F0 = 200.0
# Samples of flat noise that are kept, and that are played in a row.
TABLE, RUN = 2**16, 2**12
# Seconds: the windows under which that noise is flat. And the rounds that make it so.
FLAT_WINDOWS, FLATTENINGS = (0.008, 0.032), 8


class Source(NamedTuple):
    """What pulses and noise are made from, for whole rows."""

    phases: Tensor  # (rows, 3, frames): the phase in cycles, F0, and its rise to the next frame
    pitched: Tensor  # (rows, frames)
    runs: Tensor | None  # from FlatNoise.draw
    ratio: Tensor | None = None  # (rows, bands, frames), of noise in an excitation


class PulseTrain(nn.Module):
    """Every harmonic under Nyquist. The last fades in as it leaves it, so a glide is smooth.

    ``unit_power`` makes up for the gaps at 0 Hz and at Nyquist, which a density of 1 leaves.
    """

    def __init__(self, sample_rate: int, frames: FrameGrid, unit_power: bool = False) -> None:
        super().__init__()
        self.rate, self.conversion = sample_rate, Conversion(frames, FrameGrid(1))
        seconds = frames.hop / Fraction(sample_rate)
        self.seconds, self.per_step = float(seconds), cycles_per_step(seconds)
        self.unit_power = unit_power

    def source(
        self, f0: Tensor, runs: Tensor | None, start: Tensor | None, sounding: Tensor | bool = True
    ) -> Source:
        """From the phase ``start``. F0 is drawn straight where there is none, or no sound."""
        pitched = has_pitch(f0)
        f0 = self._filled(f0, pitched & sounding)
        steps, rest = accumulated(f0, self.seconds, self.per_step)
        cycles = Turns(steps, rest if start is None else rest + start).cycles()
        rise = differences(torch.cat([f0, f0[:, -1:]], 1))
        return Source(torch.stack([cycles, f0, rise], 1), pitched, runs)

    def starts(self, f0: Tensor, start: Tensor) -> list[Tensor]:
        """For each frame ``(batch, frames)``, the ``start`` of a call that begins there.

        In a gap such a call holds the next F0, so there the phase is counted back by that.
        """
        known = has_pitch(f0)
        f0, (_, after, _) = self._filled(f0, known), gap_ends(~known)
        own, held = (accumulated(x, self.seconds, self.per_step) for x in (f0, f0.gather(1, after)))
        parts = ((x - y).gather(1, after) + y for x, y in zip(own, held, strict=True))
        return [Turns(*parts).to_hand_on(start)]

    def _filled(self, f0: Tensor, known: Tensor) -> Tensor:
        return fill_gaps(f0.where(known, 0), ~known, FALLBACK_F0).clamp_max(self.rate / 2)

    def at_samples(self, phases: Tensor, start: int, stop: int) -> tuple[Tensor, Tensor]:
        """Cycles and F0 ``(batch, stop - start)``. F0 is linear between frames, and held beyond."""
        before, fraction = self.conversion.between(start, stop, phases)
        frame = before.clamp(0, phases.shape[2] - 1)
        cycles, f0, rise = phases.gather(2, frame.expand(*phases.shape[:2], -1)).unbind(1)
        time = before - frame + fraction
        change = rise * time.relu()
        return cycles + self.seconds * time * (f0 + change / 2), f0 + change

    def forward(self, phases: Tensor, start: int, stop: int) -> Tensor:
        """Samples ``(batch, stop - start)``."""
        cycles, f0 = self.at_samples(phases, start, stop)
        count = self.rate / 2 / f0 - 1
        if not self.unit_power:
            return equal_harmonics(cycles, count) * (4 / self.rate * f0).sqrt()
        whole = count.detach().floor()
        power = (whole + (count - whole) ** 2) / 2
        return equal_harmonics(cycles, count) * power.clamp_min(0.5).rsqrt()


def phase_at_frames(pulses: PulseTrain, f0: Tensor, start: float | Tensor) -> Tensor:
    """:meth:`PulseTrain.starts`, for a caller's arguments."""
    check_frames(f0)
    f0 = f0.to(working_dtype(f0))
    first = checked_phase("start", 0 if start is None else start, f0)
    return f0 if f0.shape[-1] == 0 else over_rows(pulses.starts, f0, first)[0]


@functools.cache
def _flat_noise(sample_rate: int) -> Tensor:
    seeded = torch.Generator().manual_seed(0)
    noise = torch.randn(TABLE + RUN, generator=seeded, dtype=torch.float32, device="cpu")
    halves = [2 * round(span * sample_rate / 4) for span in FLAT_WINDOWS]
    windows = [hann(ramp(-half, half), half).float() for half in halves]
    for _ in range(FLATTENINGS):
        total = torch.zeros_like(noise)
        for window in windows:
            phases = torch.stft(noise, len(window), window=window, return_complex=True).sgn()
            flat = torch.istft(phases, len(window), window=window, length=len(noise))
            total += flat / flat.std()
        noise = total / total.std()
    return noise


class FlatNoise(ConstantModule):
    """White noise whose short-time spectrum is flat too, not just its mean.

    An envelope already holds the chance peaks of the recording's noise, and Gaussian
    noise would add its own on top. Flattening is slow, so runs of one table are played.
    """

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        self.table = Constant(_flat_noise(sample_rate))

    def draw(self, like: Tensor, length: int, generator: torch.Generator | None) -> Tensor:
        """Where each run of ``length`` samples starts, for each row of ``like``."""
        shape = *like.shape[:-1], length // RUN + 2
        if generator is None:  # with the keyword, even as None, it takes no free size in a graph
            return torch.randint(TABLE, shape, device=like.device)
        runs = torch.randint(TABLE, shape, generator=generator, device=generator.device)
        return runs.to(like.device)

    def forward(self, runs: Tensor, start: int, stop: int, like: Tensor) -> Tensor:
        """Samples ``(batch, stop - start)``."""
        sample = torch.arange(start, stop, device=runs.device)
        run = (sample // RUN).clamp(0, runs.shape[1] - 1).expand(runs.shape[0], -1)
        index = runs.gather(1, run) + sample % RUN
        return self.table.like(like).expand(runs.shape[0], -1).gather(1, index)
