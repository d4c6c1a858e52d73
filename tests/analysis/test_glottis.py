"""`YANGSAF.source`, against voices whose closures are known."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from recipes.evaluation import closures
from recipes.evaluation import natural_voices as natural
from recipes.evaluation.voicing import OPEN
from recipes.voices import through_formants
from torch_yangsaf import YANGSAF, lf_voice

from ..helpers import (
    RATE,
    Watch,
    analyzer,
    cents,
    check,
    clock,
    phrase,
    vibrato,
    voice,
    with_budget,
)


def apart(phase, other):
    return ((phase - other + 0.5) % 1 - 0.5).abs()


@pytest.mark.parametrize("make", [natural.through_a_lattice, natural.through_resonators])
def test_the_closures_of_made_voices_are_found_in_either_polarity(labelled, data, make):
    voices = [make(x, natural.STYLES["uneven, 20 dB"], 7) for x in labelled("keele")]
    for polarity in (1, -1):
        identified, exact = closures.on_made(closures.ours, voices, polarity)
        assert identified >= 99 and exact >= 90


@pytest.mark.parametrize("period", [90, 147, 300])
def test_the_pulses_come_back_out_of_a_vowel_at_phase_zero(period):
    pulses = (np.arange(RATE) % period == 0) - 1 / period
    x = torch.from_numpy(through_formants(pulses, OPEN, RATE)).float()
    x, inner = x / x.abs().max(), slice(3000, -3000)
    residual, f0, phase, voiced = (field[inner] for field in analyzer().source(x))
    low_pass = signal.butter(4, 3500, fs=RATE, output="sos")
    # The vowel is empty over 4 kHz, and that edge delays the pulses by two samples.
    both = signal.sosfilt(low_pass, [np.roll(pulses, 2)[inner], residual])
    assert np.corrcoef(both)[0, 1] > 0.9
    assert float(residual.std() / x[inner].std()) == pytest.approx(1, rel=0.1)
    assert voiced.all() and cents(f0, RATE / period).max() < 1
    assert apart(phase, torch.arange(RATE)[inner] / period).max() * period / RATE < closures.EXACT


@pytest.mark.slow
def test_the_phase_does_not_drift_in_minutes():
    x = voice(1.0, 120.0, 8000).repeat(150)
    phase = analyzer(rate=8000).source(x).phase
    first, last = phase[8000:16000], phase[-16000:-8000]
    assert 0 <= phase.min() <= phase.max() < 1 and apart(first, last)[800:-800].max() < 0.005


@given(st.sampled_from([8000, 22050, 48000]), st.integers(1, 9000), st.integers(0, 3000))
def test_padding_does_not_matter(rate, size, padding):
    module, x = analyzer(rate=rate), voice(1.2, 170.0, rate, 20)[:size]
    padded = module.source(torch.cat([x, torch.randn(padding)])[None], torch.tensor([size]))
    alone = module.source(x)
    assert torch.equal(padded.voiced[0, :size], alone.voiced) and not padded.voiced[0, size:].any()
    torch.testing.assert_close(padded.residual[0, :size], alone.residual, atol=2e-3, rtol=0)
    assert (apart(padded.phase[0, :size], alone.phase) * alone.voiced).max() < 0.005
    assert not padded.residual[0, size:].any() and (padded.f0 > 0).all()


def test_long_audio_is_cut_with_the_same_result():
    x = phrase().repeat(3)
    with with_budget(analyzer(), 400_000) as calls:
        cut = analyzer().source(x)
    whole = analyzer().source(x)
    assert (
        min(calls.values()) > 0
        and max(calls.values()) > 2
        and torch.equal(cut.voiced, whole.voiced)
    )
    torch.testing.assert_close(cut.residual, whole.residual, atol=2e-3, rtol=0)
    assert apart(cut.phase, whole.phase)[whole.voiced].max() < 0.005


def test_the_residuals_gradient_is_the_true_one():
    x = lf_voice(vibrato(clock(0.15, 8000), 200.0), 8000, snr=20)
    check(lambda x: analyzer(rate=8000).source(x)[:2], x)


def test_silence_is_silent_and_a_broken_row_touches_no_other():
    x = torch.stack([voice(), 0 * voice(), voice() / 0])
    out = analyzer().source(x)
    assert all(field[:2].isfinite().all() and field[2].isnan().all() for field in out[:3])
    assert not out.residual[1].any() and not out.voiced[1:].any()


def test_it_runs_on_a_device_without_the_host():
    module, x = YANGSAF(RATE, 256).to("meta"), torch.empty(2, 9000, device="meta")
    with Watch() as watch:
        assert all(field.shape == x.shape for field in module.source(x))
    assert watch.transfers == 0 and torch.float64 not in watch.dtypes


@pytest.mark.slow
def test_it_compiles_as_one_graph():
    module, x = analyzer(rate=16000, refinement=()), voice(0.3, 200.0, 16000, 20).repeat(2, 1)
    f0 = torch.full((2, 19), 200.0)
    found = torch.compile(module.source, backend="eager", fullgraph=True)(x, f0=f0)
    torch.testing.assert_close(found.residual, module.source(x, f0=f0).residual, atol=1e-3, rtol=0)
