"""Resynthesis of recordings and of hard sounds, against the input and against WORLD."""

import math

import numpy as np
import pytest
import soundfile
import torch
from scipy import signal

from recipes.evaluation import judges, resynthesis
from recipes.evaluation.resynthesis import SYSTEMS, Setting

from ..helpers import first_clips, needs_torchaudio, seeded, vocoder, voice


def resynthesised(x, rate, pitch=1.0):
    module = vocoder(rate, rate / 200)
    f0, _, *spectra, _ = module.analyze(torch.as_tensor(x).float())
    return module.synthesize(pitch * f0, *spectra, len(x), seeded()).double().numpy()


def level(x):
    return 10 * np.log10(np.mean(np.square(x)) + 1e-30)


@pytest.mark.parametrize("hop", [None, 256])
def test_resynthesis_beats_worlds(data, hop):
    ours, theirs = (
        resynthesis.mean_scores(SYSTEMS[name], first_clips(data), hop)
        for name in ("Vocoder", "WORLD")
    )
    assert ours.pesq > theirs.pesq + (0 if hop else 0.3) and ours.estoi > theirs.estoi + 0.01
    assert ours.mel < 0.75 * theirs.mel
    # One draw of the noise moves this by 0.05 dB, so it is the mean of three.
    errors = [
        judges.aperiodicity_error(x.audio, SYSTEMS["Vocoder"](x, Setting(hop, 0, seed)), x.rate)
        for x in first_clips(data)
        for seed in resynthesis.SEEDS
    ]
    assert np.mean(errors) < 2


def test_a_model_of_listeners_prefers_it_too(data):
    needs_torchaudio()
    clips = first_clips(data)[: len(resynthesis.SPEECH_SETS)]
    ours, theirs = (
        np.mean([judges.distill_mos(SYSTEMS[name](clip, Setting()), clip.rate) for clip in clips])
        for name in ("Vocoder", "WORLD")
    )
    assert ours > theirs


@pytest.mark.parametrize("rate", [16000, 24000, 44100])
@pytest.mark.parametrize("late", [0, 0.0013, 0.0031])
@pytest.mark.parametrize("top", [1000, None])
def test_a_burst_has_no_pre_echo(rate, late, top):
    rng, onset = np.random.default_rng(0), round((0.4 + late) * rate)
    burst = rng.standard_normal(rate // 100)
    burst = burst if top is None else signal.lfilter(*signal.butter(2, top, fs=rate), burst)
    x = 10 ** (-81 / 20) * rng.standard_normal(rate)
    x[onset : onset + len(burst)] += 0.3 * burst / burst.std()
    y = resynthesised(x, rate)
    assert level(y[onset - round(0.0125 * rate) : onset - round(0.005 * rate)]) < -55
    assert abs(level(y) - level(x)) < 3


def test_real_onsets_do_not_start_early(data):
    excess = []
    for _, x, rate in resynthesis.read_clips(data / "ljspeech", 8):
        y, step = resynthesised(x, rate), round(0.0025 * rate)
        for onset in range(10 * step, len(x) - 10 * step, step):
            before, first = slice(onset - 5 * step, onset), slice(onset, onset + step)
            if level(x[first]) > max(level(x[before]) + 18, -50):
                early = slice(onset - 5 * step, onset - 2 * step)
                excess.append(level(y[early]) - level(x[early]))
    assert len(excess) >= 5 and np.median(excess) < 3


@pytest.mark.parametrize("name", ["arctic/jmk_a0002", "ljspeech/LJ001-0002"])
def test_a_whisper_does_not_rumble(data, name):
    x, rate = soundfile.read(data / f"{name}.flac")
    power = np.abs(np.fft.rfft(resynthesised(x, rate, pitch=0.0))) ** 2
    assert power[np.fft.rfftfreq(len(x), 1 / rate) < 50].sum() < 0.01 * power.sum()


@pytest.mark.parametrize("nearly_zero", [math.exp(-20), 1.0, 9.9, -1.0, math.inf])
def test_an_f0_that_no_voice_has_means_noise(nearly_zero):
    module, gap = vocoder(16000, 80), torch.arange(70, 130)
    f0, _, *spectra, _ = module.analyze(voice(1.0, 120.0, 16000))
    found, expected = (
        module.synthesize(f0.index_fill(0, gap, value), *spectra, generator=seeded())
        for value in (nearly_zero, 0)
    )
    assert torch.equal(found, expected)


@pytest.mark.parametrize("offset", [0.01, -0.2])
@pytest.mark.parametrize("rate", [16000, 44100])
def test_digital_silence_beside_an_offset_stays_silent(offset, rate):
    silence = torch.zeros(rate // 2)
    y = resynthesised(torch.cat([silence, voice(1.0, 120.0, rate) + offset, silence]), rate)
    assert max(level(y[: round(0.4 * rate)]), level(y[-round(0.4 * rate) :])) < -85
