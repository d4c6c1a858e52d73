"""`VoiceMetrics`, on signals with known errors."""

import math
import pickle

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torchmetrics import MetricCollection

from torch_yangsaf import Excitation, Vocoder, lf_voice
from torch_yangsaf.metrics import VoiceMetrics

from ..helpers import clock, phrase, python, seeded, voice

RATE = 16000
KEYS = ["f0_rmse", "gross_error", "voicing_f1", "periodicity_rmse", "aperiodicity_error"]
KEYS += ["f0_correlation", "log_f0_rmse", "voicing_error", "mcd"]


def scored(*batch, rate=RATE, **options):
    return {name: float(value) for name, value in VoiceMetrics(rate, **options)(*batch).items()}


def steady(*f0s):
    return lf_voice(torch.tensor(f0s)[:, None].expand(-1, 2 * RATE), RATE, snr=50)


def test_equal_signals_have_no_error():
    assert scored(phrase(RATE), phrase(RATE)) == pytest.approx(
        dict(zip(KEYS, [0, 0, 1, 0, 0, 1, 0, 0, 0], strict=True)), abs=1e-6
    )


def test_octave_errors_and_lost_voices_stand_apart_from_the_rmse():
    generated = steady(200 * 2 ** (30 / 1200), 200 * 2 ** (-40 / 1200), 400.0, 200.0)
    generated[3] = torch.randn(2 * RATE)
    found = scored(generated, steady(*[200.0] * 4))
    assert math.isnan(found["f0_rmse"])
    assert found["log_f0_rmse"] == pytest.approx(
        math.log(2) * math.hypot(30, 40, 1200) / 1200 / 3**0.5, rel=0.01
    )
    assert found["voicing_error"] == pytest.approx(1 / 4, abs=0.005)
    few = scored(generated[[0, 1] * 5 + [2]], steady(*[200.0] * 11))
    assert few["f0_rmse"] == pytest.approx(math.hypot(30, 40) / math.sqrt(2), abs=0.2)
    assert found["gross_error"] == pytest.approx(1 / 3, abs=0.005)
    assert found["voicing_f1"] == pytest.approx(6 / 7, abs=0.005)
    assert found["periodicity_rmse"] == pytest.approx(0.5, abs=0.005)


def test_known_noise_gives_known_errors():
    source, f0 = Excitation(RATE, 160), torch.full((301,), 220.0)
    found = scored(*(source(f0, torch.full((5, 301), ratio)) for ratio in (0.4, 0.1)))
    assert found["aperiodicity_error"] == pytest.approx(20 * math.log10(4), abs=0.3)
    assert found["periodicity_rmse"] == pytest.approx(0.4**2 - 0.1**2, abs=0.015)


def test_what_cannot_be_computed_is_nan():
    silence, sound = torch.zeros(RATE), voice(1.0, 120.0, RATE)

    def defined(*pair):
        return {k: x for k, x in scored(*pair).items() if k != "mcd" and not math.isnan(x)}

    assert defined(silence, silence) == {"periodicity_rmse": 0, "voicing_error": 0}
    assert defined(silence, sound) == pytest.approx(
        {"voicing_f1": 0, "periodicity_rmse": 1, "voicing_error": 1}, abs=0.02
    )
    assert defined(torch.stack([sound, sound / 0]), sound.expand(2, -1)) == {}


@settings(max_examples=5)
@given(st.lists(st.integers(1, len(phrase(RATE))), min_size=2, max_size=4))
def test_any_split_into_padded_batches_gives_one_result(lengths):
    target = phrase(RATE)[: max(lengths)].expand(len(lengths), -1)
    generated = target.roll(90, 1) + 0.02 * torch.randn_like(target)
    together, apart = VoiceMetrics(RATE), VoiceMetrics(RATE)
    together.update(generated, target, torch.tensor(lengths))
    for row, length in enumerate(lengths):
        apart(generated[row, :length], target[row, :length])
    torch.testing.assert_close(
        together.compute(), apart.compute(), rtol=1e-3, atol=1e-5, equal_nan=True
    )


def test_it_is_an_ordinary_metric():
    pair = steady(205.0).requires_grad_(), steady(200.0)
    metrics = MetricCollection([VoiceMetrics(RATE)], prefix="val/")
    expected = metrics(*pair)
    assert list(expected) == [f"val/{key}" for key in KEYS] and not metrics.state_dict()
    twin = pickle.loads(pickle.dumps(metrics)).half()
    twin.reset()
    with torch.autocast("cpu", torch.bfloat16):
        assert twin(*pair) == expected and not expected["val/f0_rmse"].requires_grad
    with pytest.raises(ValueError, match=r"target must have shape \(1, 32000\)"):
        metrics.update(pair[0], pair[1][:, :100])
    with pytest.raises(TypeError, match="sample_rate must be an integer"):
        VoiceMetrics("16k")


def test_most_frames_an_octave_off_leave_no_rmse_unless_that_was_asked_for():
    generated, target = steady(410.0, 1435.0, 200.0), steady(200.0, 700.0, 200.0)
    assert math.isnan(scored(generated[::2][[0, 0, 1]], target[::2][[0, 0, 1]])["f0_rmse"])
    found = scored(generated[:2], target[:2], semitones=12)
    assert found["f0_rmse"] == pytest.approx(1200 * math.log2(1.025), abs=0.3)
    assert scored(generated, target, semitones=12)["gross_error"] == pytest.approx(1 / 3, abs=0.01)


def test_the_correlation_is_taken_in_each_row_and_weighted_by_its_frames():
    time, lags, lengths = clock(2, RATE), torch.tensor([[0.3], [1.2]]), torch.tensor([2, 1]) * RATE
    generated, target = (
        lf_voice(torch.tensor([[120], [300]]) * 2 ** (torch.sin(4 * math.pi * time - x) / 9), RATE)
        for x in (lags, 0)
    )
    expected = (2 * math.cos(0.3) + math.cos(1.2)) / 3
    found = scored(generated, target, lengths)
    assert found["f0_correlation"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("low", "high", "sharp"), [(180, 240, 17), (100, 800, 60), (320, 300, 4)])
def test_a_sharp_glide_does_not_pass_for_an_early_one(low, high, sharp):
    f0 = low * (high / low) ** (clock(2, RATE) / 2)
    found = VoiceMetrics(RATE)(lf_voice(f0 * 2 ** (sharp / 1200), RATE), lf_voice(f0, RATE))
    assert found["f0_rmse"] == pytest.approx(sharp, rel=0.05)


@settings(max_examples=8)
@given(st.lists(st.integers(-2400, 2400), min_size=2, max_size=2), st.integers(20000, 27000))
def test_each_row_of_exact_copies_is_aligned_to_the_sample(delays, length):
    target = torch.nn.functional.pad(phrase(RATE), (4000, 4000))
    generated = torch.stack([target.roll(delay) for delay in delays])
    generated[0, length:] = math.nan
    lengths = torch.tensor([length, len(target)])
    found = scored(generated, target.expand(2, -1), lengths, max_delay=0.15)
    assert found["f0_rmse"] < 0.1 and found["voicing_f1"] > 0.999


@pytest.mark.parametrize("samples", [1, 100, 700, 3000])
def test_aligning_takes_any_length_and_hides_no_fault(samples):
    x = voice(1.0, 200.0, RATE)[:samples]
    assert scored(x, x, max_delay=0.15)["periodicity_rmse"] == 0
    broken = x.index_fill(0, torch.tensor(0), math.nan)
    assert math.isnan(scored(broken, x, max_delay=0.15)["periodicity_rmse"])


@pytest.mark.parametrize("system", ["periodwave_turbo", "hifigan", "shifted"])
def test_a_late_vocoder_scores_as_one_in_time(data, system):
    path = sorted((data / "vocoders" / "original").iterdir())[0]
    target, rate = soundfile.read(path, dtype="float32")
    options = {"rate": rate, "semitones": 4 * (system == "shifted")}
    if system == "shifted":
        made = Vocoder(rate, 110).modify(torch.tensor(target), 4, generator=seeded()).numpy()
    else:
        made = soundfile.read(data / "vocoders" / system / path.name, dtype="float32")[0]
    size = min(len(made), len(target))
    target, made, late = (torch.tensor(x[:size]) for x in (target, made, np.pad(made, (110, 0))))
    plain = scored(made, target, max_delay=0, **options)
    assert scored(made, target, max_delay=0.15, **options) == pytest.approx(plain, rel=0.03)
    assert scored(late, target, max_delay=0, **options)["f0_rmse"] > 1.2 * plain["f0_rmse"]
    aligned = scored(late, target, max_delay=0.15, **options)
    assert aligned["f0_rmse"] == pytest.approx(plain["f0_rmse"], rel=0.1)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("how", ["default dtype", "set_dtype", "type"])
def test_half_precision_changes_no_score(dtype, how):
    pair = phrase(RATE).roll(90).repeat(3), phrase(RATE).repeat(3)
    expected = VoiceMetrics(RATE, max_delay=0.003)(*pair)
    torch.set_default_dtype(dtype if how == "default dtype" else torch.float32)
    try:
        metrics = VoiceMetrics(RATE, max_delay=0.003)
        metrics.update(*pair)
        metrics = metrics.set_dtype(dtype) if how == "set_dtype" else metrics
        torch.nn.ModuleList([metrics]).type(dtype if how == "type" else torch.float32)
        assert metrics.compute() == expected == metrics(*pair)
    finally:
        torch.set_default_dtype(torch.float32)


def test_the_sums_that_an_earlier_release_kept_in_a_checkpoint_go_on():
    pair, metrics = (steady(205.0), steady(200.0)), VoiceMetrics(RATE)
    expected = metrics(*pair)
    metrics.load_state_dict({"sums": torch.stack([*metrics.metric_state.values()][1:10])})
    metrics(*pair)
    assert metrics.compute() == expected


@pytest.mark.parametrize(
    ("name", "value"), [("max_delay", -1), ("semitones", math.nan), ("max_delay", "1")]
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be .*; try {name}="):
        VoiceMetrics(RATE, **{name: value})


@pytest.mark.slow
def test_without_torchmetrics_the_remedy_is_named():
    script = "import sys; sys.modules['torchmetrics'] = None; import torch_yangsaf.metrics"
    assert "pip install torchmetrics" in python("-c", script).stderr
