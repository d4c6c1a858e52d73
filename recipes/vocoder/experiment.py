"""Trains with and without the two losses for equal steps, and judges sentences left out."""

import argparse
from typing import Any

import lightning
import numpy as np
import pyworld
import torch

from ..data import Array, data_folder
from ..evaluation import extractors
from ..report import figure, print_header, print_row
from .data import AudioFolder
from .model import GRADIENT_LIMIT, Vocoder

COLUMNS = (
    "Praat: F0 error, cents",
    "Praat: gross, %",
    "Praat: voicing error, %",
    "aperiodicity error, dB",
    "the same by D4C, dB",
    "mel distance, dB",
)
VARIANTS: dict[str, dict[str, Any]] = {
    "spectral losses only": {"pitch_weight": 0.0, "aperiodicity_weight": 0.0},
    "with both losses": {},
}


@torch.inference_mode()
def _errors(model: Vocoder, audio: torch.Tensor) -> list[Array]:
    """Each column's values for the frames of one sentence ``(1, time)``."""
    generated, analysis = model(audio)
    rate, hop = model.sample_rate, model.analyzer.hop_length
    pair = [x[0].double().numpy() for x in (audio, generated)]
    real, made = (extractors.praat(x, rate, hop) for x in pair)
    both = real.voiced & made.voiced
    ratio = made.f0[both] / real.f0[both]
    gross = np.abs(ratio - 1) > 0.2
    ours = (model.analyzer(generated).aperiodicity / analysis.aperiodicity)[
        0, :, analysis.voiced[0]
    ]
    real_d4c, made_d4c = (pyworld.d4c(x, real.f0, real.times, rate, threshold=0.0) for x in pair)
    return [
        np.abs(1200 * np.log2(ratio[~gross])),
        100.0 * gross,
        100.0 * (real.voiced != made.voiced),
        20 * ours.log10().abs().flatten().numpy(),
        20 * np.abs(np.log10(made_d4c / real_d4c))[real.voiced].ravel(),
        20 / np.log(10) * (model.log_mel(generated) - model.log_mel(audio)).abs().flatten().numpy(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="default: ljspeech under YANGSAF_DATA")
    parser.add_argument("--steps", type=int, default=800)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    args = parser.parse_args()
    print_header("training", COLUMNS)
    for seed in args.seeds:
        for name, weights in VARIANTS.items():
            lightning.seed_everything(seed, verbose=False)
            model, data = (
                Vocoder(**weights),
                AudioFolder(args.folder or str(data_folder("ljspeech"))),
            )
            lightning.Trainer(
                max_steps=args.steps,
                gradient_clip_val=GRADIENT_LIMIT,
                devices=1,
                limit_val_batches=0,
                barebones=True,
            ).fit(model, data)
            errors = [_errors(model.cpu().eval(), audio) for audio in data.val_dataloader()]
            means = (np.concatenate(column).mean() for column in zip(*errors, strict=True))
            print_row([f"{name}, seed {seed}", *map(figure, means)])


if __name__ == "__main__":
    main()
