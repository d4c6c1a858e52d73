"""`Vocoder.modify`."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.fx.experimental.proxy_tensor import make_fx

from torch_yangsaf.analysis.pitch import PitchAnalysis
from torch_yangsaf.dsp import framing
from torch_yangsaf.synthesis.envelope import Envelope

from ..helpers import (
    Watch,
    analyzer,
    cents,
    check,
    phrase,
    seeded,
    stage_of,
    vibrato,
    vocoder,
    voice,
    with_budget,
)

RATE, HOP = 16000, 80


def centroid(audio):
    power = torch.fft.rfft(audio).abs() ** 2
    return power @ torch.fft.rfftfreq(audio.shape[-1], 1 / RATE) / power.sum(-1)


@pytest.mark.parametrize("padding", ["center", "same"])
def test_without_a_change_it_is_analysis_and_synthesis(padding):
    module, x = vocoder(RATE, 110.25, padding=padding), phrase(RATE)
    f0, _, *spectra, _ = module.analyze(x)
    expected = module.synthesize(f0, *spectra, len(x), seeded())
    torch.testing.assert_close(module.modify(x, generator=seeded()), expected, atol=1e-4, rtol=0)


def test_each_row_gets_its_own_pitch_and_formants():
    time = torch.arange(RATE) / RATE
    hertz = torch.arange(125, 4000, 125)[:, None]
    x = (torch.exp(-(((hertz - 1500) / 500) ** 2)) * torch.cos(2 * math.pi * hertz * time)).sum(0)
    semitones, formants = torch.tensor([[-5, 0], [7, 0]]), torch.tensor([[1, 0.8], [1, 1.25]])
    y = vocoder(RATE, HOP).modify(x.expand(2, 2, -1), semitones, formants)
    f0 = analyzer(rate=RATE)(y).f0.median(-1).values
    assert cents(f0, 125 * 2 ** (semitones / 12)).max() < 1
    torch.testing.assert_close(centroid(y), formants * centroid(x), rtol=0.02, atol=0)
    torch.testing.assert_close(y.std(-1), x.std().expand(2, 2), rtol=0.05, atol=0)


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize("speed", [0.5, 0.9, 1.7])
def test_speed_moves_the_contour_in_time_and_not_in_pitch(speed, padding):
    y = vocoder(RATE, HOP, padding=padding).modify(voice(1.0, 200.0, RATE), speed=speed)
    module = analyzer(rate=RATE, hop=HOP)
    f0 = module(y).f0
    assert len(y) == round(RATE / speed)
    assert cents(f0, vibrato(speed * module.frame_times(len(f0)), 200.0))[20:-20].max() < 3


@given(
    st.integers(1, len(phrase(RATE))),
    st.sampled_from([1, 0.7, 1.5]),
    st.sampled_from(["center", "same"]),
)
def test_padding_and_other_rows_do_not_matter(length, speed, padding):
    module, x = vocoder(RATE, HOP, padding=padding), phrase(RATE)
    batch = torch.stack([x.index_fill(0, torch.arange(length, len(x)), math.nan), x * math.nan])
    y = module.modify(batch, 3, 1.1, speed, torch.tensor([length, len(x)]), seeded())
    alone = module.modify(x[:length], 3, 1.1, speed, generator=seeded())
    assert (y[0, : len(alone)] - alone).norm() <= 0.02 * alone.norm()
    assert not y[0, len(alone) :].any() and y[1, :100].isnan().all()


@pytest.mark.parametrize("speed", [1, 0.6, 1.9])
def test_spans_leave_no_seam_and_keep_memory_flat(speed):
    module, x = vocoder(RATE, HOP), phrase(RATE).repeat(2)
    pitch, tracked, frames = stage_of(module, PitchAnalysis), [], []
    with pitch.register_forward_hook(lambda *call: tracked.append(call[2])):
        whole = module.modify(x, 2, 0.9, speed, generator=seeded())
    with (
        # The same F0, whose last bits would otherwise add up to a phase and hide a seam.
        pitch.register_forward_hook(lambda *_: tracked[0]),
        with_budget(module, 2**17) as calls,
        stage_of(module, Envelope).register_forward_hook(
            lambda _module, _inputs, spectra: frames.append(spectra[0].shape[1])
        ),
    ):
        in_spans = module.modify(x, 2, 0.9, speed, generator=seeded())
    assert (in_spans - whole).abs().max() < 1e-3 * whole.abs().max() and max(frames) < 50
    assert calls["Resynthesis"] > 4


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize("speed", [0.5, 1.25, 2, 3, 7])
def test_the_last_hop_does_not_depend_on_the_padding(speed, padding):
    module, x = vocoder(RATE, HOP, padding=padding), voice(0.4, 200.0, RATE)
    for length in range(4000, 4000 + 3 * HOP, 53):
        padded = module.modify(x, speed=speed, lengths=torch.tensor(length), generator=seeded())
        alone = module.modify(x[:length], speed=speed, generator=seeded())
        assert (padded[: len(alone)] - alone).abs().max() < 1e-3 * alone.abs().max()


@pytest.mark.parametrize("step", [1, 3, 5 * 2**28])
def test_a_graph_multiplies_no_arange(monkeypatch, step):
    """Inductor may work out such a product in 32 bits."""
    monkeypatch.setattr(framing, "is_tracing", lambda: True)
    graph = make_fx(lambda x: framing.multiples(-2, 9, step, x, 5))(torch.zeros(1))
    assert graph(torch.zeros(1)).tolist() == [5 + n * step for n in range(-2, 9)]
    products = [node for node in graph.graph.nodes if "mul" in node.name]
    assert not [node for node in products if "arange" in node.args[0].name]


def test_it_follows_the_analysers_rules():
    module, x = vocoder(RATE, HOP), phrase(RATE)
    expected = module.modify(x, 2, generator=seeded())
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(module.modify(x, 2, generator=seeded()), expected)
    assert module.modify(x.double(), 2).dtype == torch.float64
    assert module.modify(0 * x, 2, 1.1).abs().max() < 1e-12
    x, shift = x.to("meta"), torch.zeros((), device="meta")
    module.modify(x)
    with Watch() as watch:
        assert module.modify(x, shift, 1.1, 0.8, torch.tensor(9, device="meta")).is_meta
    assert watch.transfers == 0 and torch.float64 not in watch.dtypes


def test_gradients_reach_the_waveform_and_both_shifts():
    module, x = vocoder(8000, 80, f0_min=100), voice(0.2, 200.0, 8000, 20)
    shifts = torch.tensor([1.3, 1.07]).double()
    check(
        lambda x, shifts: module.modify(x, *shifts, 0.9, generator=seeded()) / 100,
        x.double(),
        shifts,
    )


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"semitones": math.nan}, "semitones must be finite"),
        ({"semitones": torch.zeros(3)}, r"semitones must be a number or have shape \(2,\)"),
        ({"formants": torch.tensor([1.0, 0.0])}, "formants must be a ratio above 0"),
        ({"formants": "1"}, "formants must be a number or a real tensor"),
        ({"speed": torch.ones(2)}, "speed must be a number"),
        ({"speed": 0}, "speed must be from"),
    ],
)
def test_bad_input_gets_one_line(changes, said):
    with pytest.raises((TypeError, ValueError), match=said) as caught:
        vocoder(RATE, HOP).modify(torch.zeros(2, 100), **changes)
    assert "\n" not in str(caught.value)
