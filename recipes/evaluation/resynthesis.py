"""Resynthesis beside WORLD, PSOLA and neural vocoders.

python -m recipes.evaluation.resynthesis --write out/resynthesis    # the public sets
python -m recipes.evaluation.resynthesis my/folder                  # any .wav or .flac
"""

import argparse
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import parselmouth
import pyworld
import soundfile
import torch
from parselmouth.praat import call

from torch_yangsaf import YANGSAF, Vocoder, world

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..report import print_header, print_row
from . import judges

# Each set's every so many files, and the rate at which it is analysed if not its own.
SETS = {
    "keele": (1, None),
    "ljspeech": (4, 24000),
    "librispeech": (32, None),
    "vocalset": (5, 32000),
    "mir1k": (3, None),
}
SPEECH_SETS = ("keele", "ljspeech", "librispeech")
NEURAL_VOCODERS = {"HiFi-GAN": "hifigan", "BigVGAN-v2": "bigvgan_v2"}
SECONDS, PEAK, HOP_SECONDS = 5, 0.5, 0.005
# Semitones of the shifted voices, and the seeds of the noise over which Distill-MOS is averaged.
SHIFTS, SEEDS = (-4, 4), (0, 1, 2)
ROUNDS = 5
TABLES = ("pesq", "opinion", "neural", "drift")


class Clip(NamedTuple):
    name: str
    audio: Array
    rate: int


class Setting(NamedTuple):
    hop: float | None = None  # in samples; by default 5 ms
    semitones: float = 0
    seed: int = 0


System = Callable[[Clip, Setting], Array]


def read_clips(folder: Path, every: int = 1, rate: int | None = None, first: int = 0) -> list[Clip]:
    clips = []
    for path in audio_files(folder)[first::every]:
        audio, own_rate = read_mono(path)
        audio = resampled(audio[: SECONDS * own_rate], own_rate, rate or own_rate)
        name = "-".join(path.relative_to(folder).with_suffix("").parts)
        clips.append(Clip(name, audio * PEAK / max(np.abs(audio).max(), 1e-9), rate or own_rate))
    return clips


def _as_long_as(clip: Clip, made: Array) -> Array:
    return np.pad(made, (0, len(clip.audio)))[: len(clip.audio)]


@functools.cache
def _vocoder(rate: int, hop: float) -> Vocoder:
    return Vocoder(rate, hop)


def with_vocoder(clip: Clip, setting: Setting) -> Array:
    vocoder = _vocoder(clip.rate, setting.hop or clip.rate * HOP_SECONDS)
    audio, noise = torch.from_numpy(clip.audio).float(), torch.Generator().manual_seed(setting.seed)
    return vocoder.modify(audio, setting.semitones, generator=noise).double().numpy()


def with_world(analysis: Any, synthesis: Any, clip: Clip, setting: Setting) -> Array:
    """Harvest, CheapTrick and D4C from one module, and ``synthesize`` from another."""
    _, audio, rate = clip
    period = 1000 * (setting.hop / rate if setting.hop else HOP_SECONDS)
    f0, times = analysis.harvest(audio, rate, frame_period=period)
    spectra = analysis.cheaptrick(audio, f0, times, rate), analysis.d4c(audio, f0, times, rate)
    shifted = f0 * 2 ** (setting.semitones / 12)
    return _as_long_as(clip, synthesis.synthesize(shifted, *spectra, rate, period))


def with_psola(clip: Clip, setting: Setting) -> Array:
    sound = parselmouth.Sound(clip.audio, clip.rate)
    manipulation = call(sound, "To Manipulation", 0.01, 60, 600)
    tier = call(manipulation, "Extract pitch tier")
    call(tier, "Multiply frequencies", sound.xmin, sound.xmax, 2 ** (setting.semitones / 12))
    call([tier, manipulation], "Replace pitch tier")
    return _as_long_as(clip, call(manipulation, "Get resynthesis (overlap-add)").values[0])


SYSTEMS: dict[str, System] = {
    "Vocoder": with_vocoder,
    "WORLD": functools.partial(with_world, pyworld, pyworld),
    "drop-in": functools.partial(with_world, world, world),
    "drop-in-to-WORLD": functools.partial(with_world, world, pyworld),
    "WORLD-to-drop-in": functools.partial(with_world, pyworld, world),
}


def mean_scores(system: System, clips: list[Clip], hop: float | None = None) -> judges.Scores:
    scores = [judges.score(clip.audio, system(clip, Setting(hop)), clip.rate) for clip in clips]
    return judges.Scores(*np.nanmean(scores, 0))


def mean_opinion(
    system: System, clips: list[Clip], hop: float | None = None, shifts: Iterable[float] = (0,)
) -> float:
    """Of our systems, only the vocoder takes a seed. The others always draw the same noise."""
    seeds = SEEDS if system is with_vocoder else SEEDS[:1]
    settings = [Setting(hop, semitones, seed) for semitones in shifts for seed in seeds]
    opinions = [judges.distill_mos(system(c, s), c.rate) for c in clips for s in settings]
    return float(np.mean(opinions))


def _written(name: str, folder: Path, clip: Clip, setting: Setting) -> Array:
    made = SYSTEMS[name](clip, setting)
    folder.mkdir(parents=True, exist_ok=True)
    for kind, audio in (("recording", clip.audio), (name, made)):
        soundfile.write(folder / f"{clip.name}.{kind}.wav", audio, clip.rate, "FLOAT")
    return made


def print_pesq(sets: dict[str, list[Clip]], args: argparse.Namespace) -> None:
    print_header("PESQ", [*sets, "mean", "ESTOI", "mel distance, dB", "aperiodicity error, dB"])
    for name in args.systems:
        table = []
        for title, clips in sets.items():
            system = SYSTEMS[name]
            if args.write:
                system = functools.partial(_written, name, args.write / title)
            table.append(mean_scores(system, clips, args.hop_length))
        means = "{:.2f} {:.3f} {:.2f} {:.1f}".format(*np.mean(table, 0)).split()
        print_row([name, *(f"{scores.pesq:.2f}" for scores in table), *means])


def print_opinion(sets: dict[str, list[Clip]], hop: float | None) -> None:
    both = {name: SYSTEMS[name] for name in ("Vocoder", "WORLD")}
    plain = {"the recordings": lambda clip, _: clip.audio, **both, "drop-in": SYSTEMS["drop-in"]}
    for title, systems, shifts in (
        ("Distill-MOS", plain, (0,)),
        ("Distill-MOS, shifted", {**both, "PSOLA": with_psola}, SHIFTS),
    ):
        print_header(title, [*sets, "mean"])
        for name, system in systems.items():
            row = [mean_opinion(system, clips, hop, shifts) for clips in sets.values()]
            print_row([name, *(f"{value:.2f}" for value in (*row, np.mean(row)))])


def _stored(folder: Path) -> System:
    made = {clip.name: clip.audio for clip in read_clips(folder)}
    return lambda clip, _: _as_long_as(clip, made[clip.name])


def print_neural(hop: float | None) -> None:
    root = data_folder("vocoders")
    clips = read_clips(root / "original")
    systems = {name: SYSTEMS[name] for name in ("Vocoder", "WORLD")}
    systems |= {name: _stored(root / folder) for name, folder in NEURAL_VOCODERS.items()}
    print_header("on vocoders/original", ["PESQ", "Distill-MOS", "aperiodicity error, dB"])
    for name, system in systems.items():
        scores, opinion = mean_scores(system, clips, hop), mean_opinion(system, clips, hop)
        print_row([name, f"{scores.pesq:.2f}", f"{opinion:.2f}", f"{scores.aperiodicity:.1f}"])


def print_drift(clips: list[Clip], hop: float | None) -> None:
    """Of F0, when each resynthesis is analysed and synthesised again."""
    errors = []
    for clip in clips:
        analyzer, rounds = YANGSAF(clip.rate, clip.rate * HOP_SECONDS, aperiodicity=None), [clip]
        for seed in range(ROUNDS):
            rounds.append(clip._replace(audio=with_vocoder(rounds[-1], Setting(hop, 0, seed))))
        out = analyzer(torch.from_numpy(np.stack([x.audio for x in rounds])).float())
        errors.append((1200 * (out.f0[1:] / out.f0[0]).log2().abs())[:, out.voiced.all(0)])
    print_header("round", range(1, ROUNDS + 1))
    medians = torch.cat(errors, 1).median(1).values
    print_row(["F0 against the recording's, median, cents", *(f"{x:.1f}" for x in medians)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--hop-length", type=float, help="in samples; default: 5 ms")
    parser.add_argument("--write", type=Path, metavar="DIR", help="keep the PESQ table's audio")
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = parser.parse_args()
    own = {folder.resolve().name: read_clips(folder) for folder in args.folders}
    sets = own or {name: read_clips(data_folder(name), *how) for name, how in SETS.items()}
    if "pesq" in args.tables:
        print_pesq(sets, args)
    if "opinion" in args.tables:
        print_opinion(own or {name: sets[name] for name in SPEECH_SETS}, args.hop_length)
    if "drift" in args.tables:
        print_drift(next(iter(sets.values())), args.hop_length)
    if "neural" in args.tables and not own:
        print_neural(args.hop_length)


if __name__ == "__main__":
    main()
