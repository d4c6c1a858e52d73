"""`YANGSAF.separate`, against voices whose noise is known."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from recipes.evaluation import continuity, separation
from recipes.evaluation import natural_voices as natural
from recipes.evaluation.separation import NOTES, ours, scores, sung_vowel
from torch_yangsaf import YANGSAF, lf_voice

from ..helpers import RATE, Watch, analyzer, check, clock, phrase, vibrato, voice, with_budget


def scored(voices):
    return np.array([scores(x, ours(x.parts.sum(0))) for x in voices])


@pytest.mark.slow
def test_a_sung_vowels_noise_is_found_at_its_level():
    kinds = list(itertools.product(NOTES, range(len(separation.VOWELS))))
    found = {x: scored(sung_vowel(f, x, n) for f, n in kinds) for x in (5, 15, 25)}
    assert (found[15][:, 0].mean() + found[25][:, 0].mean()) / 2 >= 7
    assert max(np.abs(x[:, 1]).max() for x in found.values()) <= 2


@pytest.mark.parametrize("sex", ["men", "women"])
def test_uneven_speechs_noise_is_found(labelled, data, sex):
    readers, style = natural.by_sex(labelled("keele"))[sex], natural.STYLES["uneven, 10 dB"]
    assert scored(natural.through_a_lattice(x, style) for x in readers)[:, 0].mean() >= 4


def test_a_change_of_note_and_a_notes_ends_are_no_noise():
    assert np.mean(separation.changes_of_note()) <= 6 and max(separation.ends_of_notes()) < -20


@pytest.mark.parametrize("kind", ["hum", "rumble", "whine"])
def test_another_steady_sound_is_noise(kind):
    assert np.abs(separation.periodic_shares(kind)).max() <= 0.15


def test_a_band_of_pure_noise_gets_no_harmonics():
    assert max(separation.bands_of_noise()) < -18


def test_an_offset_is_noise_and_changes_nothing_else():
    found, wanted = (analyzer().separate(phrase() + offset)[0] for offset in (0.3, 0))
    torch.testing.assert_close(found, wanted, atol=2e-3, rtol=0)


def test_a_jump_of_an_octave_makes_no_thump(data):
    (path,) = (data / "studio").glob("EN-Alto-2-Mixed_Voice_and_Falsetto-Mixed_Voice*")
    assert separation.largest_excess(path) < 1


def test_a_breathy_take_has_more_noise_than_its_control(data):
    pairs = separation.controls_and_breathy_takes(data / "studio")
    shares = np.array([[*map(separation.noise_in_voiced_frames, pair)] for pair in pairs])
    assert len(shares) and (shares[:, 1] > shares[:, 0]).all()


@given(st.sampled_from([8000, 22050, 48000]), st.integers(1, 9000), st.integers(0, 3000))
def test_the_parts_add_up_and_padding_does_not_matter(rate, size, padding):
    module, x = analyzer(rate=rate), voice(1.2, 170.0, rate, 20)[:size]
    padded = torch.cat([x, torch.randn(padding)])[None]
    periodic, noise = module.separate(padded, torch.tensor([len(x)]))
    torch.testing.assert_close(periodic + noise, padded, atol=1e-6, rtol=0)
    torch.testing.assert_close(periodic[0, :size], module.separate(x)[0], atol=2e-3, rtol=0)
    assert not periodic[0, size:].any()


@pytest.mark.parametrize("formants", [[], [(700, 90), (1200, 110)], [(4500, 900)]])
def test_breath_a_whisper_and_a_fricative_are_noise(formants):
    x = continuity.vowel(np.random.default_rng(1).standard_normal(32000), formants)
    assert np.var(x - ours(x, continuity.RATE)) < 0.02 * np.var(x)


def test_voicing_starts_without_a_click_and_a_burst_is_not_smeared_backwards():
    time, clean = clock(1), voice(1.0, 150.0, snr=60)
    x = clean * ((time - 0.3) / 0.02).clamp(0, 1) * ((0.8 - time) / 0.02).clamp(0, 1)
    x = x.float() + torch.randn(RATE) * ((time > 0.27) & (time < 0.28)) / 10
    periodic, noise = analyzer().separate(x)
    for part in (periodic, noise):
        assert part[time < 0.268].abs().max() < 0.003
        assert part[time > 0.285].diff().abs().max() < 1.2 * clean.diff().abs().max()
    assert periodic[(time > 0.27) & (time < 0.28)].std() < 0.01


@pytest.mark.parametrize("f0", [80.0, 130.0, 330.0, 700.0])
def test_one_harmonic_is_the_fundamental(f0):
    phase = 2 * torch.pi * vibrato(clock(1), f0).cumsum(0) / RATE
    first, others = 0.1 * phase.sin(), sum(0.3 / n * (n * phase).cos() for n in range(2, 9))
    x = (first + others).float() + torch.randn(RATE) / 300
    found = analyzer().separate(x, harmonics=1)[0][2000:-2000]
    assert abs(20 * (found.std() / first.std()).log10()) < 0.5
    assert (found - first[2000:-2000]).std() < 0.15 * first.std()


def test_another_contour_decides_where_the_voice_is():
    x, f0 = voice(snr=25), torch.full((87,), 120.0) * (torch.arange(87) < 43)
    periodic, _ = analyzer().separate(x, f0=f0)
    assert not periodic[12000:].any() and (x - periodic)[1000:10000].std() < 0.1 * x.std()


def test_long_audio_is_cut_with_the_same_result():
    x = phrase().repeat(3)
    with with_budget(analyzer(), 400_000) as calls:
        cut = analyzer().separate(x)[0]
    assert calls["PeriodicPart"] > 2
    torch.testing.assert_close(cut, analyzer().separate(x)[0], atol=2e-3, rtol=0)


def test_the_gradient_is_the_true_one():
    x = lf_voice(vibrato(clock(0.15, 8000), 200.0), 8000, snr=20)
    check(lambda x: analyzer(rate=8000).separate(x)[1], x)


def test_it_runs_on_a_device_without_the_host():
    module, x = YANGSAF(RATE, 256).to("meta"), torch.empty(2, 9000, device="meta")
    with Watch() as watch:
        assert module.separate(x, harmonics=3)[1].shape == x.shape
    assert watch.transfers == 0 and torch.float64 not in watch.dtypes


class Parts(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.analyzer = YANGSAF(16000, 160, refinement=())

    def forward(self, waveform):
        return self.analyzer.separate(waveform, f0=200 + 0 * waveform[:, ::160])


@pytest.mark.slow
def test_it_compiles_as_one_graph():
    x = voice(0.3, 200.0, 16000, 20).repeat(2, 1)
    found = torch.compile(Parts(), backend="eager", fullgraph=True)(x)
    torch.testing.assert_close(found, Parts()(x), atol=1e-3, rtol=0)


@pytest.mark.slow
def test_it_exports_to_onnx_with_a_free_length(tmp_path):
    import onnxruntime

    example, free = (torch.zeros(2, 16000),), ({0: "batch", 1: "time"},)
    torch.onnx.export(Parts().eval(), example, tmp_path / "m.onnx", dynamic_shapes=free)
    x = voice(0.77, 200.0, 16000, 20)[None]
    found = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(None, {"waveform": x.numpy()})
    torch.testing.assert_close(torch.from_numpy(found[0]), Parts()(x)[0], atol=5e-3, rtol=0)
