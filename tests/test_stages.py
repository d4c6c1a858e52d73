"""Each fast stage against a plain reading of what it should compute."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, ndimage, signal

from torch_yangsaf import lf_voice
from torch_yangsaf.dsp.blocks import in_blocks, overlapping
from torch_yangsaf.dsp.extremes import running_maximum
from torch_yangsaf.stages.contour import fill_gaps
from torch_yangsaf.stages.detectors import HarmonicDetectors
from torch_yangsaf.stages.filterbank import AperiodicityDetector, Filterbank, InstantaneousFrequency
from torch_yangsaf.stages.front_end import Channels, FrontEnd
from torch_yangsaf.stages.grid import to_hertz
from torch_yangsaf.stages.intake import Clips, Downsampler
from torch_yangsaf.stages.mixing import ChannelMix
from torch_yangsaf.stages.paper_tracker import PaperTracker
from torch_yangsaf.stages.peaks import PeakPicker
from torch_yangsaf.stages.probability import ProbabilityMap
from torch_yangsaf.stages.warp import Warp

from . import reference
from .helpers import analyzer, clock, vibrato, voice

CENTRES = 40 * 2 ** (np.arange(60) / 12)


@pytest.mark.parametrize("centre", [0.03, 0.1, 0.19])
def test_filter_has_the_papers_shape(centre):
    phase = 2 * torch.pi * centre * torch.tensor([1, 0.745, 1.255, 0, 2, -1]).double()
    phase = phase[:, None] * torch.arange(-100, 101)
    bank = Filterbank(torch.tensor([centre]))
    of_cosine, of_sine = (
        torch.complex(*bank(wave))[:, 0, 100] for wave in (phase.cos(), phase.sin())
    )
    gain = 20 * (of_cosine + 1j * of_sine).abs().log10()
    assert gain[:3].tolist() == pytest.approx([0, -3, -3], abs=0.1)
    assert gain[3:].max() < -90


def test_each_detector_alone_matches_the_equations():
    x, centres = voice(0.5, 200.0, 6400, 20).double(), torch.tensor([190.0, 215.0]) / 6400
    frequency, _ = InstantaneousFrequency(centres)(x[None])
    residual = AperiodicityDetector(centres)(x[None])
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
    found = FrontEnd(range(5), 32)(x)
    for channel in np.flatnonzero(np.abs(np.log2(CENTRES / f0)) < 0.4):
        centre = CENTRES[channel]
        frequency, residual = reference.detector(x.double().numpy(), 6400, centre, 2 / centre)
        ours = to_hertz(found.log_frequency[40:-40, channel]), found.residual[40:-40, channel]
        np.testing.assert_allclose(ours[0], frequency[::32][40:-40], rtol=5e-4)
        np.testing.assert_allclose(ours[1], residual[::32][40:-40], rtol=0.03)


def test_map_and_mix_match_the_equations():
    found = FrontEnd(range(5), 32)(voice(0.5, 120.0, 6400, 10))
    found = Channels(*(x[None, 30:70].double() for x in found))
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


def test_paper_tracker_matches_a_loop_over_frames():
    probability, amplitude = torch.rand(1, 77, 60) ** 8, torch.rand(1, 77)
    frequency = torch.full((1, 77, 60), np.log(CENTRES[30] / 200), dtype=torch.float32)
    path = PaperTracker(range(5), 40, 1200)(frequency, probability, amplitude)[0]
    low, high = 30 - 15, 30 + 15
    raw = probability[0, :, low:high].numpy()
    smooth = signal.convolve(raw * amplitude.T.numpy(), np.hanning(11)[:, None], "same")
    coarse = reference.frame_by_frame(smooth, 8)
    final = [
        max(k - 2, 0) + row[max(k - 2, 0) : k + 3].argmax()
        for k, row in zip(coarse, raw, strict=True)
    ]
    assert (path - low).tolist() == final


def test_the_heaviest_peak_in_the_range_is_picked_at_its_centre():
    hertz = 40 * 2 ** ((torch.arange(120) - 0.5) / 24)

    def peak(f0, width):
        return (-0.5 * (1200 * (hertz / f0).log2() / width) ** 2).softmax(0)

    maps = [0.3 * peak(210, 20) + 0.7 * peak(297, 60), 0.9 * peak(700, 40) + 0.1 * peak(123, 40)]
    centre, inside = PeakPicker(range(5), 50, 500)(torch.stack(maps)[None])
    assert to_hertz(centre[0]).tolist() == pytest.approx([297, 123], rel=1e-3)
    assert inside[0].tolist() == pytest.approx([1, 0.2], abs=1e-3)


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
    warp = Warp(torch.tensor([-2.0, 1.0]).double())
    delays = (200 / contour)[..., None] * warp(200 / contour, contour.log().diff())
    for frame in range(20, 60, 3):
        for periods, delay in zip((-2, 1), delays.view(-1, 2)[frame].tolist(), strict=True):
            cycles, _ = integrate.quad(
                lambda t: float(vibrato(torch.tensor(t).double(), rate=12)),
                frame / 200,
                (frame + delay) / 200,
            )
            assert cycles == pytest.approx(periods, abs=1e-4)


@given(st.integers(8000, 192000))
def test_downsampler_keeps_time_and_level(rate):
    downsampler = Downsampler(rate)
    found = downsampler(Clips(torch.cos(2 * torch.pi * 1000 * clock(0.1, rate))[None], None))[0]
    time = torch.arange(len(found)).double() * downsampler.down / downsampler.up / rate
    assert (found - torch.cos(2 * torch.pi * 1000 * time))[50:550].abs().max() < 2e-3
    assert downsampler.transposition == pytest.approx(1, abs=2e-3)


def test_overlapping_is_unfold_with_or_without_gradients():
    x = torch.randn(2, 10 + 4 * 6)
    assert torch.equal(overlapping(x.clone().requires_grad_(), 10, 4), x.unfold(-1, 10, 4))


@given(st.integers(1, 60), st.integers(1, 9))
def test_blocks_join_without_a_seam(total, core):
    x = torch.arange(2.0 * total)[None]

    def compute(start, stop):
        return [torch.nn.functional.avg_pool1d(x[:, 2 * start : 2 * stop], 5, 1, 2)]

    assert torch.equal(in_blocks(compute, total, core, 1)[0], compute(0, total)[0])


def test_the_test_voice_is_alias_free_and_has_its_snr():
    f0 = torch.full((22050,), 1234.0, dtype=torch.float64)
    clean = lf_voice(f0, 22050)
    spectrum = torch.fft.rfft(clean).abs()
    between = spectrum[torch.arange(len(spectrum)) % 1234 != 0]
    assert between.max() < 1e-7 * spectrum.max()
    noise = lf_voice(f0, 22050, snr=20) - clean
    assert 20 * torch.log10(clean.std() / noise.std()) == pytest.approx(20, abs=0.1)


def test_the_test_voice_has_the_modal_timing():
    period = lf_voice(torch.full((2000,), 24.0, dtype=torch.float64), 48000)
    assert period.argmin() / 2000 == pytest.approx(0.553, abs=0.003)
    assert period.cumsum(0).argmax() / 2000 == pytest.approx(0.4134, abs=0.002)
    assert period[1200:].abs().max() < 0.005


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_gaps_are_filled_with_straight_lines(gaps):
    values, known = torch.randn(len(gaps)), np.flatnonzero(~np.array(gaps))
    expected = np.interp(range(len(gaps)), known, values[known]) if len(known) else 7
    np.testing.assert_allclose(
        fill_gaps(values[None], torch.tensor([gaps]), 7)[0], expected, atol=1e-6
    )


@given(st.integers(1, 40), st.integers(0, 20))
def test_running_maximum_matches_scipy(size, reach):
    x = torch.randn(2, size)
    expected = ndimage.maximum_filter1d(x, 2 * reach + 1, mode="nearest")
    assert np.array_equal(running_maximum(x, reach), expected)
