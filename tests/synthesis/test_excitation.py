"""`Excitation` and `fill_unvoiced`, against closed forms and the analyser."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from torch_yangsaf import Excitation, fill_unvoiced

from ..helpers import analyzer, cents, check, seeded, vibrato

RATE, HOP = 24000, 120
SOURCE = Excitation(RATE, HOP)


@pytest.mark.parametrize(("rate", "f0", "count"), [(8000, 500.0, 7), (24000, 125.0, 95)])
def test_pulses_are_a_sum_of_cosines_with_a_power_of_one(rate, f0, count):
    found = Excitation(rate, 80)(torch.full((21,), f0, dtype=torch.float64))
    phase = 2 * math.pi * f0 / rate * torch.arange(1600).double()
    expected = sum(torch.cos(k * phase) for k in range(1, count + 1)) * math.sqrt(2 / count)
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("f0", [0.0, math.nan, 1.0, 55.0, 443.0, 2100.0])
@pytest.mark.parametrize("ratio", [None, 0.0, 0.7, 1.0])
def test_the_power_is_one_whatever_the_mix(f0, ratio):
    ratios = None if ratio is None else torch.full((6, 401), ratio)
    assert float(SOURCE(torch.full((401,), f0), ratios).square().mean()) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize("mixed", [False, True])
def test_pulses_under_vibrato_do_not_alias(mixed):
    f0 = vibrato(torch.arange(401) / 200, 1500.0)
    y = SOURCE(f0, torch.zeros(6, 401) if mixed else None).double().numpy()
    hertz, _, power = signal.spectrogram(y, RATE, "blackmanharris", 480, detrend=False)
    assert power[hertz < 1100].max() < 1e-6 * power.max()


def test_a_sine_keeps_its_phase_for_ten_minutes():
    f0 = torch.full((600 * 8000 // 256 + 1,), 217.3)
    found = Excitation(8000, 256).sines(f0, 2)[:, -500:]
    cycles = torch.arange(600 * 8000 - 500, 600 * 8000).double() * float(f0[0]) / 8000
    expected = torch.sin(2 * math.pi * torch.tensor([[1], [2]]).double() * cycles)
    assert found.dtype == torch.float32 and (found - expected).abs().max() < 1e-3


def test_sines_are_silent_where_unvoiced_or_above_nyquist():
    f0 = torch.tensor([2500.0, 0, math.nan, 100]).repeat_interleave(50)
    peaks = SOURCE.sines(f0, 6, 200 * HOP).view(6, 4, -1)[..., HOP:-HOP].abs().amax(2)
    expected = torch.tensor([[1.0, 0, 0, 1]] * 4 + [[0, 0, 0, 1]] * 2)
    torch.testing.assert_close(peaks, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize(("rate", "hop"), [(16000, 80), (24000, 120), (44100, 220.5)])
def test_the_analyser_reads_back_the_f0(rate, hop, padding):
    module = analyzer(rate=rate, hop=hop, padding=padding)
    f0 = vibrato(module.frame_times(200), 180.0).float()
    out = module(Excitation(rate, hop, padding=padding)(f0))
    assert out.f0.shape == f0.shape and cents(out.f0, f0)[20:-20].max() < 1


@pytest.mark.parametrize("f0", [110.0, 220.0, 440.0])
@pytest.mark.parametrize("levels", [[-30] * 6, [-15] * 6, [-4] * 6, [-30, -24, -18, -12, -8, -4]])
def test_the_analyser_reads_back_the_aperiodicity(f0, levels):
    wanted = torch.tensor(levels).float()
    y = SOURCE(torch.full((401,), f0), 10 ** (wanted[:, None].expand(-1, 401) / 20))
    found = 10 * analyzer(rate=RATE, hop=HOP)(y).aperiodicity[:, 20:-20].square().mean(1).log10()
    assert (found - wanted).abs().max() < 2


@given(
    st.lists(st.integers(1, 2), max_size=2),
    st.integers(0, 9),
    st.sampled_from([(8000, 1), (22050, 256), (48000, 3000.5), (192000, 0.7)]),
    st.sampled_from(["center", "same"]),
    st.none() | st.integers(1, 3000),
)
def test_any_shape_frames_rate_and_length(shape, frames, setting, padding, length):
    source = Excitation(*setting, padding=padding, band_edges=(1000,))
    f0 = 200 * torch.randn(*shape, frames).relu()
    y = source(f0, torch.rand(*shape, 2, frames), length)
    assert y.shape[:-1] == tuple(shape) and y.isfinite().all() and length in (None, y.shape[-1])
    assert source(f0, length=length).shape == y.shape
    assert source.sines(f0, 3, length).shape == (*shape, 3, y.shape[-1])


def test_it_follows_the_analysers_rules():
    f0, ratios = vibrato(torch.arange(50) / 200) * (torch.arange(50) > 9), torch.rand(6, 50)
    expected = SOURCE(f0, ratios, generator=seeded())
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(SOURCE(f0, ratios, generator=seeded()), expected)
    for twin in (copy.deepcopy(SOURCE).half(), pickle.loads(pickle.dumps(SOURCE))):
        assert torch.equal(twin(f0, ratios, generator=seeded()), expected) and not twin.state_dict()
    batch = SOURCE(torch.stack([f0, 2 * f0]), ratios.expand(2, -1, -1), generator=seeded())
    torch.testing.assert_close(batch[0], expected, atol=1e-5, rtol=0)
    f0, ratios = f0.to("meta"), ratios.to("meta")
    assert all(x.is_meta for x in (SOURCE(f0, ratios), SOURCE.sines(f0), fill_unvoiced(f0)))


def test_gradients():
    source, f0, ratios = Excitation(8000, 80), torch.linspace(170, 231, 9), torch.rand(3, 9)
    check(lambda *x: (source(*x, generator=seeded()), source.sines(x[0])), f0, 0.1 + 0.8 * ratios)
    f0 = torch.tensor([0, math.nan, 100, 0, 2e4, math.inf, 200, 200, 0]).requires_grad_()
    ratios = ratios.round().requires_grad_()
    (
        source(f0, ratios).square().sum() + source.sines(f0).sum() + fill_unvoiced(f0).sum()
    ).backward()
    assert f0.grad.isfinite().all() and ratios.grad.isfinite().all()


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: SOURCE(np.ones(9)), "f0 must be a real tensor"),
        (lambda: SOURCE(torch.ones(9), torch.ones(9, 6)), r"shape \(6, 9\).*aperiodicity\.mT"),
        (lambda: SOURCE(torch.ones(9), length=0), "length must be at least 1"),
        (lambda: SOURCE.sines(torch.ones(9), 0), "harmonics must be at least 1"),
        (lambda: Excitation(RATE, HOP, padding="valid"), "padding must be one of"),
        (lambda: fill_unvoiced(torch.tensor(1.0)), r"f0 must be \(..., frames\)"),
    ],
)
def test_bad_input_gets_one_line(call, said):
    with pytest.raises((TypeError, ValueError), match=said) as caught:
        call()
    assert "\n" not in str(caught.value)


@given(st.lists(st.sampled_from([0, math.nan]) | st.floats(30, 2000), max_size=30))
def test_gaps_are_filled_as_numpy_interpolates_log_f0(values):
    f0 = np.array(values, np.float32)
    found, known = fill_unvoiced(torch.from_numpy(f0).expand(2, 1, -1))[1, 0], f0 > 0
    assert np.array_equal(found[known], f0[known]) and (found > 0).all()
    if known.any():
        line = np.interp(np.arange(len(f0)), np.flatnonzero(known), np.log(f0[known]))
        np.testing.assert_allclose(found, np.exp(line), rtol=1e-5)
