"""Shapes, frames, options and errors."""

import math
import shutil

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torch_yangsaf
from torch_yangsaf import YANGSAF, Analysis, lf_voice

from ..helpers import (
    HOP,
    METHODS,
    RATE,
    ROOT,
    analyzer,
    clock,
    errors,
    floats,
    phrase,
    python,
    voice,
)

RATES = [8000, 11025, 16000, 22050, 22051, 44100, 48000, 96000]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("padding", ["center", "same"])
@given(
    rate=st.sampled_from(RATES), hop=st.sampled_from([1, 7, 110, 256, 1000]), k=st.integers(0, 5)
)
def test_frame_counts(method, padding, rate, hop, k):
    lengths = torch.tensor([k * hop - 1, k * hop, k * hop + 1]).clamp_min(1)
    expected = lengths // hop + (padding == "center")
    out = analyzer(method, rate, hop, padding=padding)(torch.randn(3, k * hop + 1), lengths)
    assert torch.equal(out.lengths, expected)
    for field in floats(out):
        assert field.shape[-1] == expected[-1] and field.isfinite().all()


@given(st.lists(st.integers(1, 3), max_size=3), st.integers(1, 3000), st.booleans())
def test_any_leading_shape_and_length(shape, samples, with_f0):
    frames = samples // HOP
    f0 = torch.full((*shape, frames), 150.0) if with_f0 else None
    out = analyzer(padding="same")(torch.randn(*shape, samples), f0=f0)
    assert out.f0.shape == out.voiced.shape == out.f0_std.shape == (*shape, frames)
    assert out.aperiodicity.shape == (*shape, 6, frames)
    assert out.lengths.shape == tuple(shape) and (out.lengths == frames).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize("rate", [8000, 22050, 44101, 96000, 192000])
@pytest.mark.slow
def test_frames_lie_at_their_stated_times(method, padding, rate):
    module = analyzer(method, rate, 512, padding=padding, aperiodicity=None)
    first = 0 if padding == "center" else 256
    assert module.frame_times(3).tolist() == pytest.approx(
        [(first + k * 512) / rate for k in range(3)]
    )
    glide = lf_voice(200 * 2 ** clock(0.8, rate), rate)
    assert errors(module, glide, lambda t: 200 * 2**t, 0.2).max() < 0.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("form", "bins"), [("bands", 6), ("harmonics", 110), ("spectrum", 513)])
def test_fields_keep_their_ranges(method, form, bins):
    out = analyzer(method, aperiodicity=form, f0_min=100)(phrase())
    assert isinstance(out, Analysis) and out.aperiodicity.shape == (bins, 104)
    assert torch.equal(out.voiced, out.voicing > 0.5)
    assert (out.f0 > 0).all() and (out.f0_std > 0).all()
    for share in (out.voicing, out.aperiodicity):
        assert share.min() >= 0 and share.max() <= 1
    assert out.voiced[5:30].all() and not out.voiced[42:62].any()
    assert out.aperiodicity[0, 8:28].max() < 0.05 and out.aperiodicity[:, 42:62].median() > 0.9
    assert out.f0[42:62].log().diff().abs().max() < 0.1 or method == "paper"
    assert out.f0_std[42:62].min() > 10 * out.f0_std[8:28].max()
    if form == "harmonics":
        assert (out.aperiodicity[52:, 75:100] == 1).all()


def test_band_edges_and_world_sizes():
    def bins(rate, **options):
        return YANGSAF(rate, 100, **options)(torch.zeros(10)).aperiodicity.shape[0]

    assert [bins(8000), bins(16000), bins(16000, band_edges=[500]), bins(8000, band_edges=())] == [
        3,
        5,
        2,
        1,
    ]
    assert [bins(rate, aperiodicity="spectrum") for rate in (8000, 24000, 48000)] == [
        257,
        513,
        1025,
    ]
    assert bins(8000, aperiodicity="spectrum", n_fft=64) == 33
    assert analyzer(aperiodicity=None)(voice()).aperiodicity is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("low", "high"), [(25, 26), (25, 2200), (200, 200.5), (2100, 2200)])
def test_any_range_within_the_limits_works(method, low, high):
    out = analyzer(method, 8000, 80, f0_min=low, f0_max=high)(phrase(8000))
    assert all(field.isfinite().all() for field in floats(out))
    assert out.f0.min() >= low and out.f0.max() <= high


@pytest.mark.parametrize("chain", [("T1",), ("H1", "H30"), ("T5", "H10", "T20", "T10")])
@pytest.mark.parametrize("method", METHODS)
def test_any_chain_refines(method, chain):
    steady = lf_voice(torch.full((RATE,), 133.0), RATE, snr=50)
    assert errors(analyzer(method, refinement=chain), steady, lambda t: 133).max() < 1


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sample_rate": 22050.5}, r"sample_rate must be an integer.*sample_rate=22050"),
        ({"hop_length": "256"}, "hop_length must be a number.*hop_length=256"),
        ({"hop_length": math.nan}, "hop_length must be finite"),
        ({"hop_length": math.inf}, "hop_length must be finite"),
        ({"hop_length": 0}, "hop_length must be above 0"),
        ({"hop_length": True}, "hop_length must be a number"),
        ({"sample_rate": 4000}, "sample_rate must be from 8000 to 192000"),
        ({"f0_min": 500, "f0_max": 100}, "f0_min must be under f0_max.*try f0_min=50"),
        ({"f0_max": 5000}, "25 to 2200"),
        ({"f0_min": math.nan}, "f0_min"),
        ({"refinement": ("X3",)}, "unknown refinement step 'X3'.*'T10'"),
        ({"refinement": ("T0",)}, "unknown refinement step"),
        ({"refinement": "T10"}, "sequence of steps"),
        ({"padding": "valid"}, "padding must be one of 'center', 'same'"),
        ({"aperiodicity": True}, "aperiodicity must be one of"),
        ({"band_edges": (2000, 1000)}, "band_edges must rise"),
        ({"band_edges": (12000,)}, "band_edges.*Nyquist"),
        ({"n_fft": 1.5}, "n_fft"),
        ({"silence_db": 60}, "silence_db.*try silence_db=-60"),
    ],
)
@pytest.mark.parametrize("build", [YANGSAF, YANGSAF.paper])
def test_bad_options_are_named(build, options, said):
    with pytest.raises((TypeError, ValueError), match=said) as caught:
        build(**{"sample_rate": RATE, "hop_length": HOP} | options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("waveform", "others", "said"),
    [
        (torch.zeros(0), {}, "waveform is empty"),
        (torch.zeros(0, 100), {}, "waveform is empty"),
        (torch.tensor(1.0), {}, "waveform"),
        (torch.zeros(9, dtype=torch.int16), {}, r"floating point.*waveform\.float\(\)"),
        (torch.zeros(9).numpy(), {}, "must be a tensor"),
        (torch.zeros(2, 9), {"lengths": torch.tensor([9])}, r"lengths must have shape \(2,\)"),
        (torch.zeros(2, 9), {"lengths": torch.tensor([1.0, 0.5])}, "lengths must count samples"),
        (torch.zeros(2, 9), {"lengths": torch.tensor([9, 10])}, "lengths must be from 1 to 9"),
        (torch.zeros(2, 9), {"lengths": torch.tensor([9, 0])}, "lengths must be from 1 to 9"),
        (torch.zeros(600), {"f0": torch.zeros(5)}, r"f0 must have shape \(3,\)"),
    ],
)
def test_bad_calls_are_named(waveform, others, said):
    with pytest.raises((TypeError, ValueError), match=said):
        analyzer()(waveform, **others)


def test_only_the_promised_names_are_exported():
    promised = "YANGSAF Analysis AperiodicityLoss Features PitchLoss lf_voice load_features"
    promised += " Vocoder VoiceParameters VoiceLoss Excitation fill_unvoiced HarmonicLoss CombLoss"
    promised += " GlottalSource"
    assert sorted(torch_yangsaf.__all__) == sorted(promised.split())


@pytest.mark.slow
def test_hub_needs_torch_alone(tmp_path):
    shutil.copytree(ROOT / "torch_yangsaf", tmp_path / "repo" / "torch_yangsaf")
    shutil.copy(ROOT / "hubconf.py", tmp_path / "repo")
    script = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "soundfile", "soxr", "matplotlib", "torchmetrics"]))
import torch
module = torch.hub.load("repo", "yangsaf", source="local", sample_rate=8000, hop_length=80)
print(round(float(module(torch.sin(torch.arange(8000) * torch.pi / 20)).f0[50])))
vocoder = torch.hub.load("repo", "vocoder", source="local", sample_rate=8000, hop_length=80)
f0, _, envelope, aperiodicity, _ = vocoder.analyze(torch.randn(800))
print(len(vocoder.synthesize(f0, envelope, aperiodicity)))
source = torch.hub.load("repo", "excitation", source="local", sample_rate=8000, hop_length=80)
print(len(source.sines(f0)))
hubconf = {}
exec(open("repo/hubconf.py").read(), hubconf)
print(*[name for name, value in hubconf.items() if callable(value) and name[0] != "_"])
print("repo" in sys.modules["torch_yangsaf"].__file__)
"""
    result = python("-c", script, cwd=tmp_path)
    assert result.stdout.split() == [
        "200",
        "800",
        "8",
        "yangsaf",
        "vocoder",
        "excitation",
        "True",
    ], result.stderr
