"""Aperiodicity and F0 describe the glottal source, whatever the vocal tract does to it."""

import numpy as np
import pytest
import torch

from recipes.evaluation import natural_voices as natural
from torch_yangsaf import AperiodicityLoss, HarmonicLoss

from ..helpers import analyzer, clock, voice


def voices(labelled, sex, style, make=natural.through_a_lattice):
    readers = natural.by_sex(labelled("keele"))[sex]
    return [make(x, natural.STYLES[style], seed) for seed, x in enumerate(readers, 100)]


@pytest.mark.parametrize(
    ("style", "limits"),
    [
        ("even, 10 dB", (1.5, 1.5)),
        ("even, 20 dB", (2, 2)),
        ("even, 30 dB", (4, 3)),
        ("uneven, 10 dB", (2.5, 4)),
        ("uneven, 20 dB", (5, 8)),
        ("breathy", (2.5, 2.5)),
    ],
)
def test_a_natural_voices_noise_share_is_read(labelled, data, style, limits):
    for sex, limit in zip(("men", "women"), limits, strict=True):
        assert np.abs(natural.band_errors(voices(labelled, sex, style))).max() <= limit, sex


def test_moving_formants_do_not_bend_f0(labelled, data):
    assert natural.f0_error(voices(labelled, "men", "even, 30 dB")) <= 1


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("f0", [70.0, 110.0, 240.0, 600.0])
def test_noise_alone_reads_as_noise_along_any_contour(rate, f0):
    out = analyzer(rate=rate, hop=rate // 100)(torch.randn(rate), f0=torch.full((101,), f0))
    assert (20 * out.aperiodicity[:, 5:-5].log10()).median(1).values.min() > -1.5


@pytest.mark.parametrize("kind", [AperiodicityLoss, HarmonicLoss])
@pytest.mark.parametrize("sharpness", [1, 4])
def test_noise_that_pulses_costs_about_as_much_as_steady_noise(kind, sharpness):
    loss, target, noise = kind(analyzer()), voice(1.0, 120.0), torch.randn(22050)
    phase = (120 * 2 ** ((2 * torch.pi * 6 * clock(1)).sin() / 24)).cumsum(0) / 22050
    puffs = noise * (1 + (2 * torch.pi * phase).cos()).float() ** sharpness
    steady, pulsing = (
        loss(target + x / x.std() * target.std() / 3, target) for x in (noise, puffs)
    )
    assert pulsing > 0.8 * steady and steady > 0.3
