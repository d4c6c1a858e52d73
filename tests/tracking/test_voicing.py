"""Voicing follows from the sound itself, and not from what else a recording holds."""

import numpy as np
import pytest
import torch

from recipes.data import audio_files, read_mono
from recipes.evaluation import extractors, voicing
from recipes.evaluation.continuity import right_share
from torch_yangsaf import PitchLoss, Vocoder, lf_voice, world

from ..analysis.test_stream import streamed
from ..helpers import analyzer, cents, clock, phrase, voice

OURS = extractors.OURS["yangsaf"]


def right(cases):
    return np.array([right_share(OURS, case, 50) for case in cases])


def voiced(cases):
    return np.array([voicing.voiced_share(OURS, case) for case in cases])


@pytest.mark.parametrize(("decibels", "points"), [(40, 2), (50, 8)])
def test_a_soft_reader_after_a_loud_one_is_kept(labelled, data, decibels, points):
    alone, softer = (right(voicing.softer_readers(labelled("keele"), x)) for x in (0, decibels))
    assert softer.mean() > alone.mean() - points and alone.mean() > 85


@pytest.mark.parametrize("notes", ["low", "thin", "breathy", "high"])
def test_unusual_notes_are_found(notes):
    assert right(getattr(voicing, f"{notes}_notes")()).mean() >= 95


def test_a_whisper_and_a_crop_of_buzz_are_unvoiced():
    assert voiced(voicing.whispers()).mean() < 5 and voiced(voicing.crops_of_buzz()).mean() < 5


def test_a_denoised_pause_is_unvoiced(labelled, data):
    assert voiced(voicing.denoised_pauses(labelled("keele"))).mean() < 3


@pytest.mark.parametrize(("rate", "hertz"), [(8000, 50), (24000, 120), (44100, 60), (48000, 100)])
def test_buzz_is_unvoiced_from_a_streams_start_but_a_voice_at_its_pitch_is_not(rate, hertz):
    module = analyzer(rate=rate, hop=rate // 100, aperiodicity=None)
    buzz = torch.from_numpy(voicing.buzz(hertz, -58, 1.5, rate, seed=rate)).float()
    assert streamed(module, buzz, rate // 10).voiced.float().mean() < 0.05
    steady = lf_voice(torch.full((rate,), float(max(hertz, 100))), rate, snr=40)
    assert module(steady / 10).voiced[3:-3].all()


def test_speech_that_is_turned_down_by_60_db_stays_voiced(sentences):
    x = torch.cat(sentences[:4])
    loud, faint = (analyzer(aperiodicity=None)(gain * x).voiced for gain in (1, 1e-3))
    assert torch.equal(loud, faint) and loud.float().mean() > 0.5


@pytest.mark.parametrize("before", ["a beep", 1e10, 1e20])
def test_a_stream_forgets_what_was_loud(before):
    module, speech = analyzer(rate=16000, hop=160, aperiodicity=None), phrase(16000) / 50
    loud = torch.zeros(15360)
    if before == "a beep":
        loud[:4800] = (2 * torch.pi * 1000 * clock(0.3, 16000)).sin()
    else:
        loud[100] = before
    found, wanted = (streamed(module, torch.cat([x, speech]), 1600) for x in (loud, 0 * loud))
    assert torch.equal(found.voiced[90:], wanted.voiced[90:]) and wanted.voiced.sum() > 70
    assert found.f0.isfinite().all()


def test_a_sopranos_note_is_shifted():
    lower = Vocoder(32000, 160).modify(voice(1.0, 1400.0, 32000), semitones=-5)
    out = analyzer(rate=32000, hop=320)(lower)
    assert out.voiced[5:-5].all() and cents(out.f0.median(), 1400 * 2 ** (-5 / 12)) < 20


def test_f0_takes_no_sudden_step_in_a_gap(data):
    paths = audio_files(data / "ljspeech")[16:]
    sudden, gaps = np.sum([voicing.gaps_with_a_sudden_step(*read_mono(x)) for x in paths], 0)
    assert sudden == 0 and gaps > 100


@pytest.mark.parametrize("f0", [45.0, 67.0, 860.0, 1000.0, 0.0])
def test_harvest_never_gives_a_filler_as_a_pitch(f0):
    noise = np.random.default_rng(0).standard_normal(16000) / 1000
    found, _ = world.harvest(lf_voice(torch.full((16000,), f0), 16000).numpy() + noise, 16000)
    assert not (abs(found / (71 * 800) ** 0.5 - 1) < 1e-3).any()


@pytest.mark.parametrize("f0", [80, 125, 200, 500])
def test_a_square_wave_is_voiced(f0):
    out = analyzer(rate=48000, hop=480)((2 * torch.pi * f0 * clock(0.5, 48000) + 0.1).sin().sign())
    assert out.voiced[3:-3].all() and cents(out.f0[3:-3], f0).max() < 5


@pytest.mark.parametrize("seconds", [0.2, 0.5, 1.0])
def test_buzz_under_a_faint_vowel_does_not_silence_it(seconds):
    rate, silence = 16000, torch.zeros(8000)
    time = torch.arange(round(seconds * rate)) / rate
    vowel = lf_voice(220 * 2 ** (torch.sin(11 * torch.pi * time) / 40), rate)
    x = torch.cat([silence, vowel / vowel.std() * 10 ** (-38 / 20), silence])
    x = x + torch.from_numpy(voicing.buzz(60, -58, len(x) / rate, rate, seed=0)).float()
    out = analyzer(rate=rate, hop=80, aperiodicity=None)(x)
    found = (out.voiced & (cents(out.f0, 220) < 100))[101 : 100 + len(vowel) // 80]
    assert found.float().mean() >= 0.95


def test_a_faint_note_at_a_mains_pitch_is_no_hum_in_generated_audio():
    note = lf_voice(torch.full((24000,), 120.0), 24000)
    note = note / note.std() * 10 ** (-55 / 20)
    loss = PitchLoss(analyzer(rate=24000, hop=240))
    assert loss(note, f0=torch.full((101,), 120.0)) < 0.001 and loss(note, 100 * note) < 0.001
