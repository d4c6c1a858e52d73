"""`VoiceMetrics`, on signals with known errors."""

import math
import pickle

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torchmetrics import MetricCollection

from torch_yangsaf import Excitation, lf_voice
from torch_yangsaf.metrics import VoiceMetrics

from ..helpers import phrase, python, voice

RATE = 16000
KEYS = ["f0_rmse", "gross_error", "voicing_f1", "periodicity_rmse", "aperiodicity_error"]


def scored(generated, target):
    return {name: float(value) for name, value in VoiceMetrics(RATE)(generated, target).items()}


def steady(*f0s):
    return lf_voice(torch.tensor(f0s)[:, None].expand(-1, 2 * RATE), RATE, snr=50)


def test_equal_signals_have_no_error():
    assert scored(phrase(RATE), phrase(RATE)) == dict(zip(KEYS, [0, 0, 1, 0, 0], strict=True))


def test_octave_errors_and_lost_voices_stand_apart_from_the_rmse():
    generated = steady(200 * 2 ** (30 / 1200), 200 * 2 ** (-40 / 1200), 400.0, 200.0)
    generated[3] = torch.randn(2 * RATE)
    found = scored(generated, steady(*[200.0] * 4))
    assert found["f0_rmse"] == pytest.approx(math.hypot(30, 40) / math.sqrt(2), abs=0.2)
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
        return {name: value for name, value in scored(*pair).items() if not math.isnan(value)}

    assert defined(silence, silence) == {"periodicity_rmse": 0}
    assert defined(silence, sound) == pytest.approx(
        {"voicing_f1": 0, "periodicity_rmse": 1}, abs=0.02
    )
    assert defined(torch.stack([sound, sound / 0]), sound.expand(2, -1)) == {}


@settings(max_examples=5)
@given(st.lists(st.integers(1, len(phrase(RATE))), min_size=2, max_size=4))
def test_any_split_into_padded_batches_gives_one_result(lengths):
    target = phrase(RATE).expand(len(lengths), -1)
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
        metrics.update(pair[0], pair[1][0])
    with pytest.raises(TypeError, match="sample_rate must be an integer"):
        VoiceMetrics("16k")


def test_without_torchmetrics_the_remedy_is_named():
    script = "import sys; sys.modules['torchmetrics'] = None; import torch_yangsaf.metrics"
    assert "pip install torchmetrics" in python("-c", script).stderr
