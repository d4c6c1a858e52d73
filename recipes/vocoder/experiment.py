"""Trains small vocoders with and without each loss, and judges sentences that were left out."""

import argparse
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyworld
import torch
from torch import Tensor, nn

from torch_yangsaf import YANGSAF, Analysis, CombLoss, HarmonicLoss, VoiceLoss

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..evaluation import extractors, judges
from ..report import print_header, print_row
from .mel_only import Adversary, MelOnlyGenerator
from .model import GRADIENT_LIMIT, Vocoder, optimiser_and_schedule
from .spectral import log_mel, mel_spectrogram, spectral_losses

RATE, HOP, BATCH, CROP, HELD_OUT = 22050, 256, 8, 8192, 6
ANALYZER, MEL = YANGSAF(RATE, HOP), mel_spectrogram(RATE, HOP)
_COMB_LOSS, _HARMONIC_LOSS, _VOICE_LOSS = (x(ANALYZER) for x in (CombLoss, HarmonicLoss, VoiceLoss))
# Each column's name, and its digits after the point.
COLUMNS = {
    "PESQ": 2,
    "Distill-MOS": 2,
    "within 50 cents, %": 1,
    "voicing error, %": 1,
    "D4C's error, dB": 2,
}

Generate = Callable[[Tensor, Analysis], Tensor]


class SetUp(NamedTuple):
    """A vocoder and the weights of its own losses. Ours are weighted as its mel loss is."""

    takes_f0: bool
    weights: dict[str, float]
    is_adversarial: bool = False
    corpus: str = "ljspeech"


SET_UPS = {
    "plain": SetUp(False, {"mel": 1, "stft": 1}),
    "convergence": SetUp(False, {"mel": 1, "stft": 1, "convergence": 1}),
    "recipe": SetUp(True, {"mel": 1, "stft": 1}),
    "adversarial": SetUp(False, {"mel": 45}, is_adversarial=True),
    "speakers": SetUp(False, {"mel": 1, "stft": 1, "convergence": 1}, corpus="librispeech"),
    "singers": SetUp(False, {"mel": 1, "stft": 1, "convergence": 1}, corpus="studio"),
}


def _voice_loss(generated: Tensor, audio: Tensor, target: Analysis) -> Tensor:
    pitch, aperiodicity = _VOICE_LOSS(generated, target)
    total: Tensor = pitch + 0.03 * aperiodicity
    return total


ADDED: dict[str, Callable[[Tensor, Tensor, Analysis], Tensor] | None] = {
    "nothing": None,
    "CombLoss": lambda generated, audio, target: _COMB_LOSS(generated, audio),
    "HarmonicLoss": lambda generated, audio, target: _HARMONIC_LOSS(generated, target),
    "VoiceLoss": _voice_loss,
}


def _generator(set_up: SetUp) -> tuple[nn.Module, Generate]:
    if set_up.takes_f0:
        model = Vocoder(RATE, HOP)

        def generate(audio: Tensor, out: Analysis) -> Tensor:
            assert out.aperiodicity is not None
            return model.generate(audio, out.f0, out.voicing, out.aperiodicity)

        return model.generator, generate
    network = MelOnlyGenerator(HOP)
    return network, lambda audio, _: network(log_mel(MEL, audio), audio.shape[-1])


@functools.cache
def clips_of(corpus: str) -> list[Array]:
    return [resampled(*read_mono(x), RATE) for x in audio_files(data_folder(corpus))]


@functools.lru_cache(3)
def crops(corpus: str, steps: int, seed: int) -> list[tuple[Tensor, Analysis]]:
    """Batches, each with its own analysis, as a training step makes it."""
    voices = torch.from_numpy(np.concatenate(clips_of(corpus)[:-HELD_OUT])).float()
    generator = torch.Generator().manual_seed(seed)
    starts = torch.randint(len(voices) - CROP, (steps, BATCH, 1), generator=generator)
    return [(audio, ANALYZER(audio)) for audio in voices[starts + torch.arange(CROP)]]


def trained(
    set_up: SetUp, added: str, batches: list[tuple[Tensor, Analysis]], seed: int
) -> Generate:
    """One seed gives every variant the same start."""
    torch.manual_seed(seed)
    (network, generate), ours = _generator(set_up), ADDED[added]
    adversary = Adversary() if set_up.is_adversarial else None
    trainees = [(x, *optimiser_and_schedule(x)) for x in (network, adversary) if x is not None]
    for audio, target in batches:
        generated = generate(audio, target)
        spectral = spectral_losses(MEL, generated, audio)
        terms = [weight * spectral[name] for name, weight in set_up.weights.items()]
        terms += [] if ours is None else [set_up.weights["mel"] * ours(generated, audio, target)]
        terms += [] if adversary is None else [adversary.generator_loss(generated, audio)]
        losses = [torch.stack(terms).sum()]
        losses += [] if adversary is None else [adversary.own_loss(generated, audio)]
        for loss, (module, optimiser, schedule) in zip(losses, trainees, strict=True):
            optimiser.zero_grad()
            loss.backward(inputs=list(module.parameters()))
            nn.utils.clip_grad_norm_(module.parameters(), GRADIENT_LIMIT)
            optimiser.step()
            schedule.step()
    return generate


@torch.no_grad()
def judged(generate: Generate, sentences: list[Array]) -> list[float]:
    """The columns. None of them rests on this package."""
    frames = []
    for real in sentences:
        audio = torch.from_numpy(real).float()[None]
        made = generate(audio, ANALYZER(audio))[0].double().numpy()
        wanted, found = (extractors.praat(x, RATE, HOP) for x in (real, made))
        cents = 1200 * np.log2((found.f0 + 1e-9)[wanted.voiced] / wanted.f0[wanted.voiced])
        ratios = [
            pyworld.d4c(x, wanted.f0, wanted.times, RATE, threshold=0.0) for x in (real, made)
        ]
        frames.append(
            [
                np.array([judges.wide_band_pesq(real, made, RATE)]),
                np.array([judges.distill_mos(made, RATE)]),
                100.0 * (np.abs(cents) < 50),
                100.0 * (wanted.voiced != found.voiced),
                20 * np.abs(np.log10(ratios[1] / ratios[0]))[wanted.voiced].mean(1),
            ]
        )
    return [float(np.concatenate(column).mean()) for column in zip(*frames, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--set-ups", nargs="+", choices=SET_UPS, default=list(SET_UPS))
    parser.add_argument("--added", nargs="+", choices=ADDED, default=list(ADDED))
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    print_header("set-up", ["added", *COLUMNS])
    for name in args.set_ups:
        set_up = SET_UPS[name]
        for added in args.added:
            models = (
                trained(set_up, added, crops(set_up.corpus, args.steps, seed), seed)
                for seed in args.seeds
            )
            scores = np.array([judged(x, clips_of(set_up.corpus)[-HELD_OUT:]) for x in models])
            cells = (
                f"{x.mean():.{n}f}" + f" ({x.min():.{n}f} to {x.max():.{n}f})" * (len(x) > 1)
                for x, n in zip(scores.T, COLUMNS.values(), strict=True)
            )
            print_row([name, added, *cells])


if __name__ == "__main__":
    main()
