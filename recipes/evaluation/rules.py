"""Takes out each tuned rule in turn, and prints what changes.

python -m recipes.evaluation.rules [tracker refinement aperiodicity synthesis]
"""

import argparse
import contextlib
import functools
import importlib
import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
import torch

from torch_yangsaf import YANGSAF, Vocoder

from ..data import Labelled, data_folder, read_labelled
from ..report import figure, print_header, print_row
from . import calibration, extractors, judges, natural_voices, recordings, signals, surroundings
from .resynthesis import SETS, Clip, read_clips

# For each rule, the constants that turn it off, under their module's name.
Rules = dict[str, dict[str, Any]]
Figures = dict[str, float]
NEVER = 1e9

TRACKER: Rules = {
    "preference for the lower peak": {"tracking.peaks.LOW_PREFERENCE": 0.0},
    "the channels in the first estimate": {"tracking.mixing.PEAK_TRUST": 1e-9},
    "blips are unvoiced": {"tracking.subframes.without_blips": lambda voicing: voicing},
    "voicing is held to a row's end": {"tracking.subframes.held_to_the_end": torch.mul},
    "gaps follow doubtful frames": {"analysis.gaps.MOST_DEVIATION": 0.0},
}
REFINEMENT: Rules = {
    "harmonics near the noise are left out": {"refinement.detectors.THRESHOLD_SNR": 0.0},
    "moving harmonics count less": {"refinement.detectors.MOVING_SHARE": 0.0},
    "a change of level bends nothing": {"refinement.detectors.USUAL_GROWTH": NEVER},
    "the formants' bend": {"vocal_tract.bend.MODEL_ERROR": 1e3},
    "the bend counts only over its noise": {
        "vocal_tract.bend.NOISE_MARGIN": 0.0,
        "vocal_tract.bend.MODEL_ERROR": 1e-6,
    },
    "longer windows for high voices": {"refinement.steps.SHORTEST_WINDOW_F0": 1e4},
    "sharpening": {"refinement.smoothing.LARGEST_BOOST": 0.0},
    "shrinkage": {"refinement.smoothing.NOISE_MARGIN": 1e-4},
    "the fallback to the first estimate": {"refinement.steps.DOUBTFUL_SPREAD": NEVER},
    "the fallback among other sounds": {"refinement.steps.DOUBTFUL_AMONG_SOUNDS": NEVER},
}
APERIODICITY: Rules = {
    "the envelope comb": {"aperiodicity.envelopes.HIGHEST_F0": (1.0, 2.0)},
    "it fades for high voices": {"aperiodicity.envelopes.HIGHEST_F0": (1e4, 2e4)},
    "each cycle's strength": {"aperiodicity.envelopes.MOST_UNEVENNESS": 0.0},
    "the bound by the mean square": {"aperiodicity.envelopes.LEAST_OF_SQUARE": 0.0},
    "it gives way for clean low voices": {"aperiodicity.envelopes.CLEAN_VOICE": 0.0},
    "neighbours join a low voice's envelope": {"vocal_tract.inverse_filter.FEW_PERIODS": (0, -1)},
}
SYNTHESIS: Rules = {
    "wider bands for high harmonics": {"synthesis.envelope.BAND_GROWTH": 0.0},
    "a steeper spline for high voices": {"synthesis.envelope.SLOPES": (0.5, 0.5)},
    "contrast": {"synthesis.envelope.CONTRAST": 0.0},
    "its limit": {"synthesis.envelope.LARGEST_DISTANCE": 1e3},
    "it fades for low voices": {"synthesis.envelope.CONTRAST_F0S": (0.0, 1.0)},
    "noise in phase is not added": {"synthesis.envelope.IN_PHASE": 0.0},
    "less noise in the bass": {"synthesis.envelope.LOW_NOISE": 1.0},
    "all noise in doubtful frames": {"synthesis.envelope.CLEAR_VOICING": (-2.0, -1.0)},
    "one window for noise": {"synthesis.envelope.NOISE_F0_VOICING": 1e-9},
    "the recording's noise under F0": {"synthesis.envelope.CLEAR_OF_F0": (1e3, 2e3)},
    "the onset gate": {"synthesis.onsets.THRESHOLD": 1e-9},
    "no rumble in noise": {"synthesis.responses.RUMBLE_GAIN": 1.0},
    "the make-up gain": {"synthesis.responses.SMALL_LOSS": NEVER},
}


@functools.cache
def _corpus(name: str, condition: str = "clean") -> list[Labelled]:
    corpus = read_labelled(data_folder(name))
    if condition == "street":
        return surroundings.surrounded(corpus, condition)
    return recordings.degraded(corpus, condition)


@functools.cache
def _natural(sex: str, style: str) -> list[natural_voices.Made]:
    readers, chosen = natural_voices.by_sex(_corpus("keele"))[sex], natural_voices.STYLES[style]
    return [natural_voices.through_a_lattice(x, chosen, n) for n, x in enumerate(readers)]


@functools.cache
def _clips() -> list[Clip]:
    return [
        x for name, (n, rate) in SETS.items() for x in read_clips(data_folder(name), 2 * n, rate)
    ]


def _tracking() -> Figures:
    ours, figures = extractors.ours(YANGSAF), dict[str, float]()
    for name, condition in (("keele", "clean"), ("keele", "telephone"), ("mir1k", "clean")):
        gross, rpa, _, ffe = recordings.score(ours, _corpus(name, condition))
        figures |= {
            f"{name}, {condition}: {k}": x
            for k, x in (("gross", gross), ("RPA", rpa), ("FFE", ffe))
        }
    streets = [surroundings.pitch_f1(ours, _corpus(x, "street")) for x in ("keele", "mir1k")]
    return figures | {"street: pitch F1": float(np.mean(streets))}


def _precision() -> Figures:
    ours = extractors.ours(YANGSAF)
    found = signals.experiments(ours)
    return {
        "16 Hz vibrato": found.by_rate[3],
        "steady, 0 dB": found.by_snr[0],
        "6 Hz, 20 dB": found.noisy_vibrato,
        "330 Hz, 20 dB": calibration.f0_error(YANGSAF(calibration.RATE, calibration.HOP), 330, 20),
        **{
            f"made {x}": natural_voices.f0_error(_natural(x, "even, 30 dB"))
            for x in ("men", "women")
        },
        "keele: RPA": recordings.score(ours, _corpus("keele")).rpa,
        "mir1k, street: pitch F1": surroundings.pitch_f1(ours, _corpus("mir1k", "street")),
    }


def _noise_shares() -> Figures:
    """The worst band's error in dB."""
    cases = [("men", x) for x in ("even, 30 dB", "uneven, 20 dB", "breathy, in puffs")]
    errors = {
        ", ".join(x): natural_voices.band_errors(_natural(*x))
        for x in (*cases, ("women", "uneven, 20 dB"))
    }
    analyzer = YANGSAF(calibration.RATE, calibration.HOP)
    for f0, style, snr in (
        (52, "steady", 10),
        (65, "steady", 30),
        (80, "vibrato", 40),
        (800, "steady", 10),
    ):
        errors[f"{f0} Hz, {style}, {snr} dB"] = calibration.band_errors(
            analyzer, f0, style, snr
        ).numpy()
    return {name: float(max(x, key=abs)) for name, x in errors.items()}


def _resynthesis() -> Figures:
    scores, levels = [], []
    for _, audio, rate in _clips():
        vocoder, samples = Vocoder(rate, rate / 200), torch.from_numpy(audio).float()
        copy, higher = vocoder.modify(
            samples.expand(2, -1),
            torch.tensor([0.0, 12.0]),
            generator=torch.Generator().manual_seed(0),
        )
        scores.append(judges.score(audio, copy.double().numpy(), rate))
        levels.append(abs(20 * math.log10(higher.std() / samples.std())))
    means = dict(zip(judges.Scores._fields, map(float, np.nanmean(scores, 0)), strict=True))
    return means | {"an octave up: worst level, dB": max(levels)}


GROUPS: dict[str, tuple[Rules, Callable[[], Figures]]] = {
    "tracker": (TRACKER, _tracking),
    "refinement": (REFINEMENT, _precision),
    "aperiodicity": (APERIODICITY, _noise_shares),
    "synthesis": (SYNTHESIS, _resynthesis),
}


@contextlib.contextmanager
def without(constants: dict[str, Any]) -> Iterator[None]:
    with contextlib.ExitStack() as patches:
        for path, value in constants.items():
            module, name = f"torch_yangsaf.{path}".rsplit(".", 1)
            patches.enter_context(mock.patch.object(importlib.import_module(module), name, value))
        yield


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    for group in parser.parse_args().groups or GROUPS:
        rules, measure = GROUPS[group]
        figures = measure()
        print_header(f"{group}, without", figures)
        print_row(["(every rule in place)", *map(figure, figures.values())])
        for name, constants in rules.items():
            with without(constants):
                changes = [x - figures[key] for key, x in measure().items()]
            print_row([name, *(f"{x:+.3f}" for x in changes)])


if __name__ == "__main__":
    main()
