"""The front end against a plain reading of the paper."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf.core.batch import PaddedBatch
from torch_yangsaf.core.units import to_hertz
from torch_yangsaf.front_end.channels import Channels, PaperFrontEnd
from torch_yangsaf.front_end.downsampler import Downsampler
from torch_yangsaf.front_end.filterbank import Filterbank
from torch_yangsaf.front_end.frequency import InstantaneousFrequency
from torch_yangsaf.front_end.probability import ProbabilityMap
from torch_yangsaf.front_end.residual import AperiodicityDetector
from torch_yangsaf.tracking.mixing import ChannelMix

from .. import reference
from ..helpers import CENTRES, analyzer, clock, vibrato, voice


@pytest.mark.parametrize("centre", [0.03, 0.1, 0.19])
def test_filter_has_the_papers_shape(centre):
    phase = 2 * torch.pi * centre * torch.tensor([1, 0.745, 1.255, 0, 2, -1]).double()
    phase = phase[:, None] * torch.arange(-100, 101)
    bank = Filterbank(torch.tensor([centre]))
    of_cosine, of_sine = (
        bank(wave)[0][:, 0, 100 - bank.reach] for wave in (phase.cos(), phase.sin())
    )
    gain = 20 * (of_cosine + 1j * of_sine).abs().log10()
    assert gain[:3].tolist() == pytest.approx([0, -3, -3], abs=0.1)
    assert gain[3:].max() < -90


def test_each_detector_alone_matches_the_equations():
    x, centres = voice(0.5, 200.0, 6400, 20).double(), torch.tensor([190.0, 215.0]) / 6400
    bank, detector = Filterbank(centres, derivatives=1), AperiodicityDetector(centres)
    output, slope = (torch.nn.functional.pad(y, (bank.reach,) * 2).mT for y in bank(x[None]))
    frequency = (centres * InstantaneousFrequency(centres)(output, slope, output.abs() ** 2)).mT
    residual = torch.nn.functional.pad(detector(output.mT), (detector.reach,) * 2)
    for channel, centre in enumerate((6400 * centres).tolist()):
        expected = reference.detector(x.numpy(), 6400, centre, 2 / centre)
        for ours, theirs in zip((6400 * frequency, residual), expected, strict=True):
            np.testing.assert_allclose(ours[0, channel, 300:-300], theirs[300:-300], rtol=2e-3)


@pytest.mark.parametrize("rate", [16000, 44101])
def test_maps_show_the_voice_where_and_when_it_is(rate):
    maps = analyzer(rate=rate).maps(voice(1.0, 150.0, rate).expand(2, 1, -1))
    assert maps.probability.shape == (2, 1, len(maps.centres), len(maps.times))
    truth, best = vibrato(maps.times, 150)[20:-20], maps.probability[0, 0, :, 20:-20].argmax(0)
    assert (maps.centres[best] / truth).log2().abs().max() < 1 / 12
    frequency, residual = (x[0, 0, :, 20:-20].gather(0, best[None]) for x in maps[:2])
    assert (frequency / truth - 1).abs().max() < 0.005 and residual.max() < 1e-3


@pytest.mark.parametrize("f0", [55.0, 120.0, 700.0])
def test_front_end_matches_the_equations(f0):
    x = voice(1.0, f0, 6400, 20)
    found = Channels(*(plane[0] for plane in PaperFrontEnd(range(5), 32)(x[None])))
    for channel in np.flatnonzero(np.abs(np.log2(CENTRES / f0)) < 0.4):
        centre = CENTRES[channel]
        frequency, residual = reference.detector(x.double().numpy(), 6400, centre, 2 / centre)
        ours = to_hertz(found.log_frequency[40:-40, channel]), found.residual[40:-40, channel]
        np.testing.assert_allclose(ours[0], frequency[::32][40:-40], rtol=5e-4)
        np.testing.assert_allclose(ours[1], residual[::32][40:-40], rtol=0.03)


def test_map_and_mix_match_the_equations():
    found = PaperFrontEnd(range(5), 32)(voice(0.5, 120.0, 6400, 10)[None])
    found = Channels(*(x[:, 30:70].double() for x in found))
    probability = ProbabilityMap(range(5))(found)[0]
    best = probability.argmax(-1)
    log_f0, _ = ChannelMix(range(5))(found, torch.tensor(np.log(CENTRES[best] / 200))[None])
    for frame in range(40):
        seen = to_hertz(found.log_frequency[0, frame]).numpy(), found.residual[0, frame].numpy()
        np.testing.assert_allclose(
            probability[frame], reference.probability(*seen, CENTRES), atol=1e-4
        )
        assert to_hertz(log_f0[0, frame]) == pytest.approx(
            reference.initial_f0(*seen, CENTRES, best[frame])
        )


@given(st.integers(8000, 192000))
def test_downsampler_keeps_time_and_level(rate):
    downsampler, x = Downsampler(rate), torch.cos(2 * torch.pi * 1000 * clock(0.1, rate))
    found = downsampler.signal_of(PaddedBatch(x[None], None))[0]
    time = (
        torch.arange(len(found)).double() * downsampler.filter.down / downsampler.filter.up / rate
    )
    assert (found - torch.cos(2 * torch.pi * 1000 * time))[50:550].abs().max() < 2e-3
    assert downsampler.transposition == pytest.approx(1, abs=2e-3)
