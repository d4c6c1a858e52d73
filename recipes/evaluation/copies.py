"""Copy synthesis beside WORLD's: PESQ, ESTOI, mel distance and breath.

python -m recipes.evaluation.copies --write out/copies     # five public sets
python -m recipes.evaluation.copies my/folder              # any .wav or .flac
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import librosa
import numpy as np
import pesq
import pystoi
import pyworld
import soundfile
import torch

from torch_yangsaf import YANGSAF, Vocoder, world

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..report import print_header, print_row

# Each set's every so many files, and the rate at which it is copied if not its own.
SETS = {
    "keele": (1, None),
    "ljspeech": (4, 24000),
    "librispeech": (32, None),
    "vocalset": (5, 32000),
    "mir1k": (3, None),
}
SECONDS, PEAK, HOP_SECONDS = 5, 0.5, 0.005
PESQ_RATE, MEL_RANGE, BREATH_BANDS = 16000, 70, 4

Copier = Callable[[Array, int, float], Array]


class Clip(NamedTuple):
    name: str
    audio: Array
    rate: int


class Scores(NamedTuple):
    pesq: float
    estoi: float
    mel: float
    breath: float


def read_clips(folder: Path, every: int = 1, rate: int | None = None, first: int = 0) -> list[Clip]:
    clips = []
    for path in audio_files(folder)[first::every]:
        audio, own_rate = read_mono(path)
        audio = resampled(audio[: SECONDS * own_rate], own_rate, rate or own_rate)
        name = "-".join(path.relative_to(folder).with_suffix("").parts)
        clips.append(Clip(name, audio * PEAK / max(np.abs(audio).max(), 1e-9), rate or own_rate))
    return clips


@functools.cache
def _vocoder(rate: int, hop: float) -> Vocoder:
    return Vocoder(rate, hop)


@functools.cache
def _analyzer(rate: int) -> YANGSAF:
    return YANGSAF(rate, rate * HOP_SECONDS)


def with_vocoder(audio: Array, rate: int, hop: float) -> Array:
    vocoder = _vocoder(rate, hop)
    f0, _, envelope, aperiodicity, _ = vocoder.analyze(torch.from_numpy(audio).float())
    generator = torch.Generator().manual_seed(0)
    return vocoder.synthesize(f0, envelope, aperiodicity, len(audio), generator).double().numpy()


def with_world(analysis: Any, synthesis: Any, audio: Array, rate: int, hop: float) -> Array:
    """Harvest, CheapTrick and D4C from one module, and ``synthesize`` from another."""
    period = 1000 * hop / rate
    f0, times = analysis.harvest(audio, rate, frame_period=period)
    envelope = analysis.cheaptrick(audio, f0, times, rate)
    copy = synthesis.synthesize(f0, envelope, analysis.d4c(audio, f0, times, rate), rate, period)
    return np.pad(copy, (0, len(audio)))[: len(audio)]


COPIERS: dict[str, Copier] = {
    "Vocoder": with_vocoder,
    "WORLD": functools.partial(with_world, pyworld, pyworld),
    "world": functools.partial(with_world, world, world),
    "world-to-WORLD": functools.partial(with_world, world, pyworld),
    "WORLD-to-world": functools.partial(with_world, pyworld, world),
}


def mel_distance(audio: Array, copy: Array, rate: int) -> float:
    options: dict[str, Any] = {"sr": rate, "n_fft": 1024, "hop_length": 256, "n_mels": 80}
    wanted, found = (
        20 * np.log10(librosa.feature.melspectrogram(y=x, power=1, **options) + 1e-10)
        for x in (audio, copy)
    )
    return float(np.abs(found - wanted)[wanted > wanted.max() - MEL_RANGE].mean())


def breath_distance(audio: Array, copy: Array, rate: int) -> float:
    out = _analyzer(rate)(torch.from_numpy(np.stack([audio, copy])).float())
    wanted, found = 20 * out.aperiodicity[:, :BREATH_BANDS, out.voiced[0]].log10()
    return float((found - wanted).median(1).values.abs().mean()) if out.voiced[0].any() else np.nan


def wide_band_pesq(audio: Array, copy: Array, rate: int) -> float:
    """NaN for a clip in which PESQ finds no speech."""
    both = (resampled(x, rate, PESQ_RATE) for x in (audio, copy))
    value = float(pesq.pesq(PESQ_RATE, *both, "wb", on_error=pesq.PesqError.RETURN_VALUES))
    return value if value > 0 else np.nan


def score(audio: Array, copy: Array, rate: int) -> Scores:
    return Scores(
        wide_band_pesq(audio, copy, rate),
        float(pystoi.stoi(audio, copy, rate, extended=True)),
        mel_distance(audio, copy, rate),
        breath_distance(audio, copy, rate),
    )


def _mean_scores(name: str, clips: list[Clip], hop: float | None, folder: Path | None) -> Array:
    scores = []
    for clip in clips:
        copy = COPIERS[name](clip.audio, clip.rate, hop or clip.rate * HOP_SECONDS)
        scores.append(score(clip.audio, copy, clip.rate))
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            # By number too, since some file systems do not tell `world` from `WORLD`.
            label = f"{list(COPIERS).index(name) + 1}-{name}"
            for kind, audio in (("0-recording", clip.audio), (label, copy)):
                soundfile.write(folder / f"{clip.name}.{kind}.wav", audio, clip.rate, "FLOAT")
    return np.nanmean(scores, 0)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--hop-length", type=float, help="in samples; default: 5 ms")
    parser.add_argument("--write", type=Path, metavar="DIR", help="keep the copies, to listen to")
    parser.add_argument("--copiers", nargs="+", choices=COPIERS, default=list(COPIERS))
    args = parser.parse_args()
    sets = {folder.resolve().name: read_clips(folder) for folder in args.folders}
    sets = sets or {name: read_clips(data_folder(name), *how) for name, how in SETS.items()}
    print_header("PESQ", [*sets, "mean", "ESTOI", "mel, dB", "breath, dB"])
    for name in args.copiers:
        table = np.array(
            [
                _mean_scores(name, clips, args.hop_length, args.write and args.write / title)
                for title, clips in sets.items()
            ]
        )
        means = "{:.2f} {:.3f} {:.2f} {:.1f}".format(*table.mean(0)).split()
        print_row([name, *(f"{value:.2f}" for value in table[:, 0]), *means])


if __name__ == "__main__":
    main()
