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

import torch_yangsaf
from torch_yangsaf import Vocoder, world

from ..data import Array
from ..evaluation import extractors
from ..release import released_package
from ..report import figure, print_header, print_row
from .clips import (
    CLIPS,
    HOP,
    RATE,
    WORLD_ALL,
    WORLD_F0,
    each_clip,
    speech,
    speech_batch,
    training_step,
    world_with_d4c,
)
from .measure import Run, SetUp, race_apart

PROCESSES, CHUNK_SECONDS, CHAIN_SECONDS = 5, 0.3, 5
F0, BANDS, ANALYZE, SEPARATE = "F0 and voicing", "with bands", "`Vocoder.analyze`", "`separate`"
WORLD_VOCODER = "DIO + StoneMask + CheapTrick + D4C"


def _package_run(job: str, is_released: bool, device: torch.device) -> Run:
    package, batch = released_package() if is_released else torch_yangsaf, speech_batch(device)
    if job == "a training step":
        return training_step(package, device)
    if job == ANALYZE:
        return partial(package.Vocoder(RATE, HOP).to(device).analyze, batch)
    analyzer = package.YANGSAF(RATE, HOP, aperiodicity=None if job == F0 else "bands").to(device)
    if job == SEPARATE:
        return partial(analyzer.separate, batch)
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


def _chain(is_ours: bool, _: torch.device) -> Run:
    module: Any = world if is_ours else pyworld
    clip = speech()[:CHAIN_SECONDS].flatten()

    def run() -> None:
        clip[:] *= -1  # another clip each time, so that nothing is remembered
        f0, times = module.harvest(clip, RATE)
        envelope = module.cheaptrick(clip, f0, times, RATE)
        module.synthesize(f0, envelope, module.d4c(clip, f0, times, RATE), RATE)

    return run


def _scoring(device: torch.device) -> Run:
    from torch_yangsaf.metrics import VoiceMetrics

    target = speech_batch(device)
    return partial(VoiceMetrics(RATE).to(device).update, target.roll(1, 0), target)


def _seconds(
    races: list[dict[str, SetUp]], device: torch.device, rounds: int, turns: int = PROCESSES
) -> list[dict[str, float]]:
    """Each contender's time, in each of several turns."""
    return [
        dict(ChainMap(*(race_apart(set_ups, device, rounds) for set_ups in races)))
        for _ in range(turns)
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
        {
            SEPARATE: partial(_package_run, SEPARATE, False),
            "our analysis with bands": partial(_package_run, BANDS, False),
        },
    ]


def analysis_alone(device: torch.device, rounds: int) -> None:
    races = _analysis_races()
    _print_ratios(_seconds(races, device, rounds, 2), {ours: theirs for ours, *theirs in races})


def beside_baselines(device: torch.device, rounds: int) -> None:
    races: list[dict[str, SetUp]] = [
        *_analysis_races(),
        {
            ANALYZE: partial(_package_run, ANALYZE, False),
            WORLD_VOCODER: partial(_clip_by_clip, _world_parameters),
        },
        {"`Vocoder.synthesize`": _synthesis, "pyworld's `synthesize`": _world_synthesis},
        {
            "`world`'s chain, one 5 s clip": partial(_chain, True),
            "pyworld's chain": partial(_chain, False),
        },
    ]
    turns = _seconds([*races, {"scoring": _scoring}], device, rounds)
    _print_ratios(turns, {ours: theirs for ours, *theirs in races})
    speeds = [CLIPS / seconds["scoring"] for seconds in turns]
    print_row(["`VoiceMetrics`, for a pair", "real time", *_median_and_range(speeds)])


def beside_release(device: torch.device, rounds: int) -> None:
    jobs = F0, BANDS, ANALYZE, "a training step", "one 0.3 s chunk"
    races: list[dict[str, SetUp]] = [
        {job + suffix: partial(_package_run, job, bool(suffix)) for suffix in ("", " of 0.5.0")}
        for job in jobs
    ]
    _print_ratios(_seconds(races, device, rounds), {ours: theirs for ours, *theirs in races})
