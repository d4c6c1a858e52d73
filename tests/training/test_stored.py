"""From stored features to a loss: cropping, collating, moving and saving an `Analysis`."""

import io
import pickle

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import DataLoader, default_collate

from recipes.evaluation.training import stored_crop_cents
from torch_yangsaf import Analysis, HarmonicLoss, PitchLoss, VoiceLoss

from ..helpers import HOP, analyzer, floats, phrase, voice


@given(st.integers(0, 103), st.integers(0, 140), st.sampled_from(["bands", None]))
def test_a_crop_is_a_slice_that_is_padded_with_unvoiced_frames(start, frames, form):
    out = analyzer(aperiodicity=form)(phrase())
    part, kept = out.crop(start, frames), min(frames, 104 - start)
    assert part.lengths == kept and not part.voiced[kept:].any() and (part.f0 > 0).all()
    for found, whole in zip(floats(part), floats(out), strict=True):
        assert found.shape[-1] == frames and found.isfinite().all()
        assert torch.equal(found[..., :kept], whole[..., start : start + kept])


def test_each_item_may_have_its_own_start():
    out = analyzer()(torch.stack([voice(), voice(f0=200.0)]), torch.tensor([22050, 9000]))
    part = out.crop(torch.tensor([3, 30]), 10)
    assert part.lengths.tolist() == [10, 6]
    assert torch.equal(part.aperiodicity[1, :, :6], out.aperiodicity[1, :, 30:36])
    with pytest.raises(ValueError, match="start must be a frame from 0 to 86"):
        out.crop(8192, 32)


@pytest.mark.parametrize("form", ["bands", None])
@pytest.mark.parametrize("collate", [Analysis.collate, default_collate])
def test_collating_gives_what_a_padded_batch_does(form, collate):
    module, clips = analyzer(aperiodicity=form), [voice(0.3), voice(0.7, 200.0)]
    batch = collate([module(x) for x in clips])
    padded = torch.nn.utils.rnn.pad_sequence(clips, batch_first=True)
    wanted = module(padded, torch.tensor([len(x) for x in clips]))
    assert torch.equal(batch.lengths, wanted.lengths) and torch.equal(batch.voiced, wanted.voiced)
    torch.testing.assert_close(batch.f0[batch.voiced], wanted.f0[wanted.voiced], atol=0.01, rtol=0)
    assert batch.to("meta").f0.is_meta and (batch.aperiodicity is None) == (form is None)


@pytest.mark.parametrize("corpus", ["ljspeech", "keele"])
def test_a_perfect_crop_costs_almost_nothing_against_stored_features(data, corpus):
    assert stored_crop_cents(data / corpus) <= 6


def saved(analysis):
    torch.save(analysis, buffer := io.BytesIO())
    return torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)


WAYS = {
    "as it is": lambda x: x,
    "cropped": lambda x: x.crop(0, x.f0.shape[-1]),
    "moved": lambda x: x.to("cpu"),
    "saved": saved,
    "pickled": lambda x: pickle.loads(pickle.dumps(x)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("other", "said"),
    [
        ({"rate": 24000}, "24000.*22050"),
        ({"band_edges": (500, 1500, 3000, 5000, 7000)}, "500.*1000"),
    ],
)
def test_a_target_of_other_settings_is_refused_by_both_names(way, other, said):
    loss, x = VoiceLoss(analyzer()), voice()
    assert loss(x, WAYS[way](analyzer()(x))).pitch < 1e-4
    with pytest.raises(ValueError, match=said):
        loss(x, WAYS[way](analyzer(**other)(x)))


@pytest.mark.slow
def test_a_loaders_workers_keep_the_settings():
    x = voice(0.3)
    (batch,) = DataLoader([analyzer(rate=24000)(x).crop(0, 26)] * 2, 2, num_workers=1)
    with pytest.raises(ValueError, match=r"24000.*22050"):
        HarmonicLoss(analyzer())(x.repeat(2, 1), batch)
    with pytest.raises(ValueError, match="use one analyser"):
        Analysis.collate([analyzer()(x), analyzer(rate=24000)(x)])


def test_a_target_that_lightning_has_rounded_is_refused():
    precision = pytest.importorskip("lightning.pytorch.plugins").HalfPrecision("bf16-true")
    with pytest.raises(TypeError, match=r"rounded to torch\.bfloat16"):
        PitchLoss(analyzer())(voice(), precision.convert_input(analyzer()(voice())))


def test_what_a_crop_leaves_uncounted_at_its_ends_is_short():
    target, wrong = voice(f0=200.0)[: 32 * HOP], voice(f0=300.0)[: 32 * HOP]
    for part in (slice(4 * HOP), slice(-4 * HOP, None)):
        generated = target.clone()
        generated[part] = wrong[part]
        assert PitchLoss(analyzer())(generated, target) > 0.02
