"""Our analysers and the baselines behind one signature. Baselines are imported when first used."""

import argparse
import functools
import importlib.util
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torch_yangsaf import YANGSAF

from ..data import Array

# Hz. Every baseline that takes a range gets this one, which holds all of the corpora's voices.
F0_MIN, F0_MAX = 50.0, 1100.0


class Track(NamedTuple):
    """Frame times in seconds, F0 in Hz (0 where there is none) and the voicing flag."""

    times: Array
    f0: Array
    voiced: NDArray[np.bool_]


Extractor = Callable[[Array, int, int], Track]


def _gapped(times: Array, f0: Array) -> Track:
    return Track(times, f0, f0 > 0)


def _grid(f0: Array, rate: int, hop: int) -> Array:
    return np.arange(len(f0)) * (hop / rate)


def ours(build: Callable[..., YANGSAF], **options: Any) -> Extractor:
    @functools.cache
    def analyzer(rate: int, hop: int) -> YANGSAF:
        return build(rate, hop, aperiodicity=None, **options)

    def extract(audio: Array, rate: int, hop: int) -> Track:
        out = analyzer(rate, hop)(torch.from_numpy(audio).float())
        f0 = out.f0.double().numpy()
        return Track(_grid(f0, rate, hop), f0, out.voiced.numpy())

    return extract


def dio(audio: Array, rate: int, hop: int) -> Track:
    import pyworld

    f0, times = pyworld.dio(audio, rate, F0_MIN, F0_MAX, frame_period=1000 * hop / rate)
    return _gapped(times, f0)


def dio_stonemask(audio: Array, rate: int, hop: int) -> Track:
    import pyworld

    times, f0, _ = dio(audio, rate, hop)
    return _gapped(times, pyworld.stonemask(audio, f0, times, rate))


def harvest(audio: Array, rate: int, hop: int) -> Track:
    import pyworld

    f0, times = pyworld.harvest(audio, rate, F0_MIN, F0_MAX, 1000 * hop / rate)
    # Harvest works at whole milliseconds and hands out the nearest.
    return _gapped(times.round(3), f0)


def praat(audio: Array, rate: int, hop: int) -> Track:
    import parselmouth

    pitch = parselmouth.Sound(audio, rate).to_pitch_ac(hop / rate, F0_MIN, pitch_ceiling=F0_MAX)
    # Praat puts the first sample half a period after zero.
    return _gapped(pitch.xs() - 0.5 / rate, pitch.selected_array["frequency"].copy())


def yin(audio: Array, rate: int, hop: int) -> Track:
    """librosa's YIN, which calls every frame voiced."""
    import librosa

    size = 2 * int(rate / F0_MIN + 2)
    f0 = librosa.yin(audio, fmin=F0_MIN, fmax=F0_MAX, sr=rate, frame_length=size, hop_length=hop)
    return _gapped(_grid(f0, rate, hop), f0)


def swipe(audio: Array, rate: int, hop: int) -> Track:
    import pysptk

    f0 = pysptk.swipe(audio * 32767 / np.abs(audio).max(), rate, hop, F0_MIN, F0_MAX)
    return _gapped(_grid(f0, rate, hop), f0)


def ndf(audio: Array, rate: int, hop: int) -> Track:
    """NDF finds voice by contrast with silence, so it gets a quarter second at each end."""
    import pylstraight

    silence = rate // 4
    padded = np.pad(audio / np.abs(audio).max() * 0.9, silence)
    f0 = pylstraight.extract_f0(padded, rate, frame_shift=1.0, f0_range=(F0_MIN, 800.0), seed=0)
    return _gapped(np.arange(len(f0)) / 1000 - silence / rate, f0)


@functools.cache
def _swift_model() -> Any:
    import swift_f0

    return swift_f0.SwiftF0(threads=1)


def swift(audio: Array, rate: int, hop: int) -> Track:
    result = _swift_model().detect(audio, rate, F0_MIN, F0_MAX)
    voiced = result.confidence >= 0.5
    return Track(result.timestamps, result.pitch_hz.astype(float) * voiced, voiced)


@functools.cache
def _fcpe_model() -> Any:
    import contextlib

    import torchfcpe

    with contextlib.redirect_stdout(sys.stderr):
        return torchfcpe.spawn_bundled_infer_model(device="cpu")


def fcpe(audio: Array, rate: int, hop: int) -> Track:
    waveform = torch.from_numpy(audio / max(np.abs(audio).max() * 1.2, 1)).float()[None, :, None]
    f0 = _fcpe_model().infer(waveform, sr=rate).flatten().double().numpy()
    return _gapped(np.arange(len(f0)) * 0.01, f0)


OURS = {
    "yangsaf": ours(YANGSAF),
    "yangsaf-main": ours(YANGSAF, voices="main"),
    "yangsaf-unrefined": ours(YANGSAF, refinement=()),
    "paper": ours(YANGSAF.paper),
    "paper-H3-H10": ours(YANGSAF.paper, refinement=("H3", "H10")),
    "paper-unrefined": ours(YANGSAF.paper, refinement=()),
}
# Each baseline with the module that it needs.
BASELINES: dict[str, tuple[Extractor, str]] = {
    "DIO": (dio, "pyworld"),
    "DIO+StoneMask": (dio_stonemask, "pyworld"),
    "Harvest": (harvest, "pyworld"),
    "Praat": (praat, "parselmouth"),
    "YIN": (yin, "librosa"),
    "SWIPE": (swipe, "pysptk"),
    "NDF": (ndf, "pylstraight"),
    "SwiftF0": (swift, "swift_f0"),
    "FCPE": (fcpe, "torchfcpe"),
}


def add_option(parser: argparse.ArgumentParser, without: tuple[str, ...]) -> None:
    names = [*OURS, *BASELINES]
    default = [name for name in names if name not in without]
    parser.add_argument("--extractors", nargs="+", choices=names, default=default, metavar="NAME")


def installed(names: list[str]) -> dict[str, Extractor]:
    """The named extractors, less the baselines that are not installed, which are reported."""
    found = {}
    for name in names:
        if name in OURS:
            found[name] = OURS[name]
        elif importlib.util.find_spec(BASELINES[name][1]):
            found[name] = BASELINES[name][0]
        else:
            print(f"{name} is left out: no module '{BASELINES[name][1]}'", file=sys.stderr)
    return found


def at_times(track: Track, times: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Log F0 interpolated to ``times``, across gaps too, and the nearest frame's voicing."""
    known = track.f0 > 0
    if not known.any():
        return np.full(len(times), F0_MIN), np.zeros(len(times), bool)
    f0 = np.exp(np.interp(times, track.times[known], np.log(track.f0[known])))
    nearest = np.rint(np.interp(times, track.times, np.arange(len(track.times)))).astype(int)
    return f0, track.voiced[nearest]
