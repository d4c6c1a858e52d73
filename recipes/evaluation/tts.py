"""Scores a synthesiser's sentences against recordings, beside ESPnet's steps with pyworld."""

import argparse
import time
from pathlib import Path

import fastdtw
import numpy as np
import pysptk
import pyworld
import torch
from scipy.spatial.distance import euclidean

from torch_yangsaf.metrics import VoiceMetrics

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..report import print_header, print_row

# ESPnet's settings for `evaluate_f0.py` at this rate.
RATE, HOP, N_FFT, F0_RANGE, ORDER, ALPHA = 22050, 256, 1024, (40, 800), 34, 0.45


def ours(pairs: list[list[Array]]) -> list[float]:
    metrics = VoiceMetrics(RATE, align="dtw")
    tensors = ([torch.from_numpy(x).float() for x in pair] for pair in pairs)
    return [float(metrics(*pair)["log_f0_rmse"]) for pair in tensors]


def _world_features(audio: Array) -> tuple[Array, Array]:
    f0, times = pyworld.harvest(audio, RATE, *F0_RANGE, 1000 * HOP / RATE)
    envelope = pyworld.cheaptrick(audio, f0, times, RATE, fft_size=N_FFT)
    return f0, pysptk.sp2mc(envelope, ORDER, ALPHA)


def espnet(pairs: list[list[Array]]) -> list[float]:
    errors = []
    for pair in pairs:
        contours, cepstra = zip(*map(_world_features, pair), strict=True)
        path = np.transpose(fastdtw.fastdtw(*cepstra, dist=euclidean)[1])
        both = np.stack([f0[steps] for f0, steps in zip(contours, path, strict=True)])
        made, wanted = np.log(both[:, both.all(0)])
        errors.append(float(np.sqrt(np.mean((made - wanted) ** 2))))
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="the recordings, and the sentences")
    recorded, generated = parser.parse_args().folders or map(data_folder, ("ljspeech", "tts"))
    torch.set_num_threads(1)
    names = {path.stem: path for path in audio_files(recorded)}
    pairs = [
        [resampled(*read_mono(x), RATE) for x in (path, names[path.stem])]
        for path in audio_files(generated)
    ]
    print_header("steps", ["log F0 RMSE, mean", "deviation between sentences", "seconds"])
    for name, score in {"ours": ours, "ESPnet's, with pyworld": espnet}.items():
        start = time.process_time()
        errors = score(pairs)
        seconds = time.process_time() - start
        print_row([name, f"{np.mean(errors):.3f}", f"{np.std(errors):.3f}", f"{seconds:.1f}"])


if __name__ == "__main__":
    main()
