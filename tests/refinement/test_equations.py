"""The harmonic detectors and the warp against a plain reading of the paper."""

import numpy as np
import pytest
import torch
from scipy import integrate

from torch_yangsaf.refinement.detectors import HarmonicDetectors
from torch_yangsaf.refinement.warp import Warp

from .. import reference
from ..helpers import clock, vibrato, voice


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
