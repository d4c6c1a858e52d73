"""`Vocoder.encode` and `decode`, against SPTK's recursion and against WORLD."""

import numpy as np
import pytest
import pyworld
import torch

from ..helpers import check, phrase, vocoder

# As pysptk's `mcepalpha` gives them.
ALPHAS = {8000: 0.312, 16000: 0.41, 22050: 0.455, 24000: 0.466, 44100: 0.544, 48000: 0.554}


def transformed(cepstrum, order, alpha):
    """Oppenheim and Johnson's recursion for the frequency transform."""
    result = np.zeros((order + 1, cepstrum.shape[1]))
    for coefficient in cepstrum[::-1]:
        last = result.copy()
        result[0] = coefficient + alpha * last[0]
        result[1] = (1 - alpha**2) * last[0] + alpha * last[1]
        for m in range(2, order + 1):
            result[m] = last[m - 1] + alpha * (last[m] - result[m - 1])
    return result


@pytest.mark.parametrize("rate", ALPHAS)
def test_the_mel_cepstrum_is_sptks(rate):
    module = vocoder(rate, rate // 20)
    voice = module.analyze(phrase(rate))
    found, bands = module.encode(voice.envelope, voice.aperiodicity)
    cepstrum = np.fft.irfft(np.log(voice.envelope.double().numpy()), axis=0)
    cepstrum[0] /= 2
    np.testing.assert_allclose(found, transformed(cepstrum, 39, ALPHAS[rate]), atol=2e-4)
    n_fft = module.options.n_fft
    plain = transformed(found.double().numpy(), n_fft // 2, -ALPHAS[rate])
    wanted = np.exp(2 * np.fft.rfft(plain, n_fft, axis=0).real)
    np.testing.assert_allclose(module.decode(found, bands)[0], wanted, rtol=2e-3)


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
def test_the_bands_are_worlds(rate):
    module = vocoder(rate, rate // 100)
    voice = module.analyze(phrase(rate).expand(2, 1, -1))
    cepstrum, bands = module.encode(voice.envelope, voice.aperiodicity, order=24, alpha=0.42)
    coded = pyworld.code_aperiodicity(
        voice.aperiodicity[1, 0].T.double().contiguous().numpy(), rate
    )
    np.testing.assert_allclose(bands[1, 0].T, coded, atol=1e-3)
    wanted = pyworld.decode_aperiodicity(coded, rate, module.options.n_fft)
    np.testing.assert_allclose(module.decode(cepstrum, bands)[1][1, 0].T, wanted, rtol=1e-3)


def test_both_ways_carry_gradients_and_ignore_autocast():
    module, power, ratio = vocoder(16000, 80, n_fft=64), *(torch.rand(2, 33, 5).double() / 2 + 0.1)
    check(lambda *x: module.decode(*module.encode(*x, order=8)), power, ratio)
    wanted = module.encode(power.float(), ratio.float())
    with torch.autocast("cpu", torch.bfloat16):
        torch.testing.assert_close(module.encode(power.float(), ratio.float()), wanted)


def test_a_mix_up_is_named():
    module, spectra = vocoder(16000, 80), torch.rand(513, 7)
    with pytest.raises(ValueError, match=r"try envelope\.mT"):
        module.encode(spectra.T, spectra)
    with pytest.raises(ValueError, match="must not be negative"):
        module.encode(spectra.log(), spectra)
    with pytest.raises(ValueError, match=r"bands must have shape \(\.\.\., 1, frames\)"):
        module.decode(torch.rand(40, 7), spectra)
    assert all(x.isfinite().all() for x in module.encode(0 * spectra, 0 * spectra))
