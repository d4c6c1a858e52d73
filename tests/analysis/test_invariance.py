"""A row's result depends on that row's valid samples alone."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from recipes.evaluation.training import crop_agreement
from torch_yangsaf import Vocoder

from ..helpers import (
    HOP,
    METHODS,
    RATE,
    analyzer,
    cents,
    decibels,
    floats,
    phrase,
    seeded,
    voice,
    with_budget,
)


def assert_same(out, row, alone):
    count = alone.f0.shape[-1]
    assert torch.equal(out.voiced[row, :count], alone.voiced)
    assert (cents(out.f0[row, :count], alone.f0) < 0.05 + 0.5 * ~alone.voiced).all()
    torch.testing.assert_close(out.voicing[row, :count], alone.voicing, atol=1e-4, rtol=0)
    assert (decibels(out.aperiodicity[row, :, :count], alone.aperiodicity) < 0.2).all()


@pytest.mark.parametrize("method", METHODS)
@given(length=st.integers(1, len(phrase())), filler=st.sampled_from([0.0, 1e6, math.nan, math.inf]))
def test_padding_does_not_matter(method, length, filler):
    batch = torch.stack([phrase(), phrase().flip(0)])
    batch[0, length:] = filler
    out = analyzer(method)(batch, torch.tensor([length, len(phrase())]))
    assert_same(out, 0, analyzer(method)(phrase()[:length]))
    assert not out.voiced[0, out.lengths[0] :].any()
    assert all(field.isfinite().all() for field in floats(out))


def test_padding_does_not_matter_on_speech(sentences):
    rows = [sentence[: 30000 + 4321 * row] for row, sentence in enumerate(sentences)]
    batch = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=3.0)
    out = analyzer()(batch, torch.tensor([len(row) for row in rows]))
    for row, alone in enumerate(rows):
        assert_same(out, row, analyzer()(alone))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gain", [1e-4, 32768, -1])
def test_gain_does_not_matter(sentences, method, gain):
    plain, scaled = (analyzer(method)(sentences[0] * factor) for factor in (1, gain))
    assert (cents(plain.f0, scaled.f0)[plain.voiced] < 0.1).float().mean() >= 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("poison", [math.nan, math.inf, -math.inf])
def test_a_broken_row_touches_no_other(method, poison):
    batch = torch.stack([voice(), voice(f0=200.0)])
    clean = analyzer(method)(batch.clone().requires_grad_())
    batch[0, 5000] = poison
    out = analyzer(method)(batch.requires_grad_())
    assert not out.voiced[0].any()
    for field, before in zip(floats(out), floats(clean), strict=True):
        assert field[0].isnan().all()
        torch.testing.assert_close(field[1], before[1])
    sum(field[1].sum() for field in floats(out)).backward()
    assert batch.grad.isfinite().all() and not batch.grad[0].any()


def test_crops_agree_with_the_whole_file(sentences):
    assert crop_agreement(analyzer(), sentences)[0] >= 97


@pytest.mark.parametrize(
    ("method", "voices", "phrases"),
    [("default", "all", 8), ("default", "main", 18), ("paper", "all", 4)],
)
def test_spans_give_the_result_of_one_piece(method, voices, phrases):
    module = analyzer(method, voices=voices)
    x = torch.cat([phrase() * 0.5 ** (3 * k % 7) for k in range(phrases)])[None]
    with with_budget(module, 2**32) as once:
        whole = module(x, torch.tensor([x.shape[1] - 777]))
    with with_budget(module, 2**16) as cut:
        in_spans = module(x, torch.tensor([x.shape[1] - 777]))
    del cut["PaperContour"]  # the paper's tracker looks at the whole row
    assert len(once) >= 4 and set(once.values()) == {1} and min(cut.values()) > 1
    assert_same(in_spans, 0, type(whole)(*(field[0] for field in whole)))


def uneven_batch():
    batch = torch.stack([voice(0.4, 100.0 + 60 * row) * 0.3**row for row in range(5)])
    return batch, batch.shape[1] - 1111 * torch.arange(5)


@pytest.mark.parametrize("method", METHODS)
def test_rows_may_be_taken_one_by_one(method):
    module = analyzer(method)
    with with_budget(module, 2**32) as once:
        whole = module(*uneven_batch())
    with with_budget(module, 2**13) as cut:
        grouped = module(*uneven_batch())
    assert set(once.values()) == {1} and min(cut.values()) >= 5
    for row in range(5):
        assert_same(grouped, row, type(whole)(*(field[row] for field in whole)))


def test_the_vocoder_may_take_rows_one_by_one():
    vocoder, copies = Vocoder(RATE, HOP), []
    for budget in (2**32, 2**16):
        with with_budget(vocoder, budget) as calls:
            f0, _, envelope, ratio, _ = vocoder.analyze(*uneven_batch())
            copies.append(vocoder.synthesize(f0, envelope, ratio, generator=seeded()))
    assert min(calls[name] for name in ("VoiceSpectra", "FrameEnvelopes", "VoiceRendering")) >= 5
    assert ((copies[0] - copies[1]).norm(dim=1) < 1e-3 * copies[0].norm(dim=1)).all()


@pytest.mark.parametrize("method", METHODS)
def test_asking_for_gradients_changes_no_result(method):
    x = phrase()[None]
    plain, differentiated = (analyzer(method)(x.clone().requires_grad_(on)) for on in (False, True))
    assert_same(differentiated, 0, type(plain)(*(field[0] for field in plain)))


@pytest.mark.parametrize("layout", ["strided", "transposed", "expanded"])
def test_the_input_is_left_as_it_was_whatever_its_layout(layout):
    x = torch.stack([voice(), voice(f0=200.0)])
    x = {"strided": x.repeat_interleave(2, 1)[:, ::2], "transposed": x.T.contiguous().T}.get(
        layout, x[:1].expand(2, -1)
    )
    before = x.contiguous().clone()
    out = analyzer()(x)
    assert torch.equal(x, before)
    assert_same(out, 1, analyzer()(before[1]))


def test_late_frames_are_as_exact_as_early_ones():
    second = torch.sin(2 * math.pi * 210 * torch.arange(8000).double() / 8000).float()
    out = analyzer(rate=8000, aperiodicity=None)(second.repeat(150))
    assert cents(out.f0[20:-20], 210).max() < 0.05
