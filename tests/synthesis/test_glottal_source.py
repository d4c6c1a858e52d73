"""The test voice."""

import pytest
import torch

from torch_yangsaf import lf_voice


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
