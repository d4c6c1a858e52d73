"""Races against the baselines and against release 0.5.0.

Each side is timed in a process that has done nothing else. Another contender's large arrays
would make the allocator keep its pages, and that would flatter us.
"""

import importlib.util
import statistics
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyworld
import torch
from torch import Tensor

import torch_yangsaf
from torch_yangsaf import Vocoder

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..evaluation import extractors
from ..release import released_package
from ..report import figure, print_header, print_row
from .clips import (
    HOP,
    RATE,
    WORLD_ALL,
    WORLD_F0,
    each_clip,
    speech,
    speech_batch,
    training_crops,
    training_step,
    world_with_d4c,
)
from .measure import Run, SetUp, race_apart

PROCESSES, CHUNK_SECONDS, CHAIN_SECONDS = 3, 0.3, 5
F0, BANDS, ANALYZE, SEPARATE = "F0 and voicing", "with bands", "`Vocoder.analyze`", "`separate`"
SOURCE, METRICS, CHAIN = "`source`", "`VoiceMetrics`", "`world`'s chain, one 5 s clip"
SINGING, WORLD_VOCODER = "singing at 44.1 kHz", "DIO + StoneMask + CheapTrick + D4C"
LOSSES = "`CombLoss`", "`HarmonicLoss`", "`VoiceLoss`"


def _singing() -> Tensor:
    """The first clip of ``studio``."""
    audio, rate = read_mono(audio_files(data_folder("studio"))[0])
    return torch.from_numpy(resampled(audio, rate, 44100)).float()


def _spectral_losses(device: torch.device) -> Run:
    from ..vocoder.spectral import mel_spectrogram, spectral_losses

    mel, (generated, audio) = mel_spectrogram(RATE, HOP).to(device), training_crops(device)

    def step() -> object:
        losses = spectral_losses(mel, generated, audio, (512, 1024, 2048))
        return torch.autograd.grad(torch.stack([*losses.values()]).sum(), generated)

    return step


def _package_run(job: str, is_released: bool, device: torch.device) -> Run:
    package, batch = released_package() if is_released else torch_yangsaf, speech_batch(device)
    if job.endswith("Loss`"):
        return training_step(package, job.strip("`"), device)
    if job == SINGING:
        return partial(package.YANGSAF(44100, 512).to(device), _singing().to(device))
    if job == CHAIN:
        return _chain(importlib.import_module(f"{package.__name__}.world"), device)
    if job == METRICS:
        metrics = importlib.import_module(f"{package.__name__}.metrics").VoiceMetrics(RATE)
        noise = 0.01 * torch.randn(batch.shape, generator=torch.Generator().manual_seed(0))
        return partial(metrics.to(device).update, batch + noise.to(device), batch)
    if job == ANALYZE:
        return partial(package.Vocoder(RATE, HOP).to(device).analyze, batch)
    analyzer = package.YANGSAF(RATE, HOP, aperiodicity=None if job == F0 else "bands").to(device)
    if job in (SEPARATE, SOURCE):
        return partial(getattr(analyzer, job.strip("`")), batch)
    return partial(
        analyzer, batch if job in (F0, BANDS) else batch[:1, : int(CHUNK_SECONDS * RATE)]
    )


def _clip_by_clip(extract: Callable[[Array, int, int], object], _: torch.device) -> Run:
    return partial(each_clip, extract, speech(), RATE, HOP)


def _torchaudio(device: torch.device) -> Run:
    from torchaudio.functional import detect_pitch_frequency

    return partial(detect_pitch_frequency, speech_batch(device), RATE, HOP / RATE, 30, 50, 1100)


def _world_parameters(clip: Array, rate: int, hop: int) -> tuple[Array, Array, Array]:
    times, f0, _ = extractors.dio_stonemask(clip, rate, hop)
    return f0, pyworld.cheaptrick(clip, f0, times, rate), pyworld.d4c(clip, f0, times, rate)


def _synthesis(device: torch.device) -> Run:
    vocoder = Vocoder(RATE, HOP).to(device)
    voice = vocoder.analyze(speech_batch(device))
    return partial(vocoder.synthesize, voice.f0, voice.envelope, voice.aperiodicity)


def _world_synthesis(_: torch.device) -> Run:
    voices = [_world_parameters(clip, RATE, HOP) for clip in speech()]
    return lambda: [pyworld.synthesize(*voice, RATE, 1000 * HOP / RATE) for voice in voices]


def _chain(module: Any, _: torch.device) -> Run:
    clip = speech()[:CHAIN_SECONDS].flatten()

    def run() -> None:
        clip[:] *= -1  # another clip each time, so that nothing is remembered
        f0, times = module.harvest(clip, RATE)
        envelope = module.cheaptrick(clip, f0, times, RATE)
        module.synthesize(f0, envelope, module.d4c(clip, f0, times, RATE), RATE)

    return run


def _pyworld_chain(device: torch.device) -> Run:
    return _chain(pyworld, device)


def _seconds(
    races: list[dict[str, SetUp]], device: torch.device, rounds: int
) -> list[dict[str, float]]:
    """Each contender's time, in each of several turns."""
    return [
        dict(ChainMap(*(race_apart(set_ups, device, rounds) for set_ups in races)))
        for _ in range(PROCESSES)
    ]


def _median_and_range(values: list[float]) -> list[str]:
    return [figure(statistics.median(values)), f"{figure(min(values))} to {figure(max(values))}"]


def _print_ratios(turns: list[dict[str, float]], rivals: Mapping[str, list[str]]) -> None:
    print_header("speed of", ["against", "times as fast", "range"])
    for ours, names in rivals.items():
        for theirs in names:
            ratios = [seconds[theirs] / seconds[ours] for seconds in turns]
            print_row([ours, theirs.removeprefix(f"{ours} of "), *_median_and_range(ratios)])


def _analysis_races() -> list[dict[str, SetUp]]:
    """In each, ours comes first."""
    trackers = {WORLD_F0: extractors.dio_stonemask, **extractors.installed(["SwiftF0", "Praat"])}
    for_f0: dict[str, SetUp] = {name: partial(_clip_by_clip, x) for name, x in trackers.items()}
    if importlib.util.find_spec("torchaudio"):
        for_f0["torchaudio"] = _torchaudio
    return [
        {F0: partial(_package_run, F0, False), **for_f0},
        {
            BANDS: partial(_package_run, BANDS, False),
            WORLD_ALL: partial(_clip_by_clip, world_with_d4c),
        },
    ]


def analysis_alone(device: torch.device, rounds: int) -> None:
    races = _analysis_races()
    for job in (SEPARATE, SOURCE):
        ours, bands = (partial(_package_run, x, False) for x in (job, BANDS))
        races.append({job: ours, f"{job} of our analysis with bands": bands})
    _print_ratios(_seconds(races, device, rounds), {ours: theirs for ours, *theirs in races})


def losses(device: torch.device, rounds: int) -> None:
    race: dict[str, SetUp] = {name: partial(_package_run, name, False) for name in LOSSES}
    turns = _seconds([race | {"the spectral losses": _spectral_losses}], device, rounds)
    _print_ratios(turns, {name: ["the spectral losses"] for name in LOSSES})


def vocoders(device: torch.device, rounds: int) -> None:
    races: list[dict[str, SetUp]] = [
        {
            ANALYZE: partial(_package_run, ANALYZE, False),
            WORLD_VOCODER: partial(_clip_by_clip, _world_parameters),
        },
        {"`Vocoder.synthesize`": _synthesis, "pyworld's `synthesize`": _world_synthesis},
        {CHAIN: partial(_package_run, CHAIN, False), "pyworld's chain": _pyworld_chain},
    ]
    _print_ratios(_seconds(races, device, rounds), {ours: theirs for ours, *theirs in races})


def beside_release(device: torch.device, rounds: int) -> None:
    jobs = F0, BANDS, ANALYZE, LOSSES[2], "one 0.3 s chunk", SINGING, SEPARATE, CHAIN, METRICS
    races: list[dict[str, SetUp]] = [
        {job + suffix: partial(_package_run, job, bool(suffix)) for suffix in ("", " of 0.5.0")}
        for job in jobs
    ]
    _print_ratios(_seconds(races, device, rounds), {ours: theirs for ours, *theirs in races})
