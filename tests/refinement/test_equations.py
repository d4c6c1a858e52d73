"""The harmonic detectors and the warp against a plain reading of the paper."""

import numpy as np
import pytest
import torch
from scipy import integrate

from torch_yangsaf.refinement.detectors import HarmonicDetectors
from torch_yangsaf.refinement.warp import Warp

from .. import reference
from ..helpers import analyzer, clock, errors, vibrato, voice


def test_harmonic_detectors_match_the_equations():
    detectors = HarmonicDetectors(1, 32)
    x = voice(1.0, 200.0, 6400, 30).double()
    frequency, _ = reference.detector(x.numpy(), 6400, 200, 2.5 / 200)
    segments = x.unfold(0, len(detectors.phases), 32)
    ones = torch.ones(1, len(segments), dtype=torch.float64)
    change, _ = detectors(segments[None], ones, ones)
    expected = frequency[len(detectors.phases) // 2 :: 32][: len(segments)]
    np.testing.assert_allclose(200 * change[0].exp(), expected, rtol=2e-5)


def test_warp_lands_on_whole_periods():
    contour = vibrato(clock(0.39, 200), rate=12)[None]
    warp = Warp(torch.tensor([-2.0, 1.0]).double(), margin=8)
    delays = (200 / contour)[..., None] * warp(200 / contour, contour.log().diff())
    for frame in range(20, 60, 3):
        for periods, delay in zip((-2, 1), delays.view(-1, 2)[frame].tolist(), strict=True):
            cycles, _ = integrate.quad(
                lambda t: float(vibrato(torch.tensor(t).double(), rate=12)),
                frame / 200,
                (frame + delay) / 200,
            )
            assert cycles == pytest.approx(periods, abs=1e-4)


@pytest.mark.parametrize(("f0", "formant"), [(105.0, 550), (150.0, 1300), (210.0, 700)])
def test_a_gliding_formant_does_not_bend_f0(f0, formant):
    """Each harmonic takes the gain and the phase of a resonance that swings five times a second."""
    time, hertz = clock(1), f0 * torch.arange(1, 5000 // f0)[:, None]
    centre = formant * (1 + 0.2 * torch.sin(10 * torch.pi * time))
    response = 1 / (1 - (hertz / centre) ** 2 + 200j * hertz / centre**2)
    carriers = torch.exp(2j * torch.pi * hertz * time)
    x, truth = (response * carriers).real.sum(0), lambda t: f0
    ours, published = (errors(analyzer(name), x, truth).median() for name in ("default", "paper"))
    assert ours < min(0.5, 0.75 * published)
